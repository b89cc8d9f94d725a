"""Align and average, batched over time.

One sweep maps a center ``Y`` to the average of the inputs aligned to it: the restricted and the
unrestricted iteration of Gunasingam, Mattesini, Wiesel and Wong, according to the width of
``Y``. A sweep is also a unit gradient step on the Frechet function of ``Y``, so it can be
accelerated by L-BFGS at no extra evaluation.
"""

from collections.abc import Callable

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg import _kernels
from adaptedgeom.solvers._problems import Ascent, LocalProblems
from adaptedgeom.solvers._quasi_newton import LONGEST_STEP, MEMORY, QuasiNewton, dot

#: Larger problems are better served by BLAS than by the compiled sweeps.
_CACHED_ENTRIES = 2**16


def alternate(
    problems: LocalProblems,
    centers: Array,
    precision: float,
    budget: int,
    observe: Callable[[Array], None] | None = None,
    *,
    accelerate: bool = True,
) -> Ascent:
    """Sweep each problem until its center moves less than ``precision``, at most ``budget`` times.

    ``centers`` is ``(n, m, r)``, and may list several consecutive starts for each problem.
    ``observe`` is given the gain of each start after each sweep, as ``(sweeps, n)``.
    """
    count, shape = len(centers), centers.shape[1:]
    result = Ascent(
        np.empty((count, problems.n_inputs, problems.block_size, shape[1])),
        np.empty(centers.shape),
        np.empty(count),
        np.empty(count, dtype=np.int64),
        np.empty(count),
    )
    which = np.arange(count) // (count // len(problems))
    accelerate &= shape[1] > 1 or problems.softness is not None  # signs cannot be extrapolated
    small = problems.rows[0].size <= _CACHED_ENTRIES and problems.block_size <= _kernels.MOST_ROWS
    if small and (kernels := _kernels.compiled()):
        blocks, starts = (np.require(a, float, ["C", "W"]) for a in (problems.blocks, centers))
        softness = np.empty((0, 0)) if problems.softness is None else problems.softness
        gains = np.empty((0 if observe is None else count, budget))
        kernels.sweeps(
            blocks,
            softness,
            which,
            starts,
            precision,
            budget,
            MEMORY * accelerate,
            LONGEST_STEP,
            *result,
            gains,
        )
        if observe is not None:
            sweeps = np.minimum(np.arange(result.iterations.max())[:, None], result.iterations - 1)
            observe(gains[np.arange(count), sweeps])
    else:
        problems = problems if len(problems) == count else problems[which]
        _sweep_in_batch(problems, centers, precision, budget, observe, accelerate, result)
    return result


def _sweep_in_batch(
    problems: LocalProblems,
    centers: Array,
    precision: float,
    budget: int,
    observe: Callable[[Array], None] | None,
    accelerate: bool,
    result: Ascent,
) -> None:
    """Run the sweeps with NumPy, for all problems at once, and fill in ``result``."""
    count, shape = len(centers), centers.shape[1:]
    active = np.arange(count)
    gains = np.zeros(count)
    history = []
    accelerator = QuasiNewton()
    point = centers.reshape(count, -1)
    for sweep in range(1, budget + 1):
        alignments, penalty = problems.best_blocks(problems.cross(point.reshape(-1, *shape)))
        image = problems.average(alignments).reshape(point.shape)
        residual = image - point
        squared_steps = dot(residual, residual)
        gain = dot(image, image) - penalty
        if observe is not None:
            gains[active] = gain
            history.append(gains.copy())
        finished = squared_steps <= (precision**2 if sweep < budget else np.inf)
        # Dropping problems costs a copy, so wait until a quarter of them have finished.
        n_finished = np.count_nonzero(finished)
        if 4 * n_finished >= len(active):
            index = active[finished]
            result.alignments[index] = alignments[finished]
            result.penalties[index] = penalty[finished]
            result.centers[index] = image[finished].reshape(-1, *shape)
            result.steps[index] = np.sqrt(squared_steps[finished])
            result.iterations[index] = sweep
            if n_finished == len(active):
                break
            keep = np.flatnonzero(~finished)
            active, problems = active[keep], problems[keep]
            point, image, residual = point[keep], image[keep], residual[keep]
            squared_steps, gain = squared_steps[keep], gain[keep]
            accelerator.keep(keep)
        if accelerate and sweep > 1:  # the first sweep sets the scale
            point = accelerator.propose(point, residual, squared_steps - gain)
        else:
            point = image
    if observe is not None:
        observe(np.array(history))

"""Align and average, batched over time.

One sweep maps a center ``Y`` to the average of the inputs aligned to it: the restricted and the
unrestricted iteration of Gunasingam, Mattesini, Wiesel and Wong, according to the width of
``Y``. A sweep is also a unit gradient step on the Frechet function of ``Y``, so it can be
accelerated by L-BFGS at no extra evaluation.
"""

from collections.abc import Callable

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.solvers._problems import Ascent, LocalProblems
from adaptedgeom.solvers._quasi_newton import QuasiNewton, dot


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

    ``observe`` is given ``|Y|^2`` of every problem after each sweep.
    """
    count, shape = len(centers), centers.shape[1:]
    result = Ascent(
        np.empty((count, problems.n_inputs, problems.block_size, shape[1])),
        np.empty(centers.shape),
        np.empty(count),
        np.empty(count, dtype=int),
    )
    active, gains, accelerator = np.arange(count), np.zeros(count), QuasiNewton()
    point = centers.reshape(count, -1)
    for sweep in range(1, budget + 1):
        mixers = problems.align(point.reshape(-1, *shape))
        image = problems.average(mixers).reshape(point.shape)
        residual = image - point
        moves, gain = dot(residual, residual), dot(image, image)
        if observe is not None:
            gains[active] = gain
            observe(gains)
        finished = moves <= (precision**2 if sweep < budget else np.inf)
        # Dropping problems costs a copy, so wait until it pays.
        n_finished = np.count_nonzero(finished)
        if 4 * n_finished >= len(active):
            index = active[finished]
            result.mixers[index] = mixers[finished]
            result.centers[index] = image[finished].reshape(-1, *shape)
            result.steps[index], result.iterations[index] = np.sqrt(moves[finished]), sweep
            if n_finished == len(active):
                break
            keep = np.flatnonzero(~finished)
            active, problems = active[keep], problems[keep]
            point, image, residual = point[keep], image[keep], residual[keep]
            moves, gain = moves[keep], gain[keep]
            accelerator.keep(keep)
        # The first sweep sets the scale, and between signs there is nothing to extrapolate.
        if accelerate and sweep > 1 and shape[1] > 1:
            point = accelerator.propose(point, residual, moves - gain)
        else:
            point = image
    return result

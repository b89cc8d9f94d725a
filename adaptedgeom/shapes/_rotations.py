"""The search for the best orthogonal matrix, by multi-start ascent with successive halving.

The overlap has many local maxima, and each exact step costs an SVD for each time. So many random
starts first ascend a cheap quadratic surrogate. The best go on with approximate SVDs, in rounds
that drop most of them, and only the last few take exact steps.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._polar import polar, rough_polar
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.shapes._overlap import Factorize, Overlap, Shape
from adaptedgeom.solvers._quasi_newton import QuasiNewton

#: Maps matrices ``(S, dx, dy)`` to their values ``(S,)`` and their gradients.
Objective = Callable[[Array], tuple[Array, Array]]

# The schedule is tuned on the benchmark `shapes`, to end no worse than 20 full ascents.
#: Each start takes this many steps on the surrogate, which is enough to rank the starts.
_SURROGATE_STEPS = 6
#: This fraction of the starts goes on from the best ends on the surrogate.
_FROM_SURROGATE = 1 / 4
#: This fraction goes on as it was drawn, since the surrogate leads away from a few maxima.
_AS_DRAWN = 1 / 4
#: Each round has its number of approximate steps, and the largest fraction of starts that it keeps.
_ROUNDS = ((6, 1 / 6), (8, 1 / 32))
#: The error of a value from approximate SVDs, so that smaller differences decide nothing.
_APPROXIMATION_ERROR = 1e-5
#: So many exact steps decide between the last starts.
_EXACT_STEPS = 4
#: Once this many starts have come near the best maximum, a better one is unlikely to be missed.
_ENOUGH_VISITS = 3
#: A start is near a maximum within this fraction of a matrix's norm. Random ones are 1.4 apart.
_VISIT_RADIUS = 0.5
#: Until there are enough visits, batches of new starts follow, up to this many in all.
_MOST_BATCHES = 5
#: A start this near to a better one, as a fraction of a matrix's norm, would end where that does.
_DUPLICATE_RADIUS = 0.4
#: An ascent has converged when a step would move the matrix by this fraction of its norm.
_STEP_TOLERANCE = 1e-9
#: The objective is flat along singular directions of the gradient below this, which is rounding.
_FLAT_GRADIENT = 1e-13
#: Most ascents converge within this many steps. Only later ones pay for finding flat directions.
_USUAL_STEPS = 30
#: The winner may take this many steps.
MOST_STEPS = 1000
#: This multiple of the matrix is added to the gradient, so that flat directions stay still.
_PROXIMAL_WEIGHT = 1e-10


class Ascents(NamedTuple):
    """The outcome of :func:`ascend`, with one entry for each start."""

    matrices: Array
    values: Array
    #: How far each value has risen.
    gains: Array
    converged: Array


def candidates(overlap: Overlap, n_init: int, rng: "np.random.Generator") -> Array:
    """Return distinct matrices ``(S, dx, dy)`` near local maxima, the best first.

    Where few starts come near the best, there are many maxima, and further batches follow.
    """
    starts = _first_starts(overlap, n_init, rng)
    best = visited = starts[:0]
    for _ in range(_MOST_BATCHES):
        after_one_round, finalists = _successive_halving(overlap, starts, n_init)
        found = ascend(overlap, np.concatenate([best[:1], polar(finalists)]), _EXACT_STEPS)
        best = _distinct(overlap, found.matrices, found.values)
        visited = np.concatenate([visited, after_one_round])
        n_visits = np.count_nonzero(_are_near(overlap, best[:1], visited, _VISIT_RADIUS))
        is_exact_match = found.values.max() > 1 - _APPROXIMATION_ERROR
        if n_visits >= _ENOUGH_VISITS or is_exact_match:
            break
        starts = _random_starts(overlap, n_init, rng)
    return best


def polish(overlap: Overlap, matrix: Array, n_steps: int) -> tuple[Array, float, bool]:
    """Ascend from one matrix. Return the end, its value, and whether it is a local maximum."""
    [matrix], [value], _, [converged] = ascend(overlap, matrix[None], n_steps)
    return matrix, float(value), bool(converged)


def ascend(
    objective: Objective, starts: Array, n_steps: int, factorize: Factorize = polar
) -> Ascents:
    """Maximise a convex function of orthogonal matrices, from each of some starts.

    This is the generalised power method, accelerated by L-BFGS: a plain step goes to the polar
    factor of the gradient, which never lowers the value.
    """
    norm = np.sqrt(min(starts.shape[1:]))
    accelerator = QuasiNewton()
    best = starts.copy()
    highest = np.full(len(starts), -np.inf)
    active = np.arange(len(starts))
    matrices = starts
    for step in range(n_steps):
        values, gradients = objective(matrices)
        if step == 0:
            initial = values
        # An accelerated step may overshoot, so the best matrix so far is kept apart.
        is_better = values >= highest[active] - ROUNDING
        best[active[is_better]] = matrices[is_better]
        highest[active[is_better]] = values[is_better]
        if step == n_steps - 1:
            break
        steps = (factorize(gradients + _PROXIMAL_WEIGHT * matrices) - matrices) / norm
        if step >= _USUAL_STEPS:
            steps = _without_flat_directions(steps, gradients)
        moving = ~is_better | (squared_norm(steps) > _STEP_TOLERANCE**2)
        if not moving.all():
            active, matrices, steps, values = (a[moving] for a in (active, matrices, steps, values))
            accelerator.keep(np.flatnonzero(moving))
        if not len(active):
            break
        flat = [array.reshape(len(active), -1) for array in (matrices / norm, steps)]
        matrices = factorize(accelerator.propose(flat[0], flat[1], -values).reshape(matrices.shape))
    converged = ~np.isin(np.arange(len(starts)), active)
    return Ascents(best, highest, np.maximum(highest - initial, 0), converged)


def complete_to_orthonormal(matrix: Array) -> Array:
    """Append rows to a wide matrix with orthonormal rows, so that its columns are orthonormal."""
    dx, dy = matrix.shape
    return matrix if dx >= dy else np.vstack([matrix, np.linalg.svd(matrix)[2][dx:]])


def _without_flat_directions(steps: Array, gradients: Array) -> Array:
    """Remove the part of each step that turns the gradient's null space.

    For processes of low rank that part is amplified rounding, so it would never settle.
    """
    left, values, right = np.linalg.svd(gradients, full_matrices=False)
    is_felt = values > _FLAT_GRADIENT
    left, right = left * is_felt[:, None, :], right * is_felt[:, :, None]
    flat = steps - left @ (transpose(left) @ steps)
    return steps - (flat - flat @ transpose(right) @ right)


def _random_starts(overlap: Overlap, count: int, rng: "np.random.Generator") -> Array:
    return rough_polar(rng.normal(size=(count, *overlap.shape)))


def _first_starts(overlap: Overlap, n_init: int, rng: "np.random.Generator") -> Array:
    """Return the starts by principal axes, the best on the surrogate, and some random ones."""
    drawn = _random_starts(overlap, n_init, rng)
    ends = ascend(overlap.surrogate, drawn, _SURROGATE_STEPS, rough_polar)
    chosen = _distinct(overlap, ends.matrices, ends.values)[: math.ceil(_FROM_SURROGATE * n_init)]
    return np.concatenate([_by_principal_axes(overlap), chosen, drawn[: int(_AS_DRAWN * n_init)]])


def _successive_halving(overlap: Overlap, matrices: Array, n_init: int) -> tuple[Array, Array]:
    """Return where all starts are after the first round, and the few that survive the last."""
    approximate = functools.partial(overlap, factorize=rough_polar)
    rounds = []
    for n_steps, kept_fraction in _ROUNDS:
        rounds.append(found := ascend(approximate, matrices, n_steps, rough_polar))
        # Ascents slow down, so a start is dropped if even the same gain again would not do.
        can_win = found.values + found.gains >= found.values.max() - _APPROXIMATION_ERROR
        matrices = _distinct(overlap, found.matrices[can_win], found.values[can_win])
        matrices = matrices[: math.ceil(kept_fraction * n_init)]
    return rounds[0].matrices, matrices


def _distinct(overlap: Overlap, matrices: Array, values: Array) -> Array:
    """Sort the matrices by falling value, and drop each that is near a better one."""
    matrices = matrices[np.argsort(-values, kind="stable")]
    is_near = _are_near(overlap, matrices, matrices, _DUPLICATE_RADIUS)
    return matrices[~np.tril(is_near, -1).any(axis=1)]


def _are_near(overlap: Overlap, a: Array, b: Array, radius: float) -> Array:
    """Tell for each pair whether it is within this fraction of a matrix's norm."""
    cosines = a.reshape(len(a), -1) @ b.reshape(len(b), -1).T / min(overlap.shape)
    return (abs(cosines) if overlap.is_even else cosines) > 1 - radius**2 / 2


def _by_principal_axes(overlap: Overlap) -> Array:
    """Return the identity, and starts that match the two processes' principal axes.

    Where one process is a rotation of the other, those find it at once. Each axis has two
    directions, and the surrogate chooses them all together, up to one common sign.
    """
    dx, dy = overlap.shape
    count = min(dx, dy)
    starts = [np.eye(dx, dy)]
    for left, right in zip(_principal_axes(overlap.x), _principal_axes(overlap.y)):
        pairs = np.einsum("ik,jk->kij", left[:, :count], right[:, :count]).reshape(count, -1)
        signs = np.where(np.linalg.eigh(pairs @ overlap.quadratic @ pairs.T)[1][:, -1] < 0, -1, 1)
        starts += [(sign * signs @ pairs).reshape(dx, dy) for sign in (1, -1)]
    return np.array(starts)


def _principal_axes(shape: Shape) -> Array:
    """Return the eigenvectors ``(2, d, d)`` of the total covariance and of a fourth moment.

    The second set serves whitened variables, whose covariance singles out no axes.
    """
    rows = [part.swapaxes(1, 2) for part in shape.columns]
    own = [np.einsum("npim,nqjm->npqij", part, part, optimize=True) for part in rows]
    fourth = sum((part @ transpose(part)).sum(axis=(0, 1, 2)) for part in own)
    return np.linalg.eigh([shape.covariances().sum(axis=0), fourth])[1][..., ::-1]

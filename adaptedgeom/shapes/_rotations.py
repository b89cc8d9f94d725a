"""The search for the best orthogonal matrix: many cheap starts, of which the best are climbed."""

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

Objective = Callable[[Array], tuple[Array, Array]]

#: The steps that each start takes on the stand-in.
_SKETCH_STEPS = 6
#: As shares of the starts: the best of those go on, and some go on as they were drawn, since the
#: stand-in leads away from a few maxima.
_SKETCHED, _RAW = 1 / 4, 1 / 4
#: In turn, steps on the overlap with rough rotations, and the largest share that goes on.
_ROUNDS = ((6, 1 / 6), (8, 1 / 32))
#: The error of a rough value, and the steps with exact rotations that decide between the last.
_ROUGH, _LAST_STEPS = 1e-5, 4
#: The search ends once this many starts have come within this share of the best, or after this many
#: batches.
_OFTEN, _APPROACHED, _MOST_BATCHES = 3, 0.5, 5
#: A start is dropped if this share of its last round's gain would not reach the best.
_HOPE = 1.0
#: A start this near to a better one, as a share of a matrix's norm, would end where that does.
_SAME_START = 0.4
#: A matrix is at rest when a step would move it by this share of its norm.
_AT_REST = 1e-9
#: The steps allowed to the winner.
MOST_STEPS = 1000
#: A direction that the gradient leaves open stays where it is, by a pull of this size.
_INERTIA = 1e-10


class Climbed(NamedTuple):
    """One entry for each start."""

    matrices: Array
    values: Array
    gains: Array
    at_rest: Array


def candidates(overlap: Overlap, n_init: int, rng: "np.random.Generator") -> Array:
    """Good matrices ``(S, dx, dy)``, distinct and the best first.

    Where the best has been approached only rarely, there are many maxima, and more starts follow.
    """
    starts = rough_polar(rng.normal(size=(n_init, *overlap.shape)))
    sketched = climb(overlap.sketch, starts, _SKETCH_STEPS, rough_polar)
    chosen = _distinct(overlap, sketched.matrices, sketched.values)[: math.ceil(_SKETCHED * n_init)]
    starts = np.concatenate([_by_principal_axes(overlap), chosen, starts[: int(_RAW * n_init)]])
    seen = best = starts[:0]
    for _ in range(_MOST_BATCHES):
        early, finalists = _race(overlap, starts, n_init)
        found = climb(overlap, np.concatenate([best[:1], polar(finalists)]), _LAST_STEPS)
        best, seen = _distinct(overlap, found.matrices, found.values), np.concatenate([seen, early])
        often = np.count_nonzero(_are_near(overlap, best[:1], seen, _APPROACHED)) >= _OFTEN
        if often or found.values.max() > 1 - _ROUGH:
            break
        starts = rough_polar(rng.normal(size=(n_init, *overlap.shape)))
    return best


def _race(overlap: Overlap, matrices: Array, n_init: int) -> tuple[Array, Array]:
    """Where all starts are after the first round, and the few that are left after the last."""
    rough, stages = functools.partial(overlap, factorize=rough_polar), []
    for n_steps, share in _ROUNDS:
        stages.append(found := climb(rough, matrices, n_steps, rough_polar))
        hopeful = found.values + _HOPE * found.gains >= found.values.max() - _ROUGH
        matrices = _distinct(overlap, found.matrices[hopeful], found.values[hopeful])
        matrices = matrices[: math.ceil(share * n_init)]
    return stages[0].matrices, matrices


def polish(overlap: Overlap, matrix: Array, n_steps: int) -> tuple[Array, float, bool]:
    """The local maximum above a matrix, its value, and whether it was reached."""
    [matrix], [value], _, [at_rest] = climb(overlap, matrix[None], n_steps)
    return matrix, float(value), bool(at_rest)


def climb(
    objective: Objective, starts: Array, n_steps: int, factorize: Factorize = polar
) -> Climbed:
    """Align the noises and the variables in turn, with L-BFGS on top."""
    size, accelerator = np.sqrt(min(starts.shape[1:])), QuasiNewton()
    best, highest = starts.copy(), np.full(len(starts), -np.inf)
    active, matrices = np.arange(len(starts)), starts
    for step in range(n_steps):
        values, gradients = objective(matrices)
        if not step:
            lowest = values
        better = values >= highest[active] - ROUNDING
        best[active[better]], highest[active[better]] = matrices[better], values[better]
        if step == n_steps - 1:
            break
        steps = (factorize(gradients + _INERTIA * matrices) - matrices) / size
        moving = ~better | (squared_norm(steps) > _AT_REST**2)
        if not moving.all():
            active, matrices, steps, values = (a[moving] for a in (active, matrices, steps, values))
            accelerator.keep(np.flatnonzero(moving))
        if not len(active):
            break
        flat = [array.reshape(len(active), -1) for array in (matrices / size, steps)]
        matrices = factorize(accelerator.propose(flat[0], flat[1], -values).reshape(matrices.shape))
    return Climbed(
        best, highest, np.maximum(highest - lowest, 0), ~np.isin(np.arange(len(starts)), active)
    )


def _distinct(overlap: Overlap, matrices: Array, values: Array) -> Array:
    matrices = matrices[np.argsort(-values, kind="stable")]
    return matrices[~np.tril(_are_near(overlap, matrices, matrices, _SAME_START), -1).any(axis=1)]


def _are_near(overlap: Overlap, a: Array, b: Array, share: float) -> Array:
    cosines = a.reshape(len(a), -1) @ b.reshape(len(b), -1).T / min(overlap.shape)
    return (abs(cosines) if overlap.is_even else cosines) > 1 - share**2 / 2


def _by_principal_axes(overlap: Overlap) -> Array:
    """Starts that match the axes of like covariances, and so find an exact rotation at once.

    Each axis has two directions. The stand-in chooses them all together, up to one common sign.
    """
    dx, dy = overlap.shape
    shared, starts = min(dx, dy), [np.eye(dx, dy)]
    for left, right in zip(_axes(overlap.x), _axes(overlap.y)):
        pairs = np.einsum("ik,jk->kij", left[:, :shared], right[:, :shared]).reshape(shared, -1)
        signs = np.where(np.linalg.eigh(pairs @ overlap.quadratic @ pairs.T)[1][:, -1] < 0, -1, 1)
        starts += [(sign * signs @ pairs).reshape(dx, dy) for sign in (1, -1)]
    return np.array(starts)


def _axes(shape: Shape) -> Array:
    """Of the total covariance, and of a moment that differs from it for whitened variables."""
    rows = [part.swapaxes(1, 2) for part in shape.columns]
    own = [np.einsum("npim,nqjm->npqij", part, part, optimize=True) for part in rows]
    fourth = sum((part @ transpose(part)).sum(axis=(0, 1, 2)) for part in own)
    return np.linalg.eigh([shape.covariances().sum(axis=0), fourth])[1][..., ::-1]


def complete_to_orthonormal(matrix: Array) -> Array:
    """``(max(dx, dy), dy)`` with orthonormal columns, whose first rows are ``matrix``."""
    dx, dy = matrix.shape
    return matrix if dx >= dy else np.vstack([matrix, np.linalg.svd(matrix)[2][dx:]])

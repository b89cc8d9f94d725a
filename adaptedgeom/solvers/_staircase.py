"""The Riemannian staircase of Burer-Monteiro factorisations, with one *stair* for each rank.

All problems are optimised at a low rank and then certified. Only those that fail get more columns.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, squared_norm
from adaptedgeom.linalg._procrustes import principal_axes
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.solvers._alternating import alternate
from adaptedgeom.solvers._certificate import Dual, upper_bounds
from adaptedgeom.solvers._incumbents import Incumbents
from adaptedgeom.solvers._problems import Ascent, LocalProblems, truncate

#: Under ``"auto"``, a problem that is this slow to converge by sweeps goes to trust regions.
_SWEEPS_BEFORE_TRUST_REGIONS = 400
#: A certified center is polished for at most this many rounds.
_POLISH_ROUNDS = 2
#: Each further round on a stair stops at this fraction of the last round's step.
_TIGHTENING = 0.3
#: It also has twice the sweeps, up to this many doublings, so that certificates cost little.
_MOST_DOUBLINGS = 5
#: New columns count as empty below this fraction of the center's largest eigenvalue.
_EMPTY = 1e-8
#: Columns below these fractions of it are dropped if the certificate still holds, the larger first.
_NEGLIGIBLE_COLUMNS = (1e-6, 1e-13)
#: This many sweeps make up for dropping them.
_REPAIR_SWEEPS = 30


class _Schedule(NamedTuple):
    """When the sweeps on a stair stop, and when they count as stuck."""

    #: The step at which sweeps stop, as a multiple of the tolerance.
    step: float
    #: The sweeps of a first round, after which the certificate is tried.
    sweeps: int
    #: A violation of this many steps will not go away by itself: it marks a saddle point.
    saddle: float


#: At the lowest rank, the duality gap is about the square of the last step, so sweeps stop early.
_LOWEST = _Schedule(step=10, sweeps=20, saddle=5)
#: At higher ranks it is about the step itself.
_HIGHER = _Schedule(step=0.1, sweeps=100, saddle=300)


class Settings(NamedTuple):
    """The solver's settings, and the ranks that a solution may have."""

    solver: str
    tol: float
    max_iter: int
    min_rank: int  # the state dimension
    max_rank: int | None = None  # None for the unrestricted problem
    seed: int = 0
    #: The blocks ``(K, p, r)`` and the value of a neighbouring time step, to start from.
    neighbour: tuple[Array, float] | None = None

    def precision(self, rank: int) -> float:
        """Return the size of step at which the sweeps at this rank stop."""
        return max(self.tol * (_LOWEST if rank == self.min_rank else _HIGHER).step, ROUNDING)


def climb(
    problems: LocalProblems,
    centers: Array,
    settings: Settings,
    best: Incumbents,
    index: Array | None = None,
) -> None:
    """Solve the semidefinite relaxation of each problem, or of some, from the given centers."""
    index = np.arange(len(centers)) if index is None else index
    widened = False
    while stuck := _work_on_stair(problems, index, centers, settings, best):
        index, centers, excess = map(np.concatenate, zip(*stuck))
        rank = centers.shape[-1]
        values = principal_axes(centers)[0]
        # New columns that have stayed empty get a second chance before more are added.
        widened = not (widened and np.all(values[:, -1] <= _EMPTY * values[:, 0]))
        if widened:
            rank = max(rank, min(2 * rank + 2, problems.max_rank))
        centers = _escape(problems[index], centers, excess, rank, settings.tol)


def drop_columns(problems: LocalProblems, settings: Settings, best: Incumbents) -> None:
    """Drop the columns that the certified centers do not need."""
    for negligible in _NEGLIGIBLE_COLUMNS:
        index = np.flatnonzero((best.ranks > settings.min_rank) & best.certified)
        if not index.size:
            return
        values, axes = principal_axes(best.centers[index])
        centers = best.centers[index] @ axes
        ranks = np.maximum((values > negligible * values[:, :1]).sum(axis=1), settings.min_rank)
        lower = ranks < best.ranks[index]
        for rank in np.unique(ranks[lower]):
            chosen = lower & (ranks == rank)
            some = index[chosen]
            ascent = alternate(
                problems[some], centers[chosen, :, :rank], settings.precision(rank), _REPAIR_SWEEPS
            )
            adopt_if_certified(problems, some, ascent, best)


def adopt_if_certified(
    problems: LocalProblems, index: Array, ascent: Ascent, best: Incumbents
) -> None:
    """Store the points that pass the certificate on their own."""
    bounds, _ = Dual.at(problems[index], ascent.centers, best.tol).bound()
    best.tighten(index, bounds)
    best.store(index, ascent, bounds - ascent.gains <= best.tol)


def _work_on_stair(
    problems: LocalProblems, index: Array, centers: Array, settings: Settings, best: Incumbents
) -> list[tuple[Array, Array, Array]]:
    """Optimise the problems ``index`` at one rank, and try the certificate after each round.

    Returns those that are stuck at a saddle point, in groups. Each group has their indices, their
    centers, and the excess of the certificate's eigenvalue over 1.
    """
    rank = centers.shape[-1]
    stuck = []
    lowest = rank == settings.min_rank
    schedule = _LOWEST if lowest else _HIGHER
    tol = max(settings.tol, 4 * problems.rounding)  # aim no lower than rounding allows
    for round_ in itertools.count():
        some = problems if np.array_equal(index, np.arange(len(problems))) else problems[index]
        precision = max(settings.precision(rank) * _TIGHTENING**round_, ROUNDING)
        length = schedule.sweeps * 2 ** min(round_, _MOST_DOUBLINGS)
        ascent = _optimize(some, index, centers, precision, length, settings, best)
        best.iterations[index] += ascent.iterations
        expect_optimal = (lowest or problems.softness is not None) and bool(
            np.all(ascent.steps <= precision)
        )
        bounds, largest = upper_bounds(some, ascent, settings.tol, expect_optimal=expect_optimal)
        gains = ascent.gains
        certified = bounds - gains <= tol
        best.tighten(index, bounds)
        best.store(index, ascent, certified | (gains > best.gains[index]))

        # A problem leaves the stair when it is done, out of iterations, or at a saddle point.
        settled = certified & ((ascent.steps <= precision) | (round_ >= _POLISH_ROUNDS))
        unfinished = ~settled & (best.iterations[index] < settings.max_iter)
        saddle = unfinished & ~certified & (largest - 1 > schedule.saddle * ascent.steps)
        if rank >= problems.max_rank:  # nothing can be added, so perturb only a stationary center
            saddle &= ascent.steps <= precision
        if saddle.any():
            stuck.append((index[saddle], ascent.centers[saddle], largest[saddle] - 1))
        index, centers = index[unfinished & ~saddle], ascent.centers[unfinished & ~saddle]
        if not index.size:
            break
    return stuck


def _optimize(
    problems: LocalProblems,
    index: Array,
    centers: Array,
    precision: float,
    length: int,
    settings: Settings,
    best: Incumbents,
) -> Ascent:
    """Run at most ``length`` iterations of the local optimiser that the settings choose."""
    spent = best.iterations[index]
    budget = min(length, settings.max_iter - int(spent.max()))
    admissible = settings.max_rank is None or centers.shape[-1] <= settings.max_rank
    observe = functools.partial(best.observe, index) if admissible else None
    if settings.solver == "pymanopt" or (
        settings.solver == "auto" and spent.min() >= _SWEEPS_BEFORE_TRUST_REGIONS
    ):
        from adaptedgeom.solvers._trust_regions import trust_regions

        return trust_regions(problems, centers, precision, budget, observe)
    return alternate(problems, centers, precision, budget, observe)


def _escape(problems: LocalProblems, centers: Array, excess: Array, rank: int, tol: float) -> Array:
    """Add the directions in which the certificate fails, and return centers of the given rank."""
    excess = np.minimum(excess, 1.0)
    directions = Dual.at(problems, centers, tol).spectrum()[1][..., :rank]
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1.0)
    sizes = squared_norm(centers)
    if problems.softness is not None:  # an entropic center may have shrunk to nothing
        sizes = np.maximum(sizes, excess)
    size = np.sqrt(excess * sizes / rank)[:, None, None]
    return truncate(np.concatenate([centers, size * directions], axis=-1), rank)

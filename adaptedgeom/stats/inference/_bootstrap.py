"""How far the barycenter of a sample may be from that of the population."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from adaptedgeom import _limits
from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import generator, number
from adaptedgeom._parallel import run_tasks
from adaptedgeom.barycenters._barycenter import barycenter, max_rank_of, solve_family
from adaptedgeom.barycenters._by_time import rough_seconds
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.inputs.labels._keys import KeyedList
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._comparable import Several, check_lists
from adaptedgeom.processes._factor import densely_stored, deviations
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.solvers._solve import MAX_ITER, TOL
from adaptedgeom.solvers._staircase import Settings
from adaptedgeom.stats._samples import check_size
from adaptedgeom.transport._distance import distance

#: Fewer models have too few distinct resamples for a quantile.
_FEWEST_MODELS = 5
#: A task solves this many resamples, so that sending it the models pays.
_RESAMPLES_PER_TASK = 20
#: Up to this many values in a path, a resample's moments come faster from a dense factor.
_SHORT_PATH = 128


class Band(NamedTuple):
    """Pointwise confidence limits."""

    #: The lower limits, ``(T, d)``, or ``(d,)`` for stationary models.
    low: Array
    #: The upper limits, of the same shape.
    high: Array


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """The outcome of :func:`bootstrap_barycenter`."""

    #: The ball of this radius around ``barycenter.process`` is the confidence region.
    radius: float
    #: The level of the region and of the bands.
    confidence_level: float
    #: Whether the sample's barycenter and every resampled one are certified.
    certified: bool
    #: The sample's barycenter.
    barycenter: BarycenterResult = field(repr=False)
    #: Limits for the barycenter's mean.
    mean_band: Band = field(repr=False)
    #: Limits for the barycenter's marginal standard deviations.
    std_band: Band = field(repr=False)
    #: The distance from each resampled barycenter to the sample's, ``(n_resamples,)``.
    distances: Array = field(repr=False)


def bootstrap_barycenter(
    xs: Several[Any],
    *,
    kind: str = "unrestricted",
    confidence_level: float = 0.95,
    n_resamples: int = 999,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> BootstrapResult:
    r"""A confidence radius and bands for the barycenter of the population that ``xs`` is from.

    The ``n`` models must be independent draws. The radius, and the half-width of each band, is a
    quantile of the resampled barycenters' deviations from the sample's. It is widened by
    :math:`\sqrt{n/(n-1)}\; t_{n-1} / z` for small samples. The coverage is approximate, and that
    of the bands holds at each time and variable separately.

    Parameters
    ----------
    xs : sequence of at least 5 processes
    kind : str
        As for :func:`~adaptedgeom.barycenter`.
    confidence_level : float, default 0.95
    n_resamples : int, default 999
    rng : int or numpy.random.Generator, optional
    n_jobs, progress
        For the resamples. The result does not depend on ``n_jobs``.

    Examples
    --------
    >>> xs = [ag.models.ar(0.5, sigma, n_times=4) for sigma in np.linspace(0.8, 1.2, 10)]
    >>> result = ag.stats.bootstrap_barycenter(xs, n_resamples=199, rng=0)
    >>> round(result.radius, 1), result.std_band.low.shape
    (0.2, (4, 1))
    """
    [models] = check_lists(Process, xs=xs)
    check_size(models, "xs", _FEWEST_MODELS, "a bootstrap")
    level = number(confidence_level, "confidence_level", 0, 1, strict=True)
    # With fewer resamples, even the largest would not reach the level. Rounding must not add one.
    fewest = math.ceil(round(level / (1 - level), 9))
    numbers_each = len(models) + 2 * models[0].mean.size
    n_resamples = _limits.count(n_resamples, "n_resamples", numbers_each, fewest)
    count = len(models)
    estimate = barycenter(models, kind=kind)
    counts = generator(rng).multinomial(count, np.full(count, 1 / count), size=n_resamples)
    center = estimate.process
    if isinstance(center, FilteredGaussian) and center.mean.size <= _SHORT_PATH:
        models, center = KeyedList(map(densely_stored, models)), densely_stored(center)
    with run_tasks(
        functools.partial(_resample, Family(models).cached(), center, kind),
        np.split(counts, range(_RESAMPLES_PER_TASK, n_resamples, _RESAMPLES_PER_TASK)),
        n_jobs=n_jobs,
        progress=progress,
        total=n_resamples,
        unit="resample",
        size=len,
        seconds=n_resamples * rough_seconds(Family(models)),
    ) as results:
        rows = [row for part in results for row in part]
    distances, means, stds, certified = map(np.array, zip(*rows))

    tail = (1 + level) / 2
    widening = math.sqrt(count / (count - 1)) * stdtrit(count - 1, tail) / ndtri(tail)

    def half_width(errors: Array) -> Array:
        return widening * np.quantile(np.abs(errors), level, axis=0, method="weibull")

    mean, std = center.mean, deviations(center)
    mean_width, std_width = half_width(means - mean), half_width(stds - std)
    return BootstrapResult(
        float(half_width(distances)),
        level,
        estimate.certified and bool(certified.all()),
        estimate,
        Band(frozen(mean - mean_width), frozen(mean + mean_width)),
        Band(frozen(np.maximum(std - std_width, 0)), frozen(std + std_width)),
        frozen(distances),
    )


def _resample(
    family: Family, center: Any, kind: str, counts: Array
) -> list[tuple[float, Array, Array, bool]]:
    """For each row of counts, return its barycenter's distance, mean, deviations and proof."""
    settings = Settings("auto", TOL, MAX_ITER, family.state_dim, max_rank_of(kind, family))
    results = (solve_family(family.with_weights(c / c.sum()), kind, settings) for c in counts)
    return [
        (distance(r.process, center), r.process.mean, deviations(r.process), r.certified)
        for r in results
    ]

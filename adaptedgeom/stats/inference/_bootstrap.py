"""How far the barycenter of a sample may be from that of the population."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import generator, option
from adaptedgeom._parallel import run_tasks
from adaptedgeom.barycenters._barycenter import barycenter
from adaptedgeom.barycenters._by_time import rough_seconds
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.barycenters._reweighted import Reweighted, Reweighting
from adaptedgeom.inputs.labels._keys import KeyedList
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.inputs.tables._covariates import check_one_order
from adaptedgeom.inputs.tables._groups import read_groups
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._factor import deviations, labels_of
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.stats._printing import Printed
from adaptedgeom.stats._samples import check_size, read_confidence, student_widening

#: Fewer models have too few distinct resamples for a quantile.
_FEWEST_MODELS = 5
#: Weights that leave fewer effective models than this have less than one degree of freedom.
_FEWEST_EFFECTIVE = 2


class Band(NamedTuple):
    """Pointwise confidence limits."""

    #: The lower limits, ``(T, d)``, or ``(d,)`` for stationary models.
    low: Array
    #: The upper limits, of the same shape.
    high: Array


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResult(Printed):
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

    def to_frame(self) -> Any:
        """A pandas table of the barycenter's means and standard deviations, and their limits.

        It has the layout of a process's ``to_frame``, or for stationary models a row a variable.
        """
        import pandas

        center = self.barycenter.process
        columns = {
            "mean": center.mean,
            "mean_low": self.mean_band.low,
            "mean_high": self.mean_band.high,
        }
        columns |= {
            "std": deviations(center),
            "std_low": self.std_band.low,
            "std_high": self.std_band.high,
        }
        labels = labels_of(center)
        names = labels.variable_names(center.state_dim)
        if not isinstance(center, FilteredGaussian):
            return pandas.DataFrame(columns, pandas.Index(names, name="variable"))
        return pandas.DataFrame(
            np.hstack(list(columns.values())),
            labels.time_index(center.n_times),
            pandas.MultiIndex.from_product([list(columns), names]),
        )

    def plot(
        self, show: str = "std", *, variable: int | str | None = None, ax: Any = None, **style: Any
    ) -> Any:
        """The barycenter's ``"std"`` or ``"mean"`` within its band.

        On a horizon it is drawn over time, by default for the first variable. Stationary models
        have an error bar, by default for every variable.
        """
        from adaptedgeom.plotting._results import plot_band

        center = self.barycenter.process
        if option(show, "show", ["std", "mean"]) == "mean":
            return plot_band(center, center.mean, self.mean_band, "mean", variable, ax, style)
        title = "standard deviation"
        return plot_band(center, deviations(center), self.std_band, title, variable, ax, style)


def bootstrap_barycenter(
    xs: Several[Any],
    weights: Weights = None,
    *,
    groups: Any = None,
    kind: str = "unrestricted",
    confidence_level: float = 0.95,
    n_resamples: int = 999,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> BootstrapResult:
    r"""A confidence radius and bands for the barycenter of the population that ``xs`` is from.

    The models, or their ``groups``, must be independent draws, and are resampled whole. The radius,
    and the half-width of each band, is a quantile of the resampled barycenters' deviations from the
    sample's. For ``n`` draws it is widened by :math:`\sqrt{n/(n-1)}\; t_{n-1} / z`, where unequal
    weights count as Kish's effective number. The coverage is approximate, and that of the bands
    holds at each time and variable separately.

    Parameters
    ----------
    xs : sequence, dict or series of at least 5 processes
    weights : array of shape (K,), dict or series, optional
        The importance of each model, which it keeps in every resample.
    groups : K labels, optional
        The subject or site of each model, matched by key as in :func:`regress`. It takes at least
        five groups.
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
    sample = Family.checked(xs, weights, Process)
    check_one_order(sample.keys, "xs", weights=weights, groups=groups)
    family, units = sample.support(), read_groups(groups, sample.keys, len(sample))
    check_size(family.processes, "xs", _FEWEST_MODELS, "a bootstrap")
    codes = np.unique(units.codes[sample.weights > 0], return_inverse=True)[1]
    totals = np.bincount(codes, family.weights)
    effective = _effective_number(totals, units.unit)
    # A resample keeps each model's count and weight, and its barycenter's means and deviations.
    numbers_each = 2 * len(family) + 2 * family.means[0].size
    level, n_resamples = read_confidence(confidence_level, n_resamples, numbers_each)
    estimate = barycenter(KeyedList(sample.processes, sample.keys), sample.weights, kind)

    chances = np.full(len(totals), 1 / len(totals))
    resamples = generator(rng).multinomial(len(totals), chances, n_resamples)[:, codes]
    reweighting = Reweighting(estimate)
    found = _solved(reweighting, resamples * family.weights, n_jobs, progress)

    widening = math.sqrt(effective / (effective - 1)) * student_widening(level, effective - 1)

    def half_width(errors: Array) -> Array:
        return widening * np.quantile(np.abs(errors), level, axis=0, method="weibull")

    mean, std = estimate.process.mean, deviations(estimate.process)
    mean_width = half_width(found.means.reshape(-1, *mean.shape) - mean)
    std_width = half_width(found.deviations.reshape(-1, *std.shape) - std)
    return BootstrapResult(
        float(half_width(found.distances)),
        level,
        estimate.certified and bool(found.certified.all()),
        estimate,
        Band(frozen(mean - mean_width), frozen(mean + mean_width)),
        Band(frozen(np.maximum(std - std_width, 0)), frozen(std + std_width)),
        frozen(found.distances),
    )


def _effective_number(totals: Array, unit: str) -> float:
    """Return Kish's effective number of independent draws with these weights, if it is enough."""
    if len(totals) < _FEWEST_MODELS:
        raise ValueError(
            f"groups has {len(totals)} with any weight, too few for a bootstrap; give at least "
            f"{_FEWEST_MODELS}."
        )
    if (effective := 1 / float(totals @ totals)) < _FEWEST_EFFECTIVE:
        raise ValueError(
            f"one {unit} has {totals.max():.0%} of the weight, so the others cannot show its "
            "error; give more even weights."
        )
    return effective


def _solved(
    reweighting: Reweighting, weights: Array, n_jobs: int | None, progress: bool
) -> Reweighted:
    """Return the figures of the barycenter under each row of weights, in the order of the rows."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    batches = list(reweighting.batches(weights))
    with run_tasks(
        reweighting.solve,
        (weights[rows] for rows in batches),
        n_jobs=n_jobs,
        progress=progress,
        total=len(weights),
        unit="resample",
        size=lambda part: len(part.distances),
        seconds=len(weights) * rough_seconds(reweighting.family),
    ) as results:
        parts = list(results)
    order = np.argsort(np.concatenate(batches))
    return Reweighted._make(np.concatenate(figures)[order] for figures in zip(*parts))

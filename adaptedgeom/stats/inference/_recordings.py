"""How far apart the processes behind two recordings are, and whether that is more than chance."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptedgeom._arrays import Seed
from adaptedgeom._checks import generator
from adaptedgeom._parallel import run_tasks
from adaptedgeom.estimation._resampling import ResidualBootstrap
from adaptedgeom.estimation._yule_walker import Recording, checked_order
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.inputs.series._recordings import as_recording
from adaptedgeom.inputs.tables._polars import from_polars
from adaptedgeom.inputs.times._default_index import is_default_index
from adaptedgeom.inputs.times._order import without_constant_levels
from adaptedgeom.inputs.times._spacing import sampling_step
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.stationary._fitted import fit_recording, read_for_fit
from adaptedgeom.stats._permutations import pvalue
from adaptedgeom.stats._printing import printed
from adaptedgeom.stats._samples import read_confidence
from adaptedgeom.stats.inference._common_order import common_order
from adaptedgeom.stats.inference._distance_interval import Errors, distance_interval
from adaptedgeom.stats.inference._refits import equivalent_length, resample
from adaptedgeom.stats.inference._reliability import check_length, warn_if_unreliable
from adaptedgeom.transport._distance import distance

#: A task simulates at most this many resamples, which bounds the memory of their responses.
_RESAMPLES_PER_TASK = 100
#: A task's paths have at most about this many numbers, which is 8 MiB.
_ENTRIES_PER_TASK = 2**20
#: Steps within this ratio count as one rate. Calendars make a month or a quarter vary by less.
_LARGEST_RATIO_OF_STEPS = 1.05


@dataclass(frozen=True, eq=False)
class RecordingComparison:
    """The outcome of :func:`compare_recordings`."""

    #: The distance between the two fits, which their errors make too large on average.
    distance: float
    #: The squared distance less its bias. It can be negative.
    squared: float
    #: The lower and the upper confidence limit of the true distance, not squared.
    interval: tuple[float, float]
    #: The fraction of the pairs from one process, the observed pair included, as far apart.
    pvalue: float
    #: The level of the interval.
    confidence_level: float
    #: The number of lags of both fits.
    order: int
    #: The fits of ``x`` and of ``y``.
    models: tuple[StationaryGaussian, StationaryGaussian] = field(repr=False)

    def __repr__(self) -> str:
        low, high = self.interval
        return printed(
            self,
            f"distance {self.distance:.3g} at order {self.order}",
            f"{math.sqrt(max(self.squared, 0)):.3g} without bias",
            f"{100 * self.confidence_level:g}% interval {low:.3g} to {high:.3g}",
            p=self.pvalue,
        )


def compare_recordings(
    x: Any,
    y: Any,
    order: int | str | None = None,
    *,
    confidence_level: float = 0.9,
    n_resamples: int = 999,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> RecordingComparison:
    r"""The distance between the processes behind two recordings, with an interval and a test.

    Both get a vector autoregression of one order. A residual bootstrap of each fit gives the
    errors :math:`e` of their difference, and the mean of :math:`|e|^2` is the bias of their squared
    distance. The interval holds the :math:`\delta` for which the observed distance is typical of
    :math:`|\delta u + e|`, where :math:`u` is the direction between the fits. The p-value, for one
    process behind both, comes from simulating both lengths from one pooled fit. At any level above
    one half, the interval leaves out zero just if ``pvalue <= 1 - confidence_level``.

    The recordings must be stationary, independent of each other, and sampled at one rate. There is
    a warning if one is too short for its order or its slowest root, if its residuals are correlated
    or vary in size over time, if it is low-pass filtered, or if a slow component hides under noise.
    See :doc:`/comparing` for the measured levels.

    Parameters
    ----------
    x, y : array of shape (T,) or (T, d), pandas series or frame
        As for :func:`~adaptedgeom.stationary.fit_var`, of any two lengths. Named channels are
        matched by name, and indices that show different rates are refused. A recording with gaps
        is simulated as a shorter complete one, with about as much information.
    order : int, optional
        The number of lags. By default, or for ``"auto"``, it minimises the sum of the two Bayesian
        information criteria, or Akaike's criterion of the pooled fit if that takes more lags.
    confidence_level : float, default 0.9
    n_resamples : int, default 999
    rng : int or numpy.random.Generator, optional
    n_jobs, progress
        For the resamples. The result does not depend on ``n_jobs``.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x, y = (ag.models.ar(a, 1.0, n_times=400).sample(1, rng=rng)[0] for a in (0.3, 0.7))
    >>> result = ag.stats.compare_recordings(x, y, rng=0)
    >>> result.pvalue, np.round(result.interval, 1)
    (0.001, array([0.5, 0.9]))
    """
    level, n_resamples = read_confidence(confidence_level, n_resamples, len(Errors._fields))
    random = generator(rng)
    recordings, lags, (first, second) = _fit_both(x, y, order)
    own = [ResidualBootstrap([recording], lags) for recording in recordings]
    lengths = np.array(
        [equivalent_length(*parts, lags, random) for parts in zip(recordings, (first, second), own)]
    )
    warn_if_unreliable(recordings, own, lengths, lags)
    pooled = ResidualBootstrap(recordings, lags)

    size = int(
        np.clip(_ENTRIES_PER_TASK // (lengths.max() * first.state_dim), 1, _RESAMPLES_PER_TASK)
    )
    counts = [min(size, n_resamples - start) for start in range(0, n_resamples, size)]
    with run_tasks(
        functools.partial(resample, (first, second), own, pooled, lengths, lags),
        list(zip(counts, random.integers(2**63, size=len(counts)))),
        n_jobs=n_jobs,
        progress=progress,
        total=n_resamples,
        unit="resample",
        size=lambda part: len(part.null),
    ) as parts:
        errors = Errors(*map(np.concatenate, zip(*parts)))

    observed = distance(first, second)
    return RecordingComparison(
        observed,
        observed**2 - float(np.mean(errors.lengths**2)),
        distance_interval(observed, errors, level),
        pvalue(observed, errors.null, tolerance=0),
        level,
        lags,
        (first, second),
    )


def _fit_both(x: Any, y: Any, order: Any) -> tuple[list[Recording], int, list[StationaryGaussian]]:
    """Return the two recordings, their common order and their fits."""
    lags, axes = None if order is None else checked_order(order), Axes()
    (first, d), (second, other_d) = (
        read_for_fit(x, "x", axes, lags),
        read_for_fit(y, "y", axes, lags),
    )
    if d != other_d:
        raise ValueError(
            f"y has {other_d} channels, but x has {d}; give both the same channels, with a row for "
            "each time."
        )
    _check_rates(x, y)
    named = {"x": first, "y": second}
    lags = common_order([first, second], d) if lags is None else lags
    for name, recording in named.items():
        check_length(recording, lags, name)
    models = [fit_recording(each, lags, name, Labels(axes.names)) for name, each in named.items()]
    return [first, second], lags, models


def _check_rates(x: Any, y: Any) -> None:
    """Refuse two tables whose times show different steps. Numbers say nothing beside dates."""
    indices = [as_recording(each).index for each in map(from_polars, (x, y)) if is_table(each)]
    indices = [without_constant_levels(index) for index in indices]
    steps = [sampling_step(index) for index in indices if not is_default_index(index)]
    if len(steps) < 2 or None in steps or type(steps[0]) is not type(steps[1]):
        return
    if max(steps) > _LARGEST_RATIO_OF_STEPS * min(steps):
        first, second = (f"{step:.4g}" if isinstance(step, float) else step for step in steps)
        raise ValueError(
            f"x and y are sampled at different rates, with steps of {first} and {second}, so even "
            "one process would give them different fits. Resample the finer one to the other's "
            "rate or, if only the units of their times differ, pass to_numpy()."
        )

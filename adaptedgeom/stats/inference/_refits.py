"""The errors of fits to simulated recordings, as vectors aligned to the fits that they imitate."""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import generator
from adaptedgeom.estimation._resampling import ResidualBootstrap
from adaptedgeom.estimation._yule_walker import Completions, Recording, Sample
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.linalg._rank import TINY
from adaptedgeom.processes._aligned import Point
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.stationary._fitted import fitted_models
from adaptedgeom.stats.inference._distance_interval import Errors

#: This many refits find their mean squared error to about 15%, which is better than the few
#: completions find theirs.
_PILOT_REFITS = 50


def equivalent_length(
    recording: Recording,
    model: StationaryGaussian,
    source: ResidualBootstrap,
    order: int,
    rng: "np.random.Generator",
) -> int:
    """Return the length of a complete recording whose fit is as precise as this one's ``model``.

    Gaps lose the fraction of the information by which the fits of the completions vary, relative
    to those of new series. That is the missing information principle. The estimate is rough, so it
    is kept between the number of observed pairs of neighbours and that of observed values.
    """
    if not isinstance(recording, Completions):
        return len(recording)
    paths, n_times = recording.paths, recording.paths.shape[1]
    fit, *others = _points(
        [model], _fits(paths, order), _fits(source.paths(_PILOT_REFITS, n_times, rng), order)
    )
    between, within = (np.sum(_logarithms(fit, each) ** 2, axis=1).mean() for each in others)
    n_observed = n_times * np.mean(np.ptp(paths, axis=0) == 0)
    informative = n_times * (1 - between / max(within, TINY))
    return round(max(min(informative, n_observed), recording.n_times))


def resample(
    models: Sequence[StationaryGaussian],
    own: Sequence[ResidualBootstrap],
    pooled: ResidualBootstrap,
    lengths: Array,
    order: int,
    task: tuple[int, int],
) -> Errors:
    """Simulate and refit a number of pairs from a seed, under the own fits and the pooled one."""
    n_pairs, random = task[0], generator(task[1])

    def refits(source: ResidualBootstrap, n_times: int) -> list[StationaryGaussian]:
        return _fits(source.paths(n_pairs, n_times, random), order)

    x, y, xs, ys = _points(models[:1], models[1:], *map(refits, own, lengths))
    y = y.aligned_to(x)
    [direction], errors = _logarithms(x, y), _logarithms(y, ys) - _logarithms(x, xs)
    sizes = np.linalg.norm(errors, axis=1)
    cosines = errors @ direction / np.maximum(sizes * np.linalg.norm(direction), TINY)
    null = _logarithms(*_points(*(refits(pooled, n_times) for n_times in lengths)))
    return Errors(sizes, cosines, np.linalg.norm(null, axis=1))


def _fits(paths: Array, order: int) -> list[StationaryGaussian]:
    return fitted_models(Sample(list(paths), order), order, Labels())


def _points(*batches: Sequence[StationaryGaussian]) -> list[Point]:
    """Return each batch of models as one point, with a row for each, in common coordinates."""
    family = Family([model for batch in batches for model in batch])
    [chunk] = family.distinct_columns()
    cuts = np.cumsum([len(batch) for batch in batches[:-1]])
    parts = zip(np.split(family.means[:, 0], cuts), np.split(chunk.columns[0], cuts))
    return [Point(means, [columns]) for means, columns in parts]


def _logarithms(bases: Point, ends: Point) -> Array:
    """Return the vector from each base to its end, once the end is aligned to it, as a row.

    ``Aligned.logarithms`` has one base for a whole family. Here each end may have its own.
    """
    columns = ends.aligned_to(bases).columns[0] - bases.columns[0]
    return np.hstack([ends.mean - bases.mean, columns.reshape(len(columns), -1)])

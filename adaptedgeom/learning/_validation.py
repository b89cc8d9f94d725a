"""The series on which settings are compared, how they are left out, and what a clear gain is."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom.learning._preparation import Fits
from adaptedgeom.learning._separation import Targets

#: Settings are compared on at most this many series, since that costs the cube of their number.
_MOST_COMPARED = 300
#: A gain is clear from this many standard errors on, which chance gives one time in forty.
_CLEAR_ERRORS = 2
#: The standard deviation of an accuracy is at most this for one series. It is the least that is
#: assumed of a gain, since a few series that happen to agree show too little of its noise.
_LEAST_DEVIATION = 0.5


class Validation:
    """Cross-validation on the series at ``index``, which leaves out each of their ``groups``."""

    def __init__(self, targets: Targets, index: Array, groups: Array) -> None:
        if (groups == groups[0]).all():
            warn(
                "groups puts the series in one group, which cannot be left out, so each series is "
                "left out alone; name at least two groups, or pass none.",
                UserWarning,
            )
            groups = np.arange(len(index))
        self._targets, self._index, self._groups = targets, index, groups

    def scores(self, fits: Fits) -> Array:
        """Return how well each compared series' target is predicted from these fits."""
        return self._targets.scores(fits.features(self._index), self._index, self._groups)

    def is_clear_gain(self, gains: Array) -> bool:
        """Whether the differences of two candidates' scores are above zero beyond chance.

        The series of a group gain or lose together, so the standard error is that of a sample of
        groups, unless that of single series is larger. The predictor that memorises least must gain
        too, since the others also gain from recognising a subject that no group names.
        """
        overall, n_series = gains.mean(axis=1), len(gains)
        errors = [_standard_error(overall, each) for each in (self._groups, np.arange(n_series))]
        error = max(*errors, _LEAST_DEVIATION / math.sqrt(n_series))
        return bool(overall.mean() > _CLEAR_ERRORS * error) and math.fsum(gains[:, 0]) > 0


def compared_series(
    series: Sequence[Array], targets: Targets | None, members: dict[Hashable, list[int]] | None
) -> tuple[Array, Array]:
    """Return the positions of the series to compare, and the number of each one's group.

    The series are sorted by target, by group and then by their own values, and taken evenly. So
    each class and group gets its share, and the order of the rows does not matter. Without
    ``members``, the positions of each group's series, each series is a group.
    """
    groups = np.zeros(len(series), dtype=int)
    for code, (_, rows) in enumerate(
        sorted((members or {}).items(), key=lambda item: str(item[0]))
    ):
        groups[rows] = code
    known = [each for each in targets or () if each is not None]
    strata = np.column_stack([*known, groups]).tolist()
    order = sorted(
        range(len(series)), key=lambda k: (strata[k], _roughness(series[k]), series[k].tobytes())
    )
    steps = np.linspace(0, len(series) - 1, min(len(series), _MOST_COMPARED))
    index = np.array(order)[steps.round().astype(int)]
    return index, np.arange(len(index)) if members is None else groups[index]


def _roughness(series: Array) -> float:
    """Return the channels' summed steps over their ranges, a key that no change of units moves."""
    ranges = np.fmax.reduce(series) - np.fmin.reduce(series)
    steps = np.nansum(np.abs(np.diff(series, axis=0)), axis=0)
    return float(np.sum(steps / np.where(ranges > 0, ranges, np.inf)))


def _standard_error(values: Array, groups: Array) -> float:
    """Return the cluster-robust standard error of a mean."""
    sums = np.bincount(np.unique(groups, return_inverse=True)[1], values - values.mean())
    return float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / len(values))

"""The series on which settings are compared, how they are left out, and what a clear gain is."""

import math
from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom.learning._preparation import Fits
from adaptedgeom.learning._separation import Targets

#: Settings are compared on at most this many series, since that costs the cube of their number.
_MOST_COMPARED = 300
#: Where classes are many, some are left out, so that those compared keep about this many series.
#: With fewer, a class has too little left to be recognised by once one of its series is left out.
_SERIES_PER_CLASS = 4
#: No more standard errors than this are asked of a gain. Chance gives them one time in forty.
_CLEAR_ERRORS = 2
#: The standard deviation of an accuracy is at most this for one series. It is the least that is
#: assumed of a gain, since a few series that happen to agree show too little of its noise.
_LEAST_DEVIATION = 0.5
#: A mean gain below this is the rounding of hits and misses that cancel.
_TIE = 1e-12


class Validation:
    """Cross-validation on the series at ``index``, which leaves out each of their ``groups``.

    Without groups, or with some that cannot be left out, it leaves out each series.
    """

    def __init__(self, targets: Targets, index: Array, groups: Array | None) -> None:
        self._has_groups = groups is not None and _check_groups(targets, index, groups)
        self._groups = groups if groups is not None and self._has_groups else np.arange(len(index))
        self._targets, self._index = targets, index

    def scores(self, fits: Fits) -> Array:
        """Return how well each compared series' target is predicted from these fits."""
        return self._targets.scores(fits.features(self._index), self._index, self._groups)

    def is_clear_gain(self, scores: Array, usual: Array) -> bool:
        """Whether a candidate's ``scores`` are enough above the ``usual`` ones to replace them.

        The evidence that is asked for grows with what there is to lose: none where the usual
        scores are those of guessing, and ``_CLEAR_ERRORS`` standard errors where they are perfect.
        Scores have a column for each predictor. Without groups, the first one, which memorises
        least, must gain too, since the others also gain from recognising a subject.
        """
        gains = scores - usual
        margin = _CLEAR_ERRORS * max(usual.mean(), 0) * self._error(gains.mean(axis=1))
        generalises = self._has_groups or gains[:, 0].mean() > _TIE
        return bool(gains.mean() > margin + _TIE and generalises)

    def _error(self, gains: Array) -> float:
        """Return the standard error of the mean of the series' gains.

        The series of a group gain or lose together, so it is that of a sample of groups, unless
        that of single series is larger.
        """
        errors = [_standard_error(gains, each) for each in (self._groups, np.arange(len(gains)))]
        return max(*errors, _LEAST_DEVIATION / math.sqrt(len(gains)))


def compared_series(
    series: Sequence[Array], targets: Targets | None, groups: Array | None
) -> tuple[Array, Array | None]:
    """Return the positions of the series to compare, and the number of each one's group.

    The series are sorted by target, by group and then by their own values, and taken evenly. So
    each class and group gets its share. Classes and groups are themselves sorted by their series,
    so neither their names nor the order of the rows matter.
    """
    keys = [(_roughness(each), each.tobytes()) for each in series]
    codes = np.zeros(len(series)) if groups is None else _renumbered(groups, keys)
    strata = [codes]
    if targets is not None and targets.quantities is not None:
        strata.insert(0, targets.quantities)
    elif targets is not None and targets.classes is not None:
        strata.insert(0, _renumbered(targets.classes, keys))
    rows = np.column_stack(strata).tolist()
    order = np.array(sorted(range(len(series)), key=lambda k: (rows[k], keys[k])))
    if len(order) > _MOST_COMPARED and targets is not None and targets.classes is not None:
        order = order[_of_few_classes(targets.classes[order])]
    index = order[_evenly(codes[order].astype(int))]
    return index, None if groups is None else codes[index]


def _of_few_classes(classes: Array) -> Array:
    """Mark the series of as many of the sorted ``classes`` as the comparison has room for.

    A class stays in any case if its proportion gives it enough series.
    """
    ranks = np.cumsum(np.diff(classes, prepend=classes[0]) != 0)
    n_classes = ranks[-1] + 1
    room = int(_MOST_COMPARED / min(len(classes) / n_classes, _SERIES_PER_CLASS))
    kept = np.linspace(0, n_classes - 1, min(room, n_classes)).round()
    is_large = _MOST_COMPARED * np.bincount(ranks) / len(classes) >= _SERIES_PER_CLASS
    return np.isin(ranks, kept) | is_large[ranks]


def _evenly(groups: Array) -> Array:
    """Return the positions of a systematic sample that takes the ``groups`` in proportion.

    Evenly spaced positions alone would alias with groups that recur in step with them. So each
    moves, within its own stretch, to the group of which the least part has been taken.
    """
    if len(groups) <= _MOST_COMPARED:
        return np.arange(len(groups))
    middles = np.linspace(0, len(groups) - 1, _MOST_COMPARED)
    starts = np.ceil((middles[:-1] + middles[1:]) / 2).astype(int)
    sizes, chosen = np.bincount(groups), []
    taken = np.zeros(len(sizes))
    for middle, stretch in zip(middles, np.split(np.arange(len(groups)), starts)):
        own = groups[stretch]
        chosen.append(stretch[np.lexsort([np.abs(stretch - middle), taken[own] / sizes[own]])[0]])
        taken[groups[chosen[-1]]] += 1
    return np.array(chosen)


def _renumbered(codes: Array, keys: list[tuple[float, bytes]]) -> Array:
    """Number the classes or groups 0, 1, 2, ... anew, in the order of their series' keys."""
    own = [
        sorted(keys[k] for k in np.flatnonzero(codes == code)) for code in range(codes.max() + 1)
    ]
    return np.argsort(sorted(range(len(own)), key=own.__getitem__))[codes]


def _check_groups(targets: Targets, index: Array, groups: Array) -> bool:
    """Return whether a group's targets can be learnt from the other groups, and warn if not."""
    if (groups == groups[0]).all():
        cause, remedy = "puts the series in one group", "train on at least two groups"
    elif targets.quantities is None and _n_shared(np.asarray(targets.classes)[index], groups) < 2:
        cause = "puts each class of y, or all but one, in a single group"
        remedy = "name groups that share their classes"
    else:
        return True
    warn(
        f"groups {cause}, which cannot be left out, so each series is left out alone; {remedy}, "
        "or pass none.",
        UserWarning,
    )
    return False


def _n_shared(classes: Array, groups: Array) -> int:
    """Return the number of classes that occur in several groups."""
    return sum(len(set(groups[classes == k])) > 1 for k in set(classes))


def _roughness(series: Array) -> float:
    """Return the channels' summed steps over their ranges, a key that no change of units moves."""
    ranges = np.fmax.reduce(series) - np.fmin.reduce(series)
    steps = np.nansum(np.abs(np.diff(series, axis=0)), axis=0)
    return float(np.sum(steps / np.where(ranges > 0, ranges, np.inf)))


def _standard_error(values: Array, groups: Array) -> float:
    """Return the cluster-robust standard error of a mean."""
    sums = np.bincount(np.unique(groups, return_inverse=True)[1], values - values.mean())
    return float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / len(values))

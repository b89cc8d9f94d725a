"""Horizons that share some of their times, but at different positions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.labels._matching import locate_times
from adaptedgeom.inputs.times._order import as_times


def find_shift(horizons: Sequence[Any]) -> tuple[int, int, int] | None:
    """Find two horizons of which the second starts within the first.

    Return their two positions in the list and the shift in steps, or ``None`` if there is no such
    pair. Each horizon is the labels of equally many times, or ``None`` if it has no labels.
    """
    distinct: dict[Any, int] = {}
    for k, times in enumerate(horizons):
        if times is not None and len(times) > 1:
            distinct.setdefault((type(times[0]), str(times[0]), str(times[-1])), k)
    if len(distinct) < 2:
        return None
    import pandas

    for kind in dict.fromkeys(key[0] for key in distinct):
        later = [k for key, k in distinct.items() if key[0] is kind]
        starts = pandas.Index([horizons[k][0] for k in later])
        for early in distinct.values():
            shifts = locate_times(starts, horizons[early])
            for j in np.flatnonzero(shifts > 0):
                late, shift = later[j], int(shifts[j])
                positions = locate_times(pandas.Index(horizons[late][:-shift]), horizons[early])
                if np.array_equal(positions, np.arange(shift, len(horizons[early]))):
                    return early, late, shift
    return None


def side_of_horizon(index: Any, times: Any) -> Array:
    """Return -1 for each label before the times, 1 for each after them, and 0 for any other."""
    import pandas

    given, own = (_comparable(each) for each in (index, pandas.Index(times)))
    kinds = {given.dtype.kind, own.dtype.kind}
    if not (kinds <= set("fiu") or kinds == {"M"}):  # Numbers and dates cannot be compared.
        return np.zeros(len(index), dtype=int)
    return (locate_times(index, times) < 0) * (1 * (given > own[-1]) - 1 * (given < own[0]))


def _comparable(index: Any) -> Any:
    index = as_times(index)
    if hasattr(index, "to_timestamp"):
        return index.to_timestamp()
    return index.tz_localize(None) if index.dtype.kind == "M" else index

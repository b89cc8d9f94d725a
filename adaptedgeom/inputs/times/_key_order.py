"""The order in time of several processes, from keys that may be times."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._matching import is_table, resembles_row_numbers
from adaptedgeom.inputs.times._calendar import are_years
from adaptedgeom.inputs.times._grid import as_dates
from adaptedgeom.inputs.times._order import (
    row_order,
    time_order,
    varying_levels,
    without_categories,
)


def key_order(processes: Any, index: Any, name: str) -> Array:
    """Return the positions in order of time of the processes, whose keys are ``index``.

    Dates, durations and numbers set that order. A list states its own, which other keys do not
    overrule.
    """
    if is_table(processes):
        _warn_of_row_numbers(processes.index, name)
    return _order(index, name, isinstance(processes, list))


def _warn_of_row_numbers(index: Any, name: str) -> None:
    """Warn where sorting by the index may undo a table's ``sort_values``."""
    is_shuffled = index.is_unique and not index.is_monotonic_increasing
    if is_shuffled and resembles_row_numbers(index):
        warn(
            f"the index of {name} has no name and is out of order, as the row numbers of a sorted "
            "table are. It is taken for times, and the models are sorted by it. If that is right, "
            "use sort_index; if not, index the models by their dates, or give a plain list.",
            UserWarning,
        )


def _order(index: Any, name: str, is_list: bool) -> Array:
    if index.nlevels > 1:
        return _order_of_tuples(index, name)
    index = without_categories(index.get_level_values(0))
    if index.has_duplicates:
        return _order_with_repeats(index, name)
    if index.dtype.kind in "fiu":
        if np.count_nonzero(np.diff(index.to_numpy(float)) < 0) == 1 and index[-1] < index[0]:
            warn(
                f"the keys of {name} rise from {index[0]}, fall once, and end at {index[-1]}, as "
                "weeks or hours that come round do. They are put in increasing order; if the "
                "models are in order as they stand, give dates as keys, or a plain list.",
                UserWarning,
            )
        return time_order(index, name, listed=False)
    if is_list and as_dates(index) is None:
        return np.arange(len(index))
    return row_order(index, name)


def _order_of_tuples(index: Any, name: str) -> Array:
    """Sort by the only level that varies, or by a year and its numbered parts."""
    levels = varying_levels(index)
    if len(levels) == 1:
        return _order(levels[0], name, is_list=True)
    numbers = [np.asarray(index.get_level_values(i)) for i in range(index.nlevels)]
    # A level that only names the series, such as a town, says nothing of time.
    numbers = [level for level in numbers if level.dtype.kind in "iu" or len(set(level)) > 1]
    if numbers and all(level.dtype.kind in "iu" for level in numbers) and are_years(numbers[0]):
        return np.lexsort(numbers[::-1])
    return np.arange(len(index))


def _order_with_repeats(index: Any, name: str) -> Array:
    """Sort dates, and keep the processes of one date as listed. Numbers may have come round."""
    if (dates := as_dates(index)) is not None:
        return time_order(dates, name)
    if index.dtype.kind in "fiu" and not index.is_monotonic_increasing:
        warn(
            f"{name} repeats the key {index[index.duplicated()][0]}, as weeks or hours that come "
            "round do, so its models are taken as listed. If the keys are times, sort the models "
            "by them; if not, give a plain list.",
            UserWarning,
        )
    return np.arange(len(index))

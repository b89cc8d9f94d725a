"""The one rule that tells times which someone chose from pandas' default row numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._matching import is_default, locate_times
from adaptedgeom.inputs.times._order import without_categories


def is_default_index(index: Any, times: Any = None) -> bool:
    """Whether an index of times is the 0, 1, 2, ... that pandas gives to rows without labels.

    An index with a name was chosen, whatever its values and its class: ``set_index("t")`` gives a
    ``RangeIndex`` from pandas 3 on. Without a name, a ``RangeIndex`` is the default. Numbers that
    are written out may have been typed, or left by ``concat`` or a selection of rows, so they count
    as chosen if all of them are among the ``times`` of the process. Beside times that are no
    numbers, such as dates, 0, 1, 2, ... can only count the steps, whoever chose them.
    """
    if times is not None and is_default(index) and not _are_numbers(times):
        return True
    if index.names != [None] or not is_default(index):
        return False
    return times is None or _is_range(index) or bool((locate_times(index, times) < 0).any())


def warn_if_meant_as_times(index: Any, times: Any, name: str) -> None:
    """Warn if an index 0, 1, 2, ... that is no ``RangeIndex`` may have been meant as times."""
    if not _is_range(index) and 0 < len(index) < len(times) and locate_times(index, times)[0] >= 0:
        warn(
            f"{name} has the labels 0 to {index[-1]}, of which only some are times of the process, "
            "so they are taken for row numbers and go by position. If they are times, keep only "
            "rows of the process's times; if not, pass to_numpy().",
            UserWarning,
        )


def as_table(mapping: Mapping[Any, Any]) -> Any:
    """A dict of numbers as a series, or a dict of columns as a frame.

    Someone chose the keys of a dict, so the index gets a name and is never taken for the default.
    """
    import pandas

    if not any(np.ndim(each) or isinstance(each, Mapping) for each in mapping.values()):
        return pandas.Series(mapping).rename_axis(_names_of(pandas.Index(list(mapping))))
    columns = {
        key: as_table(each) if isinstance(each, Mapping) else each for key, each in mapping.items()
    }
    frame = pandas.DataFrame(columns)
    indices = [each.index for each in columns.values() if isinstance(each, pandas.Series)]
    if any(index.name is not None for index in indices):  # pandas drops names that differ.
        return frame.rename_axis(_names_of(frame.index))
    return frame


def _names_of(index: Any) -> list[Any]:
    """The names of the levels, with one for an index that would otherwise pass for the default."""
    return ["time"] if is_default_index(index) else list(index.names)


def _are_numbers(times: Any) -> bool:
    import pandas

    return without_categories(pandas.Index(times)).inferred_type in (
        "integer",
        "floating",
        "mixed-integer-float",
    )


def _is_range(index: Any) -> bool:
    import pandas

    return isinstance(index, pandas.RangeIndex)

"""Paths from pandas frames, wide or long."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.inputs._labels import Labels


def read_frame(frame: Any, path: Hashable | None, time: Hashable | None) -> tuple[Array, Labels]:
    """An array ``(n, T, d)`` and its labels."""
    if (path is None) != (time is None):
        raise ValueError("give both path= and time= for a long frame, or neither for a wide one.")
    if frame.ndim == 1:
        frame = frame.to_frame()
    if frame.empty:
        raise ValueError("paths is an empty frame; give at least two paths.")
    if path is not None:
        return _read_long(_indexed(frame, path, time))
    if frame.index.nlevels == 2:
        return _read_long(frame)
    if frame.index.nlevels > 2 or frame.columns.nlevels > 2:
        raise ValueError(
            "paths has more than two index levels; name the two that matter with path= and time=."
        )
    return _read_wide(frame)


def _indexed(frame: Any, path: Hashable, time: Hashable) -> Any:
    levels = [key for key in (path, time) if key in frame.index.names and key not in frame]
    frame = frame.reset_index(levels) if levels else frame
    for argument, key in ("path", path), ("time", time):
        if key not in frame:
            raise ValueError(
                f"{argument}={key!r} is not a column of paths; choose from {list(frame.columns)}."
            )
    return frame.set_index([path, time])


def _read_long(frame: Any) -> tuple[Array, Labels]:
    """Rows are indexed by (path, time), in any order, and columns are variables."""
    values = _numbers(frame)
    keys = [frame.index.get_level_values(level) for level in (0, 1)]
    for key, role in zip(keys, ("path", "time")):
        if key.isna().any():
            raise ValueError(f"paths has no {role} label in row {key.isna().argmax()}; fill it in.")
    if frame.index.has_duplicates:
        path, time = (key[frame.index.duplicated().argmax()] for key in keys)
        raise ValueError(f"paths has several rows for path {path} at time {time}; keep one.")
    (rows, paths), (columns, times) = keys[0].factorize(), keys[1].factorize(sort=True)
    array = np.full((len(paths), len(times), values.shape[1]), np.nan)
    array[rows, columns] = values
    if len(values) < len(paths) * len(times):
        row, column = np.argwhere(np.isnan(array[:, :, 0]))[0]
        raise ValueError(
            f"paths is ragged: path {paths[row]} has no row at time {times[column]}. Give every "
            "path the same times."
        )
    if times.inferred_type == "string" and not keys[1][rows == 0].equals(times):
        raise ValueError(
            f"paths has text for times ({times[0]!r}, ...) that is not in alphabetical order, so "
            "their order is unclear; convert them to numbers, dates or an ordered categorical."
        )
    return array, _labels(frame.columns, times.rename(keys[1].name), array)


def _read_wide(frame: Any) -> tuple[Array, Labels]:
    """Rows are paths; columns are times, or (variable, time) pairs as ``pivot`` makes them."""
    values, columns = _numbers(frame), frame.columns
    if columns.has_duplicates:
        raise ValueError(f"paths repeats the column {columns[columns.duplicated()][0]}; keep one.")
    if columns.nlevels == 1:
        array, names, times = values[:, :, None], None, columns
    else:
        variable, time = _variable_then_time([columns.get_level_values(i) for i in (0, 1)])
        names, times = variable.unique(), time.unique()
        array = np.full((len(frame), len(times), len(names)), np.nan)
        array[:, times.get_indexer(time), names.get_indexer(variable)] = values
        if np.isnan(array[0]).any():
            t, i = np.argwhere(np.isnan(array[0]))[0]
            raise ValueError(f"paths is ragged: no column holds {names[i]!r} at time {times[t]}.")
    if times.inferred_type != "string" and not times.is_monotonic_increasing:
        raise ValueError(
            "the columns of paths are times, but not in increasing order; sort them with "
            "sort_index(axis=1)."
        )
    return array, _labels(names, times, array)


def _variable_then_time(levels: list[Any]) -> list[Any]:
    is_time = [level.name == "time" for level in levels]
    if not any(is_time):
        is_time = [level.inferred_type != "string" for level in levels]
    if is_time[0] == is_time[1]:
        raise ValueError(
            "paths has two column levels, and it is unclear which holds the times; name that "
            "level 'time'."
        )
    return levels[::-1] if is_time[0] else levels


def _numbers(frame: Any) -> Array:
    for column, dtype in frame.dtypes.items():
        if dtype.kind not in "fiub":
            raise ValueError(
                f"column {column!r} of paths holds {dtype}, not real numbers. Convert or drop it; "
                "if it labels a long frame's rows, name it with path= or time=."
            )
    values = frame.to_numpy(dtype=np.float64, na_value=np.nan)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"paths has a missing or infinite value in row {_plain(frame.index, row)!r}, column "
            f"{_plain(frame.columns, column)!r}; fill it, or drop that path."
        )
    return values


def _plain(index: Any, position: int) -> Any:
    return index[position : position + 1].tolist()[0]


def _labels(names: Any, times: Any, array: Array) -> Labels:
    unnamed = names is None or list(names) == list(range(len(names)))  # pandas' default
    return Labels.checked(None if unnamed else names, times, *array.shape[1:])

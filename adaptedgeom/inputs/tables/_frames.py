"""Paths from pandas frames, wide or long."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_default, is_table
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.tables._roles import (
    holds_times,
    key_columns,
    path_then_time,
    variable_then_time,
    warn_if_transposed,
)
from adaptedgeom.inputs.times._default_index import is_default_index
from adaptedgeom.inputs.times._order import row_order, time_order, without_categories


def read_frame(frame: Any, path: Hashable | None, time: Hashable | None) -> tuple[Array, Labels]:
    """Read a wide or a long frame as an array ``(n, T, d)`` and its labels."""
    if (path is None) != (time is None):
        raise ValueError("give both path= and time= for a long frame, or neither for a wide one.")
    frame = without_blanks(frame.to_frame() if frame.ndim == 1 else frame)
    if frame.empty:
        raise ValueError("paths is an empty frame; give at least two paths.")
    if path is None and frame.index.nlevels == 1:
        path, time = key_columns(frame)
        if path is not None and time is None:
            frame, path = frame.set_index(path), None
    if path is not None:
        return _read_long(indexed(frame, path, time, "paths"))
    if frame.index.nlevels == 2:
        return _read_long(frame.reorder_levels(list(path_then_time(frame.index))))
    if frame.index.nlevels > 2 or frame.columns.nlevels > 2:
        raise ValueError(
            "paths has more than two index levels; name the two that matter with path= and time=."
        )
    return _read_wide(frame)


def indexed(frame: Any, path: Hashable, time: Hashable, name: str) -> Any:
    """Return a long frame with two of its columns or levels as its (path, time) index."""
    levels = [key for key in (path, time) if key in frame.index.names and key not in frame]
    frame = frame.reset_index(levels) if levels else frame
    for argument, key in ("path", path), ("time", time):
        if key not in frame:
            raise ValueError(
                f"{argument}={key!r} is not a column of {name}; choose from {list(frame.columns)}."
            )
    return frame.set_index([path, time])


def _read_long(frame: Any) -> tuple[Array, Labels]:
    """Read a frame with a row for each (path, time) pair, and a column for each variable."""
    frame = frame.drop(columns=saved_index(frame))
    values = _numbers(frame)
    rows, paths, columns, times = long_frame_positions(frame.index, "paths")
    array = np.full((len(paths), len(times), values.shape[1]), np.nan)
    array[rows, columns] = values
    if len(values) < len(paths) * len(times):
        row, column = np.argwhere(np.isnan(array[:, :, 0]))[0]
        remedy = spelling_advice(paths, "paths") or spelling_advice(times, "times")
        raise ValueError(
            f"paths is ragged: path {paths[row]} has no row at time {times[column]}. "
            + (remedy or "Give every path the same times.")
        )
    return array, _labels(frame.columns, times.rename(frame.index.names[1]), array)


def long_frame_positions(index: Any, name: str) -> tuple[Array, Any, Array, Any]:
    """Number the paths and the times of an index of (path, time) pairs.

    Return each row's path number, the distinct paths, each row's time number, and the distinct
    times in order.
    """
    keys = [index.get_level_values(level) for level in (0, 1)]
    for key, role in zip(keys, ("path", "time")):
        if key.isna().any():
            raise ValueError(
                f"{name} has no {role} label in row {key.isna().argmax()}; fill it in."
            )
    if index.has_duplicates:
        path, time = (key[index.duplicated().argmax()] for key in keys)
        raise ValueError(f"{name} has several rows for path {path} at time {time}; keep one.")
    (path_codes, paths), (time_codes, times) = (
        keys[0].factorize(),
        _chronological(keys[1], keys[0], name),
    )
    return path_codes, paths, time_codes, times


def spelling_advice(labels: Any, what: str) -> str | None:
    """Return advice if two labels differ only in case or in spaces, and otherwise ``None``."""
    seen: dict[str, str] = {}
    for label in (label for label in labels if isinstance(label, str)):
        earlier = seen.setdefault("".join(label.split()).casefold(), label)
        if earlier != label:
            return (
                f"{earlier!r} and {label!r} count as two {what}; if they are one, spell them "
                "alike, for example with .str.strip().str.lower()."
            )
    return None


def _chronological(time: Any, path: Any, name: str) -> tuple[Array, Any]:
    """Return the number of each row's time, and the distinct times in order."""
    codes, times = without_categories(time).factorize()
    # Rows may come in any order. Text that every path lists alike may be in the order meant.
    by_path = np.argsort(path.factorize()[0], kind="stable")
    steps, same_path = np.diff(codes[by_path]), path[by_path][1:] == path[by_path][:-1]
    listed = times.inferred_type == "string" and bool((steps[same_path] > 0).all())
    if time.dtype.name == "category" and not time.categories.is_monotonic_increasing:
        stated = np.argsort(time.categories.get_indexer(times))  # Someone chose this order.
        codes, times = np.argsort(stated)[codes], times[stated]
        listed = times.inferred_type == "string"
    order = time_order(times, name, listed=listed)
    return np.argsort(order)[codes], times[order]


def _read_wide(frame: Any) -> tuple[Array, Labels]:
    """Read a frame whose rows are paths, and whose columns are times or (variable, time) pairs."""
    values, columns = _numbers(frame), frame.columns
    if columns.has_duplicates:
        raise ValueError(f"paths repeats the column {columns[columns.duplicated()][0]}; keep one.")
    if columns.nlevels == 1:
        warn_if_transposed(frame)
        array, names, times = values[:, :, None], None, without_categories(columns)
    else:
        variable, time = variable_then_time(columns, "paths")
        names, times = variable.unique(), time.unique()
        array = np.full((len(frame), len(times), len(names)), np.nan)
        array[:, times.get_indexer(time), names.get_indexer(variable)] = values
        if np.isnan(array[0]).any():
            t, i = np.argwhere(np.isnan(array[0]))[0]
            remedy = spelling_advice(names, "variables") or "Give every variable the same times."
            raise ValueError(
                f"paths is ragged: no column holds {names[i]!r} at time {times[t]}. {remedy}"
            )
    order = time_order(times, "paths", warn_of_words=not holds_times(frame.index))
    return array[:, order], _labels(names, times[order], array)


def read_tables(tables: list[Any]) -> tuple[list[Array], Labels]:
    """Read paths of equal length, each an array or a table with a row for each time.

    Tables that have the same labels in different orders are all put in one order.
    """
    axes, arrays = Axes(), []
    indices: list[Any] = []
    given = [table.index for table in tables if is_table(table)]
    alike = all(index.equals(given[0]) for index in given)
    shuffled = not alike and all(set(index) == set(given[0]) for index in given)
    for k, table in enumerate(tables):
        name, array = f"paths[{k}]", real_array(table, f"paths[{k}]", copy=False)
        if is_table(table):
            if table.ndim == 2:
                array = array[:, axes.variables(table.columns, name)]
            index = without_categories(table.index)
            if index.has_duplicates or (not alike and not shuffled and _are_row_numbers(index)):
                order = np.arange(len(index))
            elif shuffled and indices:
                order = index.get_indexer(indices[0])
            elif shuffled and index.dtype.kind in "fiu":
                order = index.argsort()
            else:
                order = row_order(index, name)
            array = array[order]
            indices.append(index[order])
        arrays.append(array)
    chosen = [index for index in indices if not is_default_index(index)]
    shared = chosen and all(index.equals(indices[0]) for index in indices)
    return arrays, Labels(axes.names, chosen[0] if shared else None)


def _are_row_numbers(index: Any) -> bool:
    """Whether the labels are unnamed integers, as the groups of a larger frame inherit them."""
    return bool(index.dtype.kind in "iu" and index.name is None)


def saved_index(frame: Any) -> list[str]:
    """List the column that ``to_csv`` adds and ``read_csv`` leaves unnamed, if there is one."""
    first = [c for c in frame.columns[:1] if c == "Unnamed: 0" and frame[c].dtype.kind in "if"]
    return [c for c in first if (frame[c] % 1 == 0).all()]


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
        advice = spelling_advice(frame.index, "paths") or spelling_advice(frame.columns, "columns")
        raise ValueError(
            f"paths has a missing or infinite value in row {_label_at(frame.index, row)!r}, column "
            f"{_label_at(frame.columns, column)!r}; fill it, or drop that path."
            + (f" {advice}" if advice else "")
        )
    return values


def _label_at(index: Any, position: int) -> Any:
    """Return a label as a Python object, which prints without NumPy's type."""
    return index[position : position + 1].tolist()[0]


def _labels(names: Any, times: Any, array: Array) -> Labels:
    return Labels.checked(None if is_default(names) else names, times, *array.shape[1:])

"""Observed values of a process, with NaN for what was not observed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._matching import is_default, is_table, locate_times, mismatch
from adaptedgeom.inputs.tables._roles import by_path, variable_then_time
from adaptedgeom.inputs.times._order import row_order


def read_path(values: Any, name: str, labels: Labels, shape: tuple[int, ...]) -> Array:
    """One path ``(T, d)``, from its first times or from a table of any of its entries."""
    if isinstance(values, Mapping):
        import pandas

        nested = any(np.ndim(each) or isinstance(each, Mapping) for each in values.values())
        columns = {key: pandas.Series(each, dtype=float) for key, each in values.items()}
        values = pandas.DataFrame(columns) if nested else pandas.Series(values)
    if is_table(values):
        return _read_table(values, name, labels, shape)
    array, (n_times, d) = real_array(values, name, gaps=True), shape
    array = array.reshape(-1, 1) if array.ndim == 1 and d == 1 else array
    if array.ndim != 2 or array.shape[1] != d or len(array) > n_times:
        raise ValueError(
            f"{name} has shape {array.shape}; give (n, {d}) for the first n <= {n_times} times, "
            "with NaN for what is not observed."
        )
    return np.vstack([array, np.full((n_times - len(array), d), np.nan)])


def read_observed_paths(paths: Any, labels: Labels, shape: tuple[int, ...]) -> tuple[Array, bool]:
    """Paths ``(n, T, d)``, and whether a single one was given."""
    n_times, d = shape
    if is_table(paths) and paths.ndim == 2:
        if paths.index.nlevels == 2:
            paths = list(by_path(paths).values())
        elif paths.columns.nlevels == 2 or (d == 1 and paths.shape[1] > 1):  # a row for each path
            paths = [row.rename(None) for _, row in paths.iterrows()]
    if is_table(paths) or isinstance(paths, Mapping):
        return read_path(paths, "paths", labels, shape)[None], True
    if isinstance(paths, list | tuple) and any(map(is_table, paths)):
        arrays = [read_path(each, f"paths[{k}]", labels, shape) for k, each in enumerate(paths)]
        return np.array(arrays), False
    array, forms = real_array(paths, "paths", copy=False, gaps=True), [shape, shape[: 1 + (d > 1)]]
    if array.shape[1:] not in forms and array.shape not in forms:
        raise ValueError(
            f"paths has shape {array.shape}; give (n_paths, {n_times}, {d}), or ({n_times}, {d}) "
            "for one path, with NaN for what is not observed."
        )
    return array.reshape(-1, n_times, d), array.shape in forms


def _read_table(table: Any, name: str, labels: Labels, shape: tuple[int, ...]) -> Array:
    n_times, d = shape
    names = labels.variable_names(d)
    if table.ndim == 1:
        if table.index.nlevels == 2:
            variable, time = variable_then_time(table.index, name, labels.names)
            table = table.set_axis([time, variable]).unstack()
        elif d > 1 and set(map(str, table.index)) <= set(names):  # one row of a frame
            table = table.to_frame(0 if table.name is None else table.name).T
        else:
            table = table.to_frame()
    values, result = real_array(table, name, gaps=True), np.full(shape, np.nan)
    texts = [str(column) for column in table.columns]
    if set(texts) <= set(names) and len(set(texts)) == len(texts):
        columns = [names.index(text) for text in texts]
    elif len(texts) == d and (d == 1 or labels.names is None or is_default(table.columns)):
        columns = list(range(d))
    else:
        raise mismatch(table.columns, names, name, "variables")
    result[_rows(table.index, name, labels.times, n_times)[:, None], columns] = values
    return result


def _rows(index: Any, name: str, times: Any, n_times: int) -> Array:
    if index.has_duplicates:
        raise ValueError(f"{name} repeats the time {index[index.duplicated()][0]}; keep one row.")
    if times is not None:
        rows = locate_times(index, times)
        numbered = type(index).__name__ == "RangeIndex" and is_default(index)
        if not numbered and (rows >= 0).all() and len(set(rows)) == len(rows):
            return rows
        if not is_default(index):
            stray = index[rows < 0] if (rows < 0).any() else index
            raise ValueError(
                f"{name} has the time {stray[0]}, which is not, or not alone, one of the "
                f"process's times, {times[0]} to {times[-1]}. Keep only rows of those times, or "
                "pass a plain array to go by position."
            )
    elif (
        index.dtype.kind in "iu"
        and not is_default(index)
        and 0 <= index.min() <= index.max() < n_times
    ):
        raise ValueError(
            f"the process has no times, so it is unclear whether the labels of {name} are "
            f"positions. If so, use with_labels(times=range({n_times})); if its rows are the "
            "first times, pass a plain array."
        )
    if len(index) > n_times:
        raise ValueError(
            f"{name} has {len(index)} rows; give at most {n_times}, one for each time."
        )
    return np.argsort(row_order(index, name))

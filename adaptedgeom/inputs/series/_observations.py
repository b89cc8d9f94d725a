"""Observed values of a process, with NaN for what was not observed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._labels import Labels, Quarterly
from adaptedgeom.inputs.labels._matching import (
    is_default,
    is_table,
    keys_and_values,
    locate_times,
    mismatch,
)
from adaptedgeom.inputs.series._training_noise import at_observed_times, is_by_training_time
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.tables._polars import values_from_polars
from adaptedgeom.inputs.tables._roles import by_path, variable_then_time
from adaptedgeom.inputs.times._default_index import (
    as_table,
    is_default_index,
    warn_if_meant_as_times,
)
from adaptedgeom.inputs.times._order import as_times, row_order
from adaptedgeom.inputs.times._spacing import first_skip


def read_path(values: Any, name: str, labels: Labels, shape: tuple[int, ...]) -> Array:
    """Read one path ``(T, d)``, from an array of its first times or a table of any entries."""
    values = values_from_polars(values)
    if isinstance(values, Mapping):
        import pandas

        if any(is_table(each) and each.ndim == 2 for each in values.values()):
            raise TypeError(
                f"{name} is a dict that holds a frame, but a dict is one path, by time or by "
                "variable. Give one frame for one path, or a list of frames for several."
            )
        nested = any(np.ndim(each) or isinstance(each, Mapping) for each in values.values())
        columns = {
            key: pandas.Series(as_table(each) if isinstance(each, Mapping) else each, dtype=float)
            for key, each in values.items()
        }
        if nested and any(isinstance(each, Quarterly) for each in labels.names or ()):
            # Months and quarters do not fit in one index.
            parts = [
                _read_table(c.to_frame(key), name, labels, shape) for key, c in columns.items()
            ]
            return np.fmax.reduce(parts)
        values = as_table(columns if nested else values)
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
    """Return paths ``(n, T, d)``, and whether a single one was given."""
    (n_times, d), paths = shape, values_from_polars(paths)
    if is_table(paths) and paths.ndim == 2:
        paths = without_blanks(paths, keep_rows=True, keep_columns=True)
        if paths.index.nlevels == 2:
            paths = list(by_path(paths).values())
        elif paths.columns.nlevels == 2 or (d == 1 and paths.shape[1] > 1):  # Rows are paths.
            paths = [row.rename(None) for _, row in paths.iterrows()]
    if is_table(paths) or isinstance(paths, Mapping):
        return read_path(paths, "paths", labels, shape)[None], True
    if isinstance(paths, list | tuple) and any(map(is_table, paths)):
        arrays = [read_path(each, f"paths[{k}]", labels, shape) for k, each in enumerate(paths)]
        return np.array(arrays), False
    array = real_array(paths, "paths", copy=False, gaps=True)
    if d == 1 and _lacks_variable_axis(array, n_times):
        array = array[..., None]
    if array.ndim not in (2, 3) or array.shape[-1] != d or array.shape[-2] > n_times:
        raise ValueError(
            f"paths has shape {np.shape(paths)}; give (n_paths, n, {d}), or (n, {d}) for one path, "
            f"for the first n <= {n_times} times, with NaN for what is not observed."
        )
    result = np.full((*array.shape[:-2], n_times, d), np.nan)
    result[..., : array.shape[-2], :] = array
    return result.reshape(-1, n_times, d), array.ndim == 2


def holds_tables(paths: Any) -> bool:
    """Whether paths are read by their labels."""
    paths = values_from_polars(paths)
    listed = isinstance(paths, list | tuple) and any(map(is_table, paths))
    return listed or is_table(paths) or isinstance(paths, Mapping)


def read_noise(noise: Any, labels: Labels, observed: Array, values: Any = None) -> Array:
    """Turn the variances ``noise`` of ``values`` into deviations ``(T, d)``, 0 if unobserved."""
    d = observed.shape[1]
    keys, entries = keys_and_values(noise)
    if keys is None:
        by_variable = np.shape(noise) in ((), (d,))
    else:  # The keys of a dict or a series may be variables or times.
        names = d > 1 or set(map(str, keys)) == set(labels.variable_names(d))
        by_variable = len(keys) == d and names and not any(map(np.ndim, entries))
    if d == 1 and is_by_training_time(noise):
        variances = at_observed_times(noise, labels.times, observed[:, 0])[:, None]
    elif by_variable:
        variances = np.tile(
            Axes(Labels(labels.names)).path(noise, "noise", 1, d), (len(observed), 1)
        )
    else:
        variances = read_path(noise, "noise", labels, observed.shape)
        if (by_row := _by_rows_of(values, noise, labels, observed.shape)) is not None:
            if np.isnan(variances[observed]).any():
                variances = by_row
            elif (variances != by_row)[observed].any():
                warn(
                    "noise is a plain array, so it goes by the order of the process's times and "
                    "variables, but the table of values has another order. If noise follows the "
                    "table, give it the same labels.",
                    UserWarning,
                )
    if (faulty := observed & ~(variances >= 0)).any():
        t, i = np.argwhere(faulty)[0]
        fault = "missing" if np.isnan(variances[t, i]) else f"negative ({variances[t, i]:g})"
        raise ValueError(
            f"noise is {fault} for {labels.describe(d, t, i)}; give a variance of at least 0 for "
            "each observed entry."
        )
    return np.sqrt(np.where(observed, variances, 0.0))


def _by_rows_of(values: Any, noise: Any, labels: Labels, shape: tuple[int, ...]) -> Array | None:
    """Read a plain array as the entries of a table of values, or return ``None`` if it is not."""
    if not is_table(values) or holds_tables(noise) or len(values) != len(noise):
        return None
    if values.size != np.size(noise) or values.index.nlevels > 1:
        return None
    # The entries that are not observed stay empty, so the table is read as the values were.
    observed = values.notna()
    variances = real_array(noise, "noise", gaps=True).reshape(values.shape)
    table = observed.astype(float).where(observed) * variances
    return read_path(table, "noise", labels, shape)


def _lacks_variable_axis(array: Array, n_times: int) -> bool:
    """Whether the values of one variable come without an axis for the variables.

    A single column counts as that axis, unless the process has only one time.
    """
    if array.ndim == 2 and array.shape[1] == 1:
        return n_times == 1 and len(array) > 1
    return array.ndim in (1, 2)


def _read_table(table: Any, name: str, labels: Labels, shape: tuple[int, ...]) -> Array:
    """Put a table's values into a path ``(T, d)`` by their labels, with NaN for the rest."""
    n_times, d = shape
    names = labels.variable_names(d)
    table = without_blanks(table, keep_rows=True, keep_columns=True)
    if table.ndim == 1:
        table = _series_as_frame(table, name, labels, d)
    if table.shape[1] != d:  # With d columns, even an empty one may count by its position.
        table = without_blanks(table, keep_rows=True)
    values, result = real_array(table, name, gaps=True), np.full(shape, np.nan)
    columns = variable_positions(table.columns, name, labels, d)
    if labels.times is None or is_default_index(table.index, labels.times):
        if labels.times is not None:
            warn_if_meant_as_times(table.index, labels.times, name)
        result[_first_rows(table.index, name, n_times)[:, None], columns] = values
        return result
    for column, series in zip(columns, values.T):
        observed = ~np.isnan(series)
        index = table.index[observed]
        if isinstance(names[column], Quarterly):
            index = _in_last_months(index)
        if observed.any():
            result[_labelled_rows(index, name, labels.times), column] = series[observed]
    return result


def _series_as_frame(series: Any, name: str, labels: Labels, d: int) -> Any:
    """Return a frame from a series by (variable, time) pairs, by variable, or by time."""
    if series.index.nlevels == 2:
        variable, time = variable_then_time(series.index, name, labels.names)
        return series.set_axis([time, variable]).unstack()
    if d > 1 and set(map(str, series.index)) <= set(labels.variable_names(d)):
        return series.to_frame().T  # It is one row. Without a name, it gets the default index.
    return series.to_frame()


def variable_positions(columns: Any, name: str, labels: Labels, d: int) -> list[int]:
    """Return the variable of each column, by name if the names match and else by position."""
    names, texts = labels.variable_names(d), [str(column) for column in columns]
    if set(texts) <= set(names) and len(set(texts)) == len(texts):
        return [names.index(text) for text in texts]
    if len(texts) == d and (d == 1 or labels.names is None or is_default(columns)):
        return list(range(d))
    raise mismatch(columns, names, name, "variables")


def _in_last_months(index: Any) -> Any:
    """The last month of each quarter, which is given by name or by any date in it."""
    times = as_times(index)
    if times.dtype.kind == "M":
        times = times.tz_localize(None).to_period("Q")
    quarters = times.inferred_type == "period" and times.freqstr.startswith("Q")
    return times.asfreq("M", "end") if quarters and times.is_unique else index


def _check_distinct(index: Any, name: str) -> None:
    if index.has_duplicates:
        raise ValueError(f"{name} repeats the time {index[index.duplicated()][0]}; keep one row.")


def _labelled_rows(index: Any, name: str, times: Any) -> Array:
    """The position of each row's label among the times of the process."""
    _check_distinct(index, name)
    rows = locate_times(index, times)
    if (rows < 0).any() or len(set(rows)) < len(rows):
        raise _unmatched_time_error(index, rows, name, times)
    return rows


def _first_rows(index: Any, name: str, n_times: int) -> Array:
    """The position in time of each row, where the rows are the first times of the process."""
    _check_distinct(index, name)
    # The labels 0, 1, 2, ... give the same rows whether they are positions or not.
    if (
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
    order = row_order(index, name)
    if (skip := first_skip(index[order])) is not None:
        raise ValueError(
            f"the labels of {name} skip from {index[order][skip]} to {index[order][skip + 1]}, but "
            "the process has no times to place them on. Give it some with with_labels(times=...), "
            "or pass a plain array of the first times, with NaN for those that are skipped."
        )
    return np.argsort(order)


def _unmatched_time_error(index: Any, rows: Array, name: str, times: Any) -> ValueError:
    if (rows < 0).any():
        return ValueError(
            f"{name} has the time {index[rows < 0][0]}, which is not one of the process's times, "
            f"{times[0]} to {times[-1]}. Keep only rows of those times, or pass a plain array to "
            "go by position."
        )
    repeated = np.bincount(rows).argmax()
    first, second = index[rows == repeated][:2]
    return ValueError(
        f"{name} has the times {first} and {second}, which both fall in the process's time "
        f"{times[repeated]}. Resample it to one row for each time."
    )

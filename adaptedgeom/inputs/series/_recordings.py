"""Recorded series, as arrays with a row for each time."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom._exceptions import warn
from adaptedgeom._limits import check_dense_size
from adaptedgeom.inputs.labels._axes import Axes
from adaptedgeom.inputs.labels._matching import is_default, is_table
from adaptedgeom.inputs.tables._blanks import without_blanks
from adaptedgeom.inputs.tables._frames import saved_index
from adaptedgeom.inputs.tables._polars import values_from_polars
from adaptedgeom.inputs.tables._roles import time_column
from adaptedgeom.inputs.times._default_index import is_default_index
from adaptedgeom.inputs.times._order import (
    is_dated,
    row_order,
    without_categories,
    without_constant_levels,
)
from adaptedgeom.inputs.times._spacing import GAP_RATIO, frequency_of, lattice_positions

#: A gap in the index counts for at most this many times the rows given, which bounds the memory.
_LONGEST_GAP = 100


def as_recording(table: Any, *, keep_columns: bool = False) -> Any:
    """Return a frame with a column for each channel, and its times as its index.

    With ``keep_columns``, a labelled channel stays although it has no values.
    """
    frame = table if table.ndim == 2 else table.to_frame()
    frame = without_blanks(frame, keep_rows=True, keep_columns=keep_columns)
    if not is_default(frame.index):
        return frame
    filled = without_blanks(frame, keep_columns=keep_columns)
    column = time_column(filled)
    # Beside an index that someone chose, numbers are a channel. Dates and text can never be one.
    if column is None or (filled[column].dtype.kind in "fiu" and not is_default_index(frame.index)):
        return frame
    frame = filled.drop(columns=saved_index(filled)).set_index(column)
    return frame.sort_index() if frame.index.dtype.kind in "fiu" else frame


def read_recording(series: Any, name: str, axes: Axes) -> Array:
    """Read one series ``(T, d)`` in the order of time and of ``axes``, without its missing ends.

    Missing values are NaN, and so are the times that a table's index leaves out.
    """
    series, index = values_from_polars(series), None
    if is_table(series):
        series = as_recording(series)
        if hasattr(series.index, "levels"):
            series = series.set_axis(without_constant_levels(series.index))
        for column, dtype in series.dtypes.items():
            if dtype.kind not in "fiub":
                raise ValueError(
                    f"column {column!r} of {name} holds {dtype}, not real numbers. Convert or drop "
                    "it; if it holds the times, make it the index."
                )
        check_distinct_dates(series.index, name)
        rows, columns = row_order(series.index, name), axes.variables(series.columns, name)
        if (np.diff(rows) < 0).any() or (np.diff(columns) < 0).any():
            series = series.iloc[rows, columns]
        index = without_categories(series.index)
    array = real_array(series, name, copy=False, gaps=True)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{name} has shape {array.shape}; give (T,), or (T, d) for d channels.")
    array = array.reshape(len(array), -1)
    missing = np.isnan(array)
    recorded = np.flatnonzero(~missing.all(axis=1))
    if len(recorded) < 2:
        raise ValueError(f"{name} has {len(recorded)} recorded times; give at least two.")
    span = slice(recorded[0], recorded[-1] + 1)
    if index is None or getattr(index, "step", None):  # A range has no gaps.
        return array[span]
    if (positions := lattice_positions(index[span])) is None:
        _warn_if_uneven(index[span], name)
        return array[span]
    return _with_gaps(array[span], np.diff(positions), name)


def check_distinct_dates(index: Any, name: str) -> None:
    """Refuse a date that has several rows. Other labels may repeat, and are then no times."""
    if is_dated(index) and index.has_duplicates:
        repeat = index[index.duplicated()][0]
        raise ValueError(f"{name} repeats the time {repeat}; give one row for each time.")


def _with_gaps(rows: Array, steps: Array, name: str) -> Array:
    """Insert rows of NaN wherever consecutive rows are more than one step apart."""
    if steps.max() == 1:
        return rows
    positions = np.cumsum(np.minimum([0, *steps], _LONGEST_GAP * len(rows))).astype(int)
    shape = (int(positions[-1]) + 1, rows.shape[1])
    check_dense_size(f"{name} with its gaps", shape, "Pass its stretches as separate series")
    result = np.full(shape, np.nan)
    result[positions] = rows
    return result


def _warn_if_uneven(index: Any, name: str) -> None:
    if hasattr(index, "asi8") and index.dtype.kind != "i":
        steps = np.diff(index.asi8)
        if len(index) < 3 or frequency_of(index):
            return
    elif index.dtype.kind in "fiu":
        steps = np.diff(index.to_numpy(dtype=float))
    else:
        return
    if steps.min() > 0 and steps.max() > GAP_RATIO * np.median(steps):
        warn(
            f"{name} has a gap in its index after {index[steps.argmax()]}, and its times keep to "
            "no even grid, so its rows are taken as evenly spaced. Resample it or, if that is "
            "intended, pass to_numpy().",
            UserWarning,
        )

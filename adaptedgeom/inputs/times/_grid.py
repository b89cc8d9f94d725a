"""The times at which a kernel is read, as numbers."""

import contextlib
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.inputs.times._order import as_times, is_dated, without_categories


def as_dates(times: Any, *, text: bool = False) -> Any:
    """A pandas index if the times are dates, periods or durations, and otherwise ``None``.

    Where dates are expected, ``text`` also reads what is not in ISO form, such as "2015".
    """
    if np.asarray(times).dtype.kind not in "MmOU":
        return None
    import pandas

    if np.ndim(times) == 2 and np.shape(times)[1] == 1:
        times = times.iloc[:, 0] if is_table(times) else np.asarray(times)[:, 0]
    index = without_categories(pandas.Index(times)) if np.ndim(times) == 1 else None
    if index is not None and index.inferred_type == "string":
        index = as_times(index)
    # 1/2/2020 is left alone, since it is read in two ways.
    if (
        text
        and index is not None
        and index.inferred_type == "string"
        and not index.str.match(r"\s*\d\d?[/.-]\d\d?[/.-]").any()
    ):
        with contextlib.suppress(ValueError):
            index = pandas.DatetimeIndex([pandas.Timestamp(label) for label in index])
    return index if index is not None and (is_dated(index) or index.dtype.kind == "m") else None


def days_since(values: Any, origin: Any, name: str) -> Array:
    """Count the days from an origin to each date. Text may name periods of the origin's kind."""
    import pandas

    if isinstance(origin, pandas.Period):
        values = [_as_period(value, origin) for value in values]
    parts = [as_dates(values, text=True)]
    if parts[0] is None and len(values) > 1:  # The values may be of several kinds of date.
        parts = [as_dates([value], text=True) for value in values]
    if any(part is None for part in parts):
        raise TypeError(
            f"{name} must be a date, as the others are, or its text, such as '2020-01-31'; got "
            f"{next(iter(values), None)!r}."
        )
    return np.concatenate([_elapsed(part, "D", origin, name) for part in parts])


def _as_period(value: Any, like: Any) -> Any:
    """Read text as a year or a quarter of the same fiscal calendar as the period ``like``."""
    with contextlib.suppress(ValueError):
        if isinstance(value, str) and type(like)(value).freqstr[0] == like.freqstr[0] in "AYQ":
            return type(like)(value, like.freq)
    return value


def as_numbers(times: Any, unit: Any, origin: Any, name: str) -> Array:
    """Times in any order as a vector of numbers. Dates count ``unit`` from ``origin``."""
    dates = as_dates(times)
    if dates is None:
        if unit is not None or origin is not None:
            raise ValueError("unit= and origin= are for dates, but times holds numbers; omit them.")
        grid = real_array(times, name)
    else:
        grid = _elapsed(dates, unit, origin, name)
    if grid.ndim == 2 and grid.shape[1] == 1:
        grid = grid[:, 0]
    if grid.ndim != 1 or not grid.size:
        raise ValueError(f"{name} has shape {grid.shape}; give a non-empty vector of times.")
    return grid


def read_grid(times: Any, unit: Any, origin: Any, name: str = "times") -> tuple[Array, Any]:
    """Strictly increasing numbers, and their labels. Dates count ``unit`` from ``origin``."""
    dates = as_dates(times)
    grid = as_numbers(times if dates is None else dates, unit, origin, name)
    backwards = np.flatnonzero(np.diff(grid) <= 0)
    if backwards.size:
        i = backwards[0] + 1
        fault = "repeats the one before" if grid[i] == grid[i - 1] else "is not sorted"
        raise ValueError(
            f"{name}[{i}] = {f'{grid[i]:g}' if dates is None else dates[i]} {fault}; "
            f"give strictly increasing {name}."
        )
    return grid, grid if dates is None else dates


def _elapsed(dates: Any, unit: Any, origin: Any, name: str) -> Array:
    """Return the time from ``origin`` to each date, in multiples of ``unit``."""
    import pandas

    if dates.hasnans or not len(dates):
        raise ValueError(f"{name} is empty or has a missing date; fill it in.")
    try:
        if str(unit).endswith("MS"):  # It is the code of months, which pandas reads as "ms" here.
            raise ValueError
        step = pandas.Timedelta(f"1{unit}" if isinstance(unit, str) and unit.isalpha() else unit)
        if isinstance(unit, int | float) or not step > pandas.Timedelta(0):
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(
            f"unit must be a fixed length of time, such as 'D', '15min' or '365.25D', got "
            f"{unit!r}; give the one that the kernel counts in."
        ) from None
    if dates.dtype.kind == "m":
        return np.asarray((dates - pandas.Timedelta(origin or 0)) / step, dtype=float)
    stamps = dates.to_timestamp() if hasattr(dates, "to_timestamp") else pandas.to_datetime(dates)
    try:
        start = origin.to_timestamp() if isinstance(origin, pandas.Period) else origin
        start = stamps[0] if start is None else pandas.Timestamp(start)
        start = start.tz_localize(stamps.tz) if start.tz is None else start
        return real_array((stamps - start) / step, "origin")
    except (TypeError, ValueError):
        raise ValueError(
            f"origin must be a date, with a time zone only if times has one, got {origin!r}."
        ) from None


def evenly_between(ends: Any, count: int) -> Any:
    """Numbers or dates in even steps, from the first of ``ends`` to the last."""
    dates = as_dates(ends)
    if dates is None:
        return np.linspace(ends[0], ends[-1], count)
    dates = dates.to_timestamp() if hasattr(dates, "to_timestamp") else dates
    return type(dates)([dates[0] + (dates[-1] - dates[0]) * k / (count - 1) for k in range(count)])

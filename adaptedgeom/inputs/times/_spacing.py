"""Evenly spaced times: where labels lie on their grid, and how that grid goes on."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.times._order import as_times, is_dated

#: How far a label may be from its grid, in steps. Months as years with two decimals need 0.06.
OFF_GRID = 0.1
#: At least this share of the steps must be single ones, so one stray time makes no finer grid.
_USUAL_STEPS = 0.1
#: A clock may be off by this share of a step, and its errors add up like a random walk's.
_JITTER = 0.25


def ticks(index: Any) -> Array | None:
    """Increasing labels as numbers that are evenly spaced if their times are; else ``None``.

    Dates count in months or in working days where they keep to those.
    """
    index = as_times(index)
    if index.nlevels > 1 or index.hasnans:
        return None
    if index.inferred_type == "period" or index.dtype.kind == "m":
        return np.asarray(index.asi8 - index.asi8[0], dtype=float)
    if index.dtype.kind == "M":
        return date_ticks(index)[0]
    return np.asarray(index, dtype=float) if index.dtype.kind in "fiu" else None


def first_skip(index: Any) -> int | None:
    """The position of a label after which times are left out, if there is one."""
    numbers = ticks(index) if len(index) > 1 else None
    if numbers is None or (is_dated(index) and getattr(index, "inferred_freq", None)):
        return None
    steps = np.diff(numbers)
    # Periods state their own length, and so do two whole numbers, for want of a third.
    counted = as_times(index).inferred_type == "period" or (
        len(index) == 2 and not is_dated(index) and numbers[0] > 0 and not (numbers % 1).any()
    )
    step = getattr(getattr(index, "freq", None), "n", 1) if counted else steps.min()
    longer = steps > 1.5 * step  # nearer to two steps than to one
    return int(longer.argmax()) if longer.any() else None


def lattice_positions(index: Any) -> Array | None:
    """The place of each label on an even grid, of which some times may be left out.

    ``None`` if the labels are no times, or if they keep to no grid.
    """
    numbers = ticks(index)
    if numbers is None or (is_dated(index) and getattr(index, "inferred_freq", None)):
        return None
    steps = np.diff(numbers)
    if steps.min() <= 0:
        return None
    shortest = np.quantile(steps, _USUAL_STEPS, method="lower")
    multiples = steps / np.median(steps[steps < 1.5 * shortest])
    counts = np.maximum(np.rint(multiples), 1)
    if (np.abs(multiples - counts) > _JITTER * np.sqrt(counts)).any():
        return None
    return np.concatenate([[0], np.cumsum(counts)])


def continued(index: Any, count: int) -> Any:
    """The next ``count`` labels of an evenly spaced index, or ``None`` for any other."""
    import pandas

    index, ahead = as_times(index), np.arange(1, count + 1)
    numbers = ticks(index) if len(index) > 1 else None
    if numbers is None:
        return None
    step = (numbers[-1] - numbers[0]) / (len(index) - 1)
    errors = numbers - numbers[0] - step * np.arange(len(index))
    if not step > 0 or np.abs(errors).max() > OFF_GRID * step:
        return None
    if index.dtype.kind == "f":
        return pandas.Index(numbers[-1] + step * ahead, name=index.name)
    if index.dtype.kind == "M":
        offset = date_ticks(index)[1]
        offset = (
            pandas.Timedelta(round(step), index.unit) if offset is None else offset * round(step)
        )
        return pandas.Index([index[-1] + offset * int(k) for k in ahead], name=index.name)
    return pandas.Index(
        [index[-1] + (index[-1] - index[-2]) * int(k) for k in ahead], name=index.name
    )


def date_ticks(dates: Any) -> tuple[Array, Any]:
    """The numbers, and the calendar's offset that counts as 1; ``None`` for elapsed time."""
    import pandas

    local = dates.tz_localize(None)
    days = local.normalize()
    if (local - days == (local - days)[0]).all():
        months = np.asarray(12 * local.year + local.month, dtype=float)
        if local.is_month_end.all():
            return months, pandas.offsets.MonthEnd()
        if (local.day == local.day[0]).all():
            return months, pandas.DateOffset(months=1)
        plain_days = days.to_numpy().astype("M8[D]")
        if (local.dayofweek < 5).all() and (np.diff(plain_days).astype(int) % 7).any():
            return np.busday_count(plain_days[0], plain_days).astype(float), pandas.offsets.BDay()
        return plain_days.astype(float), pandas.DateOffset(days=1)
    return np.asarray(dates.asi8 - dates.asi8[0], dtype=float), None

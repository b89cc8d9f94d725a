"""Evenly spaced times: where labels lie on their grid, and how that grid goes on."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.times._calendar import as_dates_if_clear, from_calendar_codes
from adaptedgeom.inputs.times._order import as_times, is_dated

#: A label may be this many steps off its grid. Months as years with two decimals need 0.06.
OFF_GRID = 0.1
#: A difference above this many steps is nearer to two steps than to one, so it is a gap.
GAP_RATIO = 1.5
#: This quantile of the differences counts as one step, so one stray time makes no finer grid.
_STEP_QUANTILE = 0.1
#: A clock may be off by this fraction of a step, and its errors add up like a random walk's.
_JITTER = 0.25


def ticks(index: Any) -> Array | None:
    """Turn increasing labels into numbers that are evenly spaced if their times are.

    Dates count in months or in working days where they keep to those. Labels that are no times give
    ``None``.
    """
    index = as_times(index)
    if index.nlevels > 1 or index.hasnans:
        return None
    if index.inferred_type == "period" or index.dtype.kind == "m":
        return np.asarray(index.asi8 - index.asi8[0], dtype=float)
    if index.dtype.kind == "M":
        return date_ticks(index)[0]
    return np.asarray(index, dtype=float) if index.dtype.kind in "fiu" else None


def frequency_of(index: Any) -> Any:
    """The frequency of dates or durations that skip none of its steps, or ``None``."""
    import pandas

    if not isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex):
        return None
    # This gives an offset in every version of pandas, whereas ``inferred_freq`` changes its type.
    frequency = type(index)(type(index)(index, freq=None), freq="infer").freq
    if isinstance(frequency, pandas.offsets.WeekOfMonth):  # It is inferred across skipped months.
        whole = pandas.date_range(index[0], periods=len(index), freq=frequency)
        return frequency if whole[-1] == index[-1] else None
    return frequency


def first_skip(index: Any) -> int | None:
    """The position of a label after which times are left out, if there is one."""
    numbers = ticks(from_calendar_codes(index)) if len(index) > 1 else None
    if numbers is None or (is_dated(index) and frequency_of(index)):
        return None
    steps = np.diff(numbers)
    # Periods state their own length. Two whole numbers show no spacing, so their step is 1.
    has_known_step = as_times(index).inferred_type == "period" or (
        len(index) == 2 and not is_dated(index) and numbers[0] > 0 and not (numbers % 1).any()
    )
    step = getattr(getattr(index, "freq", None), "n", 1) if has_known_step else steps.min()
    longer = steps > GAP_RATIO * step
    return int(longer.argmax()) if longer.any() else None


def lattice_positions(index: Any) -> Array | None:
    """Return each label's position on an even grid, of which some times may be left out.

    Return ``None`` if the labels are no times, or if they keep to no grid.
    """
    index = as_dates_if_clear(from_calendar_codes(index))
    numbers = ticks(index)
    if numbers is None or (is_dated(index) and frequency_of(index)):
        return None
    steps = np.diff(numbers)
    if steps.min() <= 0:
        return None
    multiples = steps / np.median(_single_steps(steps))
    counts = np.maximum(np.rint(multiples), 1)
    if (np.abs(multiples - counts) > _JITTER * np.sqrt(counts)).any():
        return None
    return np.concatenate([[0], np.cumsum(counts)])


def sampling_step(index: Any) -> Any:
    """The usual time from one label to the next, in any order of the labels and apart from gaps.

    It is a duration for dates, periods and durations, and a float for numbers. Labels that are no
    times, or that keep to no grid, give ``None``.
    """
    import pandas

    index = as_dates_if_clear(from_calendar_codes(index))
    if len(index) < 2 or ticks(index) is None:
        return None
    index = index.sort_values()
    if not frequency_of(index) and lattice_positions(index) is None:
        return None
    if index.dtype.kind in "fiu":
        return float(_single_steps(np.diff(index.to_numpy(dtype=float))).mean())
    if isinstance(index, pandas.PeriodIndex):
        # Periods may lie outside the range of pandas' dates, so only their length is converted.
        first = pandas.Period("2001-01-01", index.freq.base)
        length = (first + 1).start_time - first.start_time
        return length * _single_steps(np.diff(index.asi8)).mean()
    return pandas.Timedelta(round(_single_steps(np.diff(index.asi8)).mean()), index.unit)


def _single_steps(steps: Array) -> Array:
    """Those differences of increasing times that are no gaps."""
    return steps[steps < GAP_RATIO * np.quantile(steps, _STEP_QUANTILE, method="lower")]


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
    """Return the :func:`ticks` of dates, and the calendar offset that counts as one tick.

    The offset is ``None`` if the ticks measure elapsed time.
    """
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
        if (offset := _monthly_weekday(days)) is not None:
            return months, offset
        if (local.day_of_week < 5).all() and (np.diff(plain_days).astype(int) % 7).any():
            return np.busday_count(plain_days[0], plain_days).astype(float), pandas.offsets.BDay()
        return plain_days.astype(float), pandas.DateOffset(days=1)
    return np.asarray(dates.asi8 - dates.asi8[0], dtype=float), None


def _monthly_weekday(days: Any) -> Any:
    """The offset of days such as each month's third Friday or last working day, or ``None``."""
    from pandas import offsets

    if len(days) < 3 or not np.ptp(np.diff(days.asi8)):  # Even steps need no calendar.
        return None
    candidates = [offsets.BMonthEnd(), offsets.BMonthBegin()]
    if (week := (days[0].day - 1) // 7) < 4:
        candidates.append(offsets.WeekOfMonth(week=week, weekday=days[0].day_of_week))
    return next((each for each in candidates if all(map(each.is_on_offset, days))), None)

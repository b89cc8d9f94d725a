"""Labels that name a date or a period of the calendar in another form, as pandas' own."""

import datetime
import re
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.times._order import as_times
from adaptedgeom.inputs.times._text import readings

#: Numbers from this one on may be years. pandas' dates in nanoseconds start in 1677.
_FIRST_YEAR = 1700
#: Numbers up to this one may be years. pandas' dates in nanoseconds end in 2262.
_LAST_YEAR = 2199
#: The most quarters, months and weeks that a year has, by their initials.
_PARTS_OF_A_YEAR = {"q": 4, "m": 12, "w": 53}
#: A year and a numbered part of it, in either order, such as "2020-W07" or "Q1 2020".
_YEAR_AND_PART = (
    re.compile(r"(?P<year>\d{4})[-/:_ ]?(?P<unit>[qmw])(?P<part>\d\d?)"),
    re.compile(r"(?P<unit>[qmw])(?P<part>\d\d?)[-/:_ ](?P<year>\d{4})"),
)


def as_dates_if_clear(index: Any) -> Any:
    """Act like :func:`as_times`, and also convert text such as "Jan 2020" that has one reading."""
    import pandas

    index = as_times(index)
    if index.inferred_type == "string" and not index.hasnans:
        found = readings(list(index))
        if len(found) == 1 and found[0].dated:
            days = np.array(found[0].keys) - pandas.Timestamp(0).toordinal()
            seconds = np.rint(86400 * days).astype(np.int64)
            return pandas.to_datetime(seconds, unit="s").rename(index.name)
    return index


def from_calendar_codes(index: Any) -> Any:
    """Convert increasing codes such as 201912, "Q1 2020" or (2020, 12) to periods or dates.

    Any other index comes back as it is.
    """
    if len(index) < 3:
        return index
    if index.nlevels > 1:
        converted = _from_levels(index)
    elif index.hasnans:
        return index
    elif index.inferred_type == "string":
        converted = _from_text(index)
    else:
        converted = _from_numbers(index)
    if converted is None or not (converted.is_monotonic_increasing and converted.is_unique):
        return index
    return converted.rename(index.name)


def _from_numbers(index: Any) -> Any:
    """Read 20194, 201912 and 20191231. Evenly spaced codes need no conversion."""
    import pandas

    if index.dtype.kind not in "iu":
        return None
    codes = np.asarray(index, dtype=np.int64)
    if not np.ptp(np.diff(codes)):
        return None
    for scale, unit in (10, "q"), (100, "m"):
        years, parts = np.divmod(codes, scale)
        if np.ptp(years) and (periods := _periods(years, parts, unit)) is not None:
            return periods
    if not are_years(codes // 10_000):
        return None
    dates = pandas.to_datetime(index.astype(str), format="%Y%m%d", errors="coerce")
    return None if dates.hasnans else dates


def _from_text(index: Any) -> Any:
    for pattern in _YEAR_AND_PART:
        matches = [pattern.fullmatch(label.strip().lower()) for label in index]
        fields = [(int(each["year"]), int(each["part"]), each["unit"]) for each in matches if each]
        if len(fields) == len(index) and len({unit for _, _, unit in fields}) == 1:
            years, parts, units = zip(*fields)
            return _periods(np.array(years), np.array(parts), units[0])
    return None


def _from_levels(index: Any) -> Any:
    """Read a year and a part of it, whose unit is told by its name or by its largest value."""
    levels = [np.asarray(index.get_level_values(i)) for i in range(index.nlevels)]
    if len(levels) != 2 or any(level.dtype.kind not in "iu" for level in levels):
        return None
    years, parts = levels
    named = {"quarter": "q", "month": "m", "week": "w"}.get(str(index.names[1]).lower())
    unit = named or {4: "q", 12: "m"}.get(parts.max())
    return None if unit is None else _periods(years, parts, unit)


def _periods(years: Array, parts: Array, unit: str) -> Any:
    """Return these quarters, months or ISO weeks, or ``None`` if there are no such."""
    import pandas

    count = _PARTS_OF_A_YEAR[unit]
    if not (are_years(years) and parts.min() >= 1 and parts.max() <= count):
        return None
    if unit == "w":
        try:
            mondays = [datetime.date.fromisocalendar(y, w, 1) for y, w in zip(years, parts)]
        except ValueError:  # The year has no 53rd week.
            return None
        return pandas.DatetimeIndex(mondays).to_period("W")
    ordinals = count * (years.astype(np.int64) - 1970) + parts - 1
    dtype = pandas.PeriodDtype(unit.upper())
    return pandas.PeriodIndex(pandas.arrays.PeriodArray(ordinals.astype(np.int64), dtype=dtype))


def are_years(numbers: Array) -> bool:
    """Whether all these numbers may be years."""
    return bool(numbers.min() >= _FIRST_YEAR and numbers.max() <= _LAST_YEAR)

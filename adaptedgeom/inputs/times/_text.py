"""What text such as "Jan", "t10", "9:30" or "1/2/2020" can mean as times."""

import datetime
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
#: These are the lengths in days of the units in labels such as "3M" and "10Y".
_DAYS_IN = {"second": 1 / 86400, "min": 1 / 1440, "hour": 1 / 24, "hr": 1 / 24, "day": 1.0}
_DAYS_IN |= {"week": 7.0, "wk": 7.0, "month": 30.4375, "year": 365.25, "yr": 365.25}
#: This matches a time of day, such as "9:30", "T09:30:15" or "9 pm".
_CLOCK = re.compile(r"t?(\d{1,2})(?::(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?|\s*([ap]m))\b")
#: This matches a date without a year, such as "24.12", "1.2.", "1/2" or "12-24".
_DAY_AND_MONTH = re.compile(r"\d\d\.\d\d|\d{1,2}\.\d{1,2}\.|\d{1,2}/\d{1,2}|\d\d-\d\d")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_YEAR = re.compile(r"(1[5-9]|2[01])\d\d")


class Reading(NamedTuple):
    """One meaning of the labels, as a key to sort each by."""

    keys: list[Any]
    #: Labels that come round again, such as months, do so after this many units of the keys.
    period: float | None = None
    #: This is the text around the number, in labels such as "t10".
    stem: str | None = None
    #: This says whether the keys are days, as ``datetime.date.toordinal`` counts them.
    dated: bool = False


def readings(labels: Sequence[str]) -> list[Reading]:
    """List every way to read all the labels as distinct times. Unknown words have none."""
    texts = [label.strip().lower() for label in labels]
    found = list(_as_iso_dates(labels)) or list(_as_calendar(texts))
    if not any(_distinct(reading) and not reading.period for reading in found):
        found += list(_as_numbers(texts))
    found = [reading for reading in found if _distinct(reading)]
    return found or [r for r in (*_as_durations(texts), *_as_numbered(texts)) if _distinct(r)][:1]


def _distinct(reading: Reading) -> bool:
    return len(set(reading.keys)) == len(reading.keys)


def _as_iso_dates(labels: Sequence[str]) -> Iterator[Reading]:
    if all(re.match(r"\s*\d{4}-\d\d-\d\d", label) for label in labels):
        import pandas

        stripped = [label.strip() for label in labels]
        dates = pandas.to_datetime(stripped, format="ISO8601", utc=True, errors="coerce")
        if not dates.hasnans:
            yield Reading(list(dates))


def _as_numbers(texts: list[str]) -> Iterator[Reading]:
    if all(re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?", text) for text in texts):
        yield Reading([float(text.replace(",", ".")) for text in texts])


def _as_durations(texts: list[str]) -> Iterator[Reading]:
    """Read tenors such as "3M" and "10Y"."""
    keys, units = [], set()
    for text in texts:
        match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([a-z]+?)s?", text)
        unit = {"m": "month"}.get(match[2], match[2]) if match else "?"
        lengths = [days for name, days in _DAYS_IN.items() if name.startswith(unit)]
        if not match or not lengths:
            return
        keys.append(float(match[1]) * lengths[0])
        units.add(match[2])
    if len(units) > 1 and not ("m" in units and units & {"h", "s"}):  # "m" may be minutes.
        yield Reading(keys)


def _as_numbered(texts: list[str]) -> Iterator[Reading]:
    """Read labels that differ only in their numbers. A year, if there is one, counts first."""
    offsets = [re.fullmatch(r"([a-z]+)\s*(?:([-+]?)\s*(\d+))?", text) for text in texts]
    parts = [match.groups("") for match in offsets if match]
    if len(parts) == len(texts) and len({stem for stem, _, _ in parts}) == 1:
        signs = {sign for _, sign, _ in parts}
        if len(signs) > 1:  # The labels are like t-1, t and t+1.
            yield Reading([int(sign + (digits or "0")) for _, sign, digits in parts])
    for pattern in _NUMBER, re.compile(r"\d+"):
        stems = {pattern.sub("#", text) for text in texts}
        fields = list(zip(*map(pattern.findall, texts)))
        if len(stems) == 1 and fields:
            fields.sort(key=lambda field: not all(map(_YEAR.fullmatch, field)))
            dated = all(map(_YEAR.fullmatch, fields[0]))
            keys = [tuple(map(float, numbers)) for numbers in zip(*fields)]
            yield Reading(keys, stem=None if dated else stems.pop())


def _as_calendar(texts: list[str]) -> Iterator[Reading]:
    """Read dates in any order of their fields, months, weekdays and times of day."""
    candidates = [days_by_layout(text) for text in texts]
    layouts = set.intersection(*map(set, candidates))
    for layout in likely_layouts(layouts, texts):
        period = {"m": 12, "w": 7, "": 1, "md": 366, "dm": 366}.get(layout)
        yield Reading([meanings[layout] for meanings in candidates], period, dated="y" in layout)


def likely_layouts(layouts: Collection[str], texts: Sequence[str]) -> list[str]:
    """Drop the layouts that fit the texts, but that nobody writes in that way."""
    if "dmy" in layouts and all("." in text for text in texts):  # No country writes m.d.y.
        return ["dmy"]
    return sorted(layouts)


def days_by_layout(text: str) -> dict[str, float]:
    """Return the label's sort key in each layout that it fits, such as "dmy" for day, month, year.

    With a year in the layout, the key is the ordinal of the day plus the fraction of it gone by.
    The layouts "m", "w" and "" are a month, a weekday and a time of day alone.
    """
    text = text.strip().lower()
    day_fraction = 0.0
    if clock := _CLOCK.search(text):
        day_fraction = _fraction_of_day(clock)
        text = text[: clock.start()] + text[clock.end() :]
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    months, weekdays = (
        [n for word in words if (n := _number_of(word, names))] for names in (_MONTHS, _WEEKDAYS)
    )
    numbers = re.findall(r"\d+", text)
    if len(months) > 1 or len(words) > len(months) + len(weekdays):
        return {}
    if not numbers:
        if months or weekdays:
            return {"m": months[0]} if months else {"w": weekdays[0] + day_fraction}
        return {"": day_fraction} if clock else {}
    if months:
        numbers.insert(0, str(months[0]))
    layouts = _possible_layouts(text, numbers, has_month_name=bool(months))
    days = {layout: _ordinal(dict(zip(layout, numbers))) for layout in layouts}
    return {layout: day + day_fraction for layout, day in days.items() if day is not None}


def _fraction_of_day(clock: re.Match[str]) -> float:
    hour, am_or_pm = int(clock[1]), clock[4] or clock[5]
    hour = hour % 12 + 12 * (am_or_pm == "pm") if am_or_pm else hour
    return (hour + int(clock[2] or 0) / 60 + float(clock[3] or 0) / 3600) / 24


def _possible_layouts(text: str, numbers: list[str], has_month_name: bool) -> list[str]:
    """List the orders that the numbers of a date may have. A named month is the first number."""
    if has_month_name:
        if len(numbers) == 3 and len(numbers[1]) < 4:
            return ["mdy"]
        return {2: ["my", "md"], 3: ["mdy", "myd"]}.get(len(numbers), [])
    if len(numbers) == 2 and not any(map(_YEAR.fullmatch, numbers)):
        if not _DAY_AND_MONTH.fullmatch(text.strip()):
            return []
        return ["dm"] if "." in text else ["dm", "md"]
    if len(numbers) == 3 and "/" in text and len(numbers[0]) < 4:
        return ["dmy", "mdy"]
    return {2: ["my", "ym"], 3: ["dmy", "mdy", "ymd"]}.get(len(numbers), [])


def _number_of(word: str, names: str) -> int:
    """Return the number of the month or weekday that a word abbreviates, or 0."""
    matches = (i for i, name in enumerate(names.split(), 1) if name.startswith(word))
    return next(matches, 0) if len(word) >= 3 else 0


def _ordinal(fields: dict[str, str]) -> int | None:
    """Return the ordinal of the date with the fields "y", "m" and "d", or ``None`` if invalid."""
    year = fields.get("y", "2000")
    if len(year) == 2:
        year = ("19" if year >= "69" else "20") + year
    if not _YEAR.fullmatch(year) or len(fields["m"]) > 2 or len(fields.get("d", "")) > 2:
        return None
    try:
        return datetime.date(int(year), int(fields["m"]), int(fields.get("d", 1))).toordinal()
    except ValueError:
        return None

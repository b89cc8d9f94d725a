"""The order of a table's times, which says when information arrives."""

import contextlib
import re
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.times._text import Reading, readings

_REMEDY = "convert them to numbers, to dates with pandas.to_datetime, or to an ordered categorical"
#: Labels with these words, such as "lag3" or "t-2", count down to the present.
_COUNTDOWN = re.compile(r"lag|ago|before|prior|minus|back|^t\s*-|^tm")
#: A cycle keeps the calendar's start if the gap before that is at least half the longest, up to
#: rounding. So Jan, Mar, Jul, Oct start in January, and Jan, Feb, Dec in December.
_LEAST_GAP_AT_START = 0.499


def without_categories(index: Any) -> Any:
    """Return an unordered categorical as its labels, since its categories imply no order."""
    if index.dtype.name == "category" and not index.ordered:
        return index.astype(index.categories.dtype)
    return index


def varying_levels(index: Any) -> list[Any]:
    """Return the levels of an index that have more than one value."""
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    return [level for level in levels if level.nunique() > 1]


def without_constant_levels(index: Any) -> Any:
    """Return the one level of an index, or its dates if the other levels only name the series."""
    if index.nlevels == 1:
        return index.get_level_values(0)
    varying = varying_levels(index)
    return varying[0] if len(varying) == 1 and is_dated(as_times(varying[0])) else index


def is_dated(index: Any) -> bool:
    """Whether the labels are dates or periods."""
    return without_categories(index).inferred_type in ("datetime64", "datetime", "date", "period")


def as_times(index: Any) -> Any:
    """Convert ISO text and Python's dates to dates, and text such as "2004Q1" to periods.

    Any other index comes back as it is.
    """
    import pandas

    index = without_categories(index)
    text = index.inferred_type == "string" and not index.hasnans
    with contextlib.suppress(ValueError):
        if text and index.str.fullmatch(r"\d{4}-?Q[1-4]").all():
            return pandas.PeriodIndex(index, freq="Q", name=index.name)
        if index.inferred_type in ("date", "datetime") or (
            text and index.str.match(r"\d{4}-\d\d").all()
        ):
            dates = pandas.to_datetime(index, format="ISO8601")
            # For several offsets from UTC, pandas 2 returns objects where pandas 3 raises.
            return dates if dates.dtype.kind == "M" else index
    return index


def time_order(index: Any, name: str, *, listed: bool = True, warn_of_words: bool = True) -> Array:
    """The positions of time labels, earliest first. Equal dates stay as listed.

    ``listed`` says that the labels come in an order that their author may have meant. With
    ``warn_of_words``, unknown words in alphabetical order give a warning.
    """
    index = without_categories(index)
    if index.hasnans:
        raise ValueError(f"{name} has a missing time label; fill it in.")
    if index.inferred_type == "string":
        return _text_order(list(index), name, listed, warn_of_words)
    try:
        order = np.asarray(index.argsort(kind="stable"))
    except TypeError:  # Labels such as 1 and "2" cannot be compared.
        return _text_order([str(label) for label in index], name, listed, warn_of_words)
    # Numbers may count down to an event, or be no times at all.
    if listed and index.dtype.kind in "fiu" and not index.is_monotonic_increasing:
        raise ValueError(
            f"the times of {name} are numbers, but not in increasing order. Sort them with "
            "sort_index, or pass to_numpy() if the order is right as it stands."
        )
    return order


def row_order(index: Any, name: str) -> Array:
    """The order of a recording's rows. Labels that repeat, or say nothing of time, set none."""
    index = without_categories(index)
    if index.nlevels > 1 or index.has_duplicates:
        return np.arange(len(index))
    return time_order(index, name, warn_of_words=False)


def _text_order(labels: list[str], name: str, listed: bool, warn_of_words: bool) -> Array:
    """Order text labels by their readings as times, and refuse them if the readings disagree."""
    as_listed = np.arange(len(labels))
    # pivot, groupby and sort_index leave this order, so it is no evidence of anything.
    alphabetical = labels in (sorted(labels), sorted(labels, key=str.lower))
    meant = listed and not alphabetical
    meanings = readings(labels)
    subject = f"{name} has text for times ({', '.join(map(repr, labels[:4]))}, ...)"
    if not meanings:
        if not listed and not alphabetical:
            raise ValueError(
                f"{subject} in differing orders, so their order is unclear; {_REMEDY}."
            )
        if warn_of_words and alphabetical and len(labels) > 2 and max(map(len, labels)) > 1:
            warn(
                f"{subject} in alphabetical order, which is taken as the order of time. If it is "
                f"not, {_REMEDY}.",
                UserWarning,
            )
        return as_listed
    if meant and any(_runs_forward(reading) for reading in meanings):
        return as_listed

    orders = {tuple(sorted(as_listed, key=reading.keys.__getitem__)) for reading in meanings}
    if len(orders) > 1:
        cause = "that can be read in several ways, such as day first and month first"
        if listed and tuple(as_listed) in orders:
            warn(
                f"{subject} {cause}. They are taken as listed; to be sure, {_REMEDY}.", UserWarning
            )
            return as_listed
        raise ValueError(f"{subject} {cause}, so their order is ambiguous; {_REMEDY}.")
    return _checked_reordering(np.array(orders.pop()), meanings, listed, subject)


def _checked_reordering(order: Array, meanings: list[Reading], listed: bool, subject: str) -> Array:
    """Accept the order on which all readings agree, unless the labels count down or form a cycle.

    ``subject`` starts the error messages.
    """
    as_listed, reading = np.arange(len(order)), meanings[0]
    if np.array_equal(order, as_listed):
        return as_listed
    if reading.stem and listed and np.array_equal(order, as_listed[::-1]):
        if _COUNTDOWN.search(reading.stem):
            return as_listed
        raise ValueError(
            f"{subject} with falling numbers, so their order is unclear: they may count down, or "
            f"be listed newest first. Please {_REMEDY}."
        )
    if all(each.period for each in meanings) and _first_of_cycle(reading, order) != order[0]:
        if listed and _first_of_cycle(reading, order) == 0 and _runs_forward(reading):
            return as_listed
        raise ValueError(
            f"{subject} that come round in a cycle, and its start is ambiguous, so their order is "
            f"unclear; {_REMEDY}."
        )
    return order


def _runs_forward(reading: Reading) -> bool:
    """Whether the keys increase. A cycle may start anywhere, as a fiscal year does."""
    keys = reading.keys
    falls = sum(later < earlier for earlier, later in zip(keys, keys[1:]))
    return falls == 0 or (reading.period is not None and falls == 1 and keys[-1] < keys[0])


def _first_of_cycle(reading: Reading, order: Array) -> int | None:
    """Return the position of the label that starts a cycle, such as a season of months.

    It follows the longest gap. Where no gap stands out, it is the first in the calendar.
    """
    keys = np.array(reading.keys, dtype=float)[order]
    if reading.period == len(keys) == 7:
        return None  # Weeks start on Sunday or on Monday.
    gaps = np.diff(keys, prepend=keys[-1] - (reading.period or 0))
    return int(order[0 if gaps[0] >= _LEAST_GAP_AT_START * gaps.max() else gaps.argmax()])

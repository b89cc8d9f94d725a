"""The order of a table's times, which says when information arrives."""

import contextlib
import re
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.times._text import Reading, readings

_REMEDY = "convert them to numbers, to dates with pandas.to_datetime, or to an ordered categorical"
_COUNTDOWN = re.compile(r"lag|ago|before|prior|minus|back|^t\s*-|^tm")


def plain(index: Any) -> Any:
    """The labels of an unordered categorical as themselves, since its categories mean nothing."""
    if index.dtype.name == "category" and not index.ordered:
        return index.astype(index.categories.dtype)
    return index


def is_dated(index: Any) -> bool:
    """Whether the labels are dates or periods."""
    return plain(index).inferred_type in ("datetime64", "datetime", "date", "period")


def as_times(index: Any) -> Any:
    """Dates for ISO text and Python's dates, periods for "2004Q1"; any other index as it is."""
    import pandas

    index = plain(index)
    text = index.inferred_type == "string" and not index.hasnans
    with contextlib.suppress(ValueError):
        if text and index.str.fullmatch(r"\d{4}-?Q[1-4]").all():
            return pandas.PeriodIndex(index, freq="Q", name=index.name)
        if index.inferred_type in ("date", "datetime") or (
            text and index.str.match(r"\d{4}-\d\d").all()
        ):
            return pandas.to_datetime(index, format="ISO8601")
    return index


def time_order(index: Any, name: str, *, listed: bool = True, doubt_words: bool = True) -> Array:
    """The positions of distinct time labels, earliest first.

    ``listed`` says that the labels come in an order that their author may have meant. With
    ``doubt_words``, unknown words in alphabetical order give a warning.
    """
    index = plain(index)
    if index.hasnans:
        raise ValueError(f"{name} has a missing time label; fill it in.")
    if index.inferred_type == "string":
        return _text_order(list(index), name, listed, doubt_words)
    try:
        order = np.asarray(index.argsort())
    except TypeError:  # such as 1 and "2"
        return _text_order([str(label) for label in index], name, listed, doubt_words)
    # Numbers may count down to an event, or be no times at all.
    if listed and index.dtype.kind in "fiu" and not index.is_monotonic_increasing:
        raise ValueError(
            f"the times of {name} are numbers, but not in increasing order. Sort them with "
            "sort_index, or pass to_numpy() if the order is right as it stands."
        )
    return order


def row_order(index: Any, name: str) -> Array:
    """The order of a recording's rows. Labels that repeat, or say nothing of time, set none."""
    index = plain(index)
    if index.nlevels > 1 or index.has_duplicates:
        return np.arange(len(index))
    return time_order(index, name, doubt_words=False)


def _text_order(labels: list[str], name: str, listed: bool, doubt_words: bool) -> Array:
    given = np.arange(len(labels))
    # pivot, groupby and sort_index leave this order, so it is no evidence of anything.
    alphabetical = labels in (sorted(labels), sorted(labels, key=str.lower))
    meant = listed and not alphabetical
    found = readings(labels)
    start = f"{name} has text for times ({', '.join(map(repr, labels[:4]))}, ...)"
    if not found:
        if not listed and not alphabetical:
            raise ValueError(f"{start} in differing orders, so their order is unclear; {_REMEDY}.")
        if doubt_words and alphabetical and len(labels) > 2 and max(map(len, labels)) > 1:
            warn(
                f"{start} in alphabetical order, which is taken as the order of time. If it is "
                f"not, {_REMEDY}.",
                UserWarning,
            )
        return given
    if meant and any(_runs_forward(reading) for reading in found):
        return given

    orders = {tuple(sorted(given, key=reading.keys.__getitem__)) for reading in found}
    if len(orders) > 1:
        cause = "that can be read in several ways, such as day first and month first"
        if listed and tuple(given) in orders:
            warn(f"{start} {cause}. They are taken as listed; to be sure, {_REMEDY}.", UserWarning)
            return given
        raise ValueError(f"{start} {cause}, so their order is ambiguous; {_REMEDY}.")
    order, reading = np.array(orders.pop()), found[0]
    if np.array_equal(order, given):
        return given
    if reading.stem and listed and np.array_equal(order, given[::-1]):
        if _COUNTDOWN.search(reading.stem):
            return given
        raise ValueError(
            f"{start} with falling numbers, so their order is unclear: they may count down, or be "
            f"listed newest first. Please {_REMEDY}."
        )
    if all(each.period for each in found) and _first_of_cycle(reading, order) != order[0]:
        if listed and _first_of_cycle(reading, order) == 0 and _runs_forward(reading):
            return given
        raise ValueError(
            f"{start} that come round in a cycle, and its start is ambiguous, so their order is "
            f"unclear; {_REMEDY}."
        )
    return order


def _runs_forward(reading: Reading) -> bool:
    """Whether the keys increase. A cycle may start anywhere, as a fiscal year does."""
    keys = reading.keys
    falls = sum(later < earlier for earlier, later in zip(keys, keys[1:]))
    return falls == 0 or (reading.period is not None and falls == 1 and keys[-1] < keys[0])


def _first_of_cycle(reading: Reading, order: Array) -> int | None:
    """The label after the longest pause, or the calendar's first where no pause stands out."""
    keys = np.array(reading.keys, dtype=float)[order]
    if reading.period == len(keys) == 7:
        return None  # weeks start on Sunday or on Monday
    pauses = np.diff(keys, prepend=keys[-1] - (reading.period or 0))
    return int(order[0 if pauses[0] >= 0.499 * pauses.max() else pauses.argmax()])

"""Matching by label. Position counts only where one side has no labels."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.times._order import as_times, is_dated, without_categories
from adaptedgeom.inputs.times._spacing import OFF_GRID

#: A message lists at most this many labels, so that it stays readable.
_MOST_LISTED = 6


class RowNumbers(list[Any]):
    """The keys of a table that has pandas' default index, so that nobody chose them."""


def is_table(value: Any) -> bool:
    """Whether this is a pandas series or frame."""
    return hasattr(value, "iloc")


def is_default(labels: Any) -> bool:
    """Whether the labels are only 0, 1, 2, ..., which pandas gives to what has none."""
    return labels is None or (
        all(isinstance(label, int | np.integer) for label in labels[:1])
        and list(labels) == list(range(len(labels)))
    )


def may_be_row_numbers(index: Any) -> bool:
    """Whether an index could be what sorting or selecting rows leaves of pandas' default."""
    return bool(index.names == [None] and index.dtype.kind in "iu")


def resembles_row_numbers(index: Any) -> bool:
    """Whether an index may be row numbers, and starts as low as half of a table's rows do.

    Years and most other keys lie far above the number of rows.
    """
    return may_be_row_numbers(index) and bool(index.min() <= len(index) + 1)


def keys_and_values(items: Iterable[Any]) -> tuple[list[Any] | None, Any]:
    """The keys of a dict or a series, or ``None``, and the values."""
    if isinstance(items, Mapping):
        return list(items), list(items.values())
    series: Any = items
    if is_table(series) and series.ndim == 1:
        return keys_of(series.index), series.to_numpy()
    return None, items


def keys_of(labels: Any) -> list[Any]:
    """Labels as a list, which tells whether they are a default index."""
    unnamed = hasattr(labels, "names") and labels.names == [None]
    if isinstance(labels, RowNumbers) or (unnamed and is_default(labels)):
        return RowNumbers(labels)
    return list(labels)


def is_ambiguous(given: Sequence[Any], wanted: Sequence[Any]) -> bool:
    """Whether one is a default index and the other a permutation of it."""
    numbered = any(isinstance(keys_of(labels), RowNumbers) for labels in (given, wanted))
    return numbered and list(given) != list(wanted) and set(given) == set(wanted)


def warn_of_ambiguity(name: str, what: str, chosen: str) -> None:
    """Warn that labels could be matched by label or by position, and say which is chosen."""
    warn(
        f"the labels of {name} and the {what} are the same numbers in different orders, and one of "
        f"them is pandas' default 0, 1, 2, ..., which may mean no labels. They are matched by "
        f"{chosen}. To go by position, pass to_numpy(); to go by label, sort both with sort_index.",
        UserWarning,
    )


def match(given: Any, wanted: Any, name: str, what: str) -> Array:
    """Return the position in ``given`` of each ``wanted`` label. Both have the same length."""
    if is_ambiguous(given, wanted):
        warn_of_ambiguity(name, what, "label")
    given, wanted = keys_of(given), keys_of(wanted)
    position = {label: i for i, label in enumerate(given)}
    if given != wanted and len(position) == len(wanted) and set(position) == set(wanted):
        return np.array([position[label] for label in wanted])
    if given == wanted or _only_counts_rows(given, wanted) or _only_counts_rows(wanted, given):
        return np.arange(len(given))
    raise mismatch(given, wanted, name, what)


def _only_counts_rows(labels: list[Any], others: list[Any]) -> bool:
    """Whether these labels only count the rows, so that the others are taken by position.

    Keys 0, 1, 2, ... that someone chose are labels, unless the other side has none of them.
    """
    return isinstance(labels, RowNumbers) or (is_default(labels) and set(labels).isdisjoint(others))


def match_names(given: Any, names: Sequence[str] | None, name: str) -> Array:
    """Act like :func:`match` for variables. A single variable matches whatever its name."""
    texts = [str(label) for label in given]
    if names is None or len(texts) == 1 or (is_default(given) and set(texts) != set(names)):
        return np.arange(len(texts))
    if texts != list(names) and isinstance(keys_of(given), RowNumbers):
        warn_of_ambiguity(name, "variables", "label")
    return match(texts, names, name, "variables")


def locate_times(given: Any, times: Any) -> Array:
    """The position among ``times`` of each label of an index, or -1.

    Dates match the periods that hold them, and ISO text matches dates.
    """
    import pandas

    given, times = without_categories(given), without_categories(pandas.Index(times))
    if is_dated(given) or is_dated(times):
        given, times = as_times(given), as_times(times)
        if isinstance(times, pandas.PeriodIndex) and isinstance(given, pandas.DatetimeIndex):
            given = given.tz_localize(None).to_period(times.freq)
        elif isinstance(given, pandas.PeriodIndex) and isinstance(times, pandas.DatetimeIndex):
            times = times.tz_localize(None).to_period(given.freq)
    if given.equals(times):
        return np.arange(len(times))
    if not times.is_unique:
        return np.full(len(given), -1)
    fractional = (
        times.dtype.kind == "f" and (times.to_numpy() % 1).any() and given.dtype.kind in "fiu"
    )
    if fractional and len(times) > 1 and times.is_monotonic_increasing:
        steps = np.diff(times)
        if np.ptp(steps) <= OFF_GRID * steps.min():  # Labels of a grid differ by their rounding.
            return np.asarray(times.get_indexer(given, "nearest", tolerance=OFF_GRID * steps.min()))
    return np.asarray(times.get_indexer(given))


def mismatch(given: Any, wanted: Any, name: str, what: str) -> ValueError:
    """The error for labels that cannot be matched."""
    have, need = Counter(given), Counter(wanted)
    faults = {
        "Missing": [label for label in need if label not in have],
        "Unknown": [label for label in have if label not in need],
        "Repeated": [label for label, count in (have | need).items() if count > 1],
    }
    details = "".join(f" {fault}: {_brief(found)}." for fault, found in faults.items() if found)
    return ValueError(
        f"the labels of {name}, {_brief(given)}, do not match the {what} {_brief(wanted)}."
        f"{details} Use the same labels, each once and in any order, or pass a plain array to go "
        "by position."
    )


def _brief(labels: Any) -> str:
    shown = [
        repr(label) if isinstance(label, str) else str(label)
        for label in list(labels)[:_MOST_LISTED]
    ]
    return f"[{', '.join(shown + ['...'] * (len(labels) > _MOST_LISTED))}]"

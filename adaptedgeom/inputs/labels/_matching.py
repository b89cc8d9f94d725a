"""Matching by label. Position counts only where one side has no labels."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.times._order import is_dated, plain


def is_table(value: Any) -> bool:
    """Whether this is a pandas series or frame."""
    return hasattr(value, "iloc")


def is_default(labels: Any) -> bool:
    """Whether the labels are only 0, 1, 2, ..., which pandas gives to what has none."""
    return labels is None or (
        all(isinstance(label, int | np.integer) for label in labels[:1])
        and list(labels) == list(range(len(labels)))
    )


def keys_and_values(items: Iterable[Any]) -> tuple[list[Any] | None, Any]:
    """The keys of a dict or a series, or ``None``, and the values."""
    if isinstance(items, Mapping):
        return list(items), list(items.values())
    series: Any = items
    if is_table(series) and series.ndim == 1:
        return list(series.index), series.to_numpy()
    return None, items


def match(given: Sequence[Any], wanted: Sequence[Any], name: str, what: str) -> Array:
    """The position in ``given`` of each of as many ``wanted`` labels."""
    given, wanted = list(given), list(wanted)
    position = {label: i for i, label in enumerate(given)}
    if given != wanted and len(position) == len(wanted) and set(position) == set(wanted):
        return np.array([position[label] for label in wanted])
    if given == wanted or is_default(given) or is_default(wanted):
        return np.arange(len(given))
    raise mismatch(given, wanted, name, what)


def match_names(given: Any, names: Sequence[str] | None, name: str) -> Array:
    """As :func:`match`, for variables. A single one has no order to confuse."""
    texts = [str(label) for label in given]
    if names is None or len(texts) == 1 or (is_default(given) and set(texts) != set(names)):
        return np.arange(len(texts))
    return match(texts, names, name, "variables")


def locate_times(given: Any, times: Any) -> Array:
    """The position among ``times`` of each label of an index, or -1.

    Dates match the periods that hold them, and ISO text matches dates.
    """
    import pandas

    given, times = plain(given), plain(pandas.Index(times))
    if is_dated(given) or is_dated(times):
        given, times = parse_iso_dates(given), parse_iso_dates(times)
        if isinstance(times, pandas.PeriodIndex) and isinstance(given, pandas.DatetimeIndex):
            given = given.tz_localize(None).to_period(times.freq)
        elif isinstance(given, pandas.PeriodIndex) and isinstance(times, pandas.DatetimeIndex):
            times = times.tz_localize(None).to_period(given.freq)
    if given.equals(times):
        return np.arange(len(times))
    return np.asarray(times.get_indexer(given)) if times.is_unique else np.full(len(given), -1)


def match_times(given: Any, times: Any, name: str) -> Array:
    """As :func:`match`, for times. Labels of another kind, such as dates for numbers, give way."""
    import pandas

    positions, times = locate_times(given, times), pandas.Index(times)
    if np.array_equal(np.sort(positions), np.arange(len(times))):
        return np.argsort(positions)
    if is_default(given) or is_default(times) or _kind(given) != _kind(times):
        return np.arange(len(given))
    raise mismatch(given, times, name, "times")


def mismatch(given: Any, wanted: Any, name: str, what: str) -> ValueError:
    """The error for labels that cannot be matched."""
    return ValueError(
        f"the labels of {name}, {_brief(given)}, do not match the {what} {_brief(wanted)}. Use "
        "the same labels, each once and in any order, or pass a plain array to go by position."
    )


def _kind(index: Any) -> str:
    return "date" if is_dated(parse_iso_dates(plain(index))) else plain(index).inferred_type


def parse_iso_dates(index: Any) -> Any:
    """Dates for ISO text and for Python's dates, and any other index as it is."""
    import pandas

    if index.inferred_type in ("date", "datetime") or (
        index.inferred_type == "string" and index.str.match(r"\d{4}-\d\d").all()
    ):
        try:
            return pandas.to_datetime(index, format="ISO8601")
        except ValueError:
            pass
    return index


def _brief(labels: Any) -> str:
    shown = [repr(label) if isinstance(label, str) else str(label) for label in list(labels)[:6]]
    return f"[{', '.join(shown + ['...'] * (len(labels) > 6))}]"

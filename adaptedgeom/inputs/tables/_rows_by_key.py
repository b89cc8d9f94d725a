"""The row of a table that belongs to each keyed model, by its index or by a column of keys."""

import datetime
from typing import Any

from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._keys import are_chosen, key_index, listed_keys
from adaptedgeom.inputs.labels._matching import is_default, match
from adaptedgeom.inputs.tables._cells import is_number
from adaptedgeom.inputs.tables._roles import names_a_path, names_a_time
from adaptedgeom.inputs.times._order import as_times, is_dated


def rows_by_key(frame: Any, keys: Any, name: str) -> Any:
    """The frame's rows in the order of the keys. It may hold further rows, and keys may repeat.

    A frame whose index only counts its rows stays in its order.
    """
    if are_chosen(keys) and (are_chosen(frame.index) or is_default(keys)):
        wanted, given = _spellings(keys), _spellings(frame.index)
        if given == wanted:
            return frame
        if are_chosen(frame.index) and not set(given).isdisjoint(wanted):
            return _looked_up(frame, keys, name)
    if len(frame) != len(keys):
        return frame  # the caller reports the two lengths
    return frame.iloc[match(frame.index, keys, name, "keys of the processes")]


def with_key_columns_as_index(frame: Any, keys: Any, name: str) -> Any:
    """Index the frame by the columns that hold the keys, if its own index does not.

    Such a column stays among the others only if it also measures something, as a year does.
    """
    index = key_index(keys, len(keys))
    if are_chosen(frame.index) and set(_spellings(index)) <= set(_spellings(frame.index)):
        return frame.drop(columns=[c for c in frame if _repeats_the_index(frame, c)])
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    columns = [_column_holding(frame, level) for level in levels]
    if any(column is None for column in columns) or len(set(columns)) < len(columns):
        return frame
    indexed = frame.set_index(columns, drop=False)
    if len(columns) > 1 or not indexed.index.is_unique:  # such values group the models
        return indexed.drop(columns=[c for c in columns if _is_one_name_each(frame[c])])
    [column] = columns
    if frame.shape[1] == 1 or names_a_time(column) or is_dated(as_times(indexed.index)):
        return indexed
    if names_a_path(column) or not all(map(is_number, frame[column])):
        return indexed.drop(columns=column)
    warn(
        f"the column {column!r} of {name} holds the keys of the processes. The rows are matched by "
        f"it, and it also counts as a covariate. To say what is meant, use set_index({column!r}), "
        "with drop=False to keep it.",
        UserWarning,
    )
    return indexed


def _looked_up(frame: Any, keys: Any, name: str) -> Any:
    rows: dict[Any, list[int]] = {}
    for row, label in enumerate(_spellings(frame.index)):
        rows.setdefault(label, []).append(row)
    found = [rows.get(key, []) for key in _spellings(keys)]
    if missing := [k for k, own in enumerate(found) if not own]:
        raise ValueError(
            f"{name} has no row for the keys {listed_keys(keys, missing)} of the processes; add "
            "those rows, or leave those models out."
        )
    if repeated := [k for k, own in enumerate(found) if len(own) > 1]:
        raise ValueError(
            f"{name} has several rows for the keys {listed_keys(keys, repeated)}; keep one for "
            "each key, or list the rows in the order of the processes."
        )
    return frame.iloc[[own[0] for own in found]]


def _column_holding(frame: Any, keys: Any) -> Any:
    """The name of the column that holds the keys, or ``None``."""
    wanted, candidates = set(_spellings(keys)), []
    for column in frame:
        cells = _spellings(frame[column])
        n_found = len(wanted.intersection(cells))
        is_named = column == keys.name or names_a_path(column)
        if is_named or not all(map(is_number, keys)):
            holds_keys = 2 * n_found > len(wanted)  # the missing ones are reported later
        else:
            # A measurement may take the values of numeric keys by chance, as a rank does. That is
            # likeliest for the keys 0, 1, 2, ..., which the default index matches too.
            is_complete = n_found == len(wanted) and len(set(cells)) == len(cells)
            holds_keys = is_complete and not is_default(keys)
        if holds_keys:
            candidates.append(((column == keys.name, is_named, n_found), column))
    return max(candidates, key=lambda pair: pair[0])[1] if candidates else None


def _repeats_the_index(frame: Any, column: Any) -> bool:
    """Whether the column is a copy of the index that only names the models."""
    cells = frame[column]
    is_name = _is_one_name_each(cells) or (names_a_path(column) and cells.is_unique)
    return frame.shape[1] > 1 and is_name and _spellings(cells) == _spellings(frame.index)


def _is_one_name_each(cells: Any) -> bool:
    """Whether the cells are distinct text that is no date."""
    import pandas

    labels = as_times(pandas.Index(cells))
    return bool(labels.is_unique and labels.inferred_type == "string")


def _spellings(labels: Any) -> list[Any]:
    return [_spelling(label) for label in labels]


def _spelling(label: Any) -> Any:
    """A key as a file would hold it, so that 7, 7.0 and "7" match, as do a date and its text."""
    if isinstance(label, tuple):
        return tuple(map(_spelling, label))
    if isinstance(label, datetime.datetime):
        return str(label).removesuffix(" 00:00:00")
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label).strip()

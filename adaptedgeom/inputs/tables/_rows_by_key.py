"""The row of a table that belongs to each keyed model, by its index or by a column of keys."""

import contextlib
from typing import Any

from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._keys import are_chosen, key_index, listed_keys
from adaptedgeom.inputs.labels._matching import is_default, match, resembles_row_numbers
from adaptedgeom.inputs.tables._cells import DATES, is_number
from adaptedgeom.inputs.tables._roles import names_a_path, names_a_time
from adaptedgeom.inputs.times._order import as_times, is_dated

#: A table with this many rows for each key may have several for each model, as a long frame has.
_ROWS_OF_A_LONG_TABLE = 2


def rows_by_key(frame: Any, keys: Any, name: str) -> Any:
    """The frame's rows in the order of the keys. It may hold further rows, and keys may repeat.

    A frame whose index only counts its rows stays in its order.
    """
    if are_chosen(keys) and (are_chosen(frame.index) or is_default(keys)):
        wanted, given = _comparable_labels(keys, frame.index)
        if given == wanted:
            return frame
        if are_chosen(frame.index) and not set(given).isdisjoint(wanted):
            return _looked_up(frame, keys, name)
    if len(frame) != len(keys):
        return frame  # The caller reports the two lengths.
    return frame.iloc[match(frame.index, keys, name, "keys of the processes")]


def with_key_columns_as_index(frame: Any, keys: Any, name: str) -> Any:
    """Index the frame by the columns that hold the keys, if its own index does not.

    Such a column stays among the others only if it also measures something, as a year does.
    """
    index = key_index(keys, len(keys))
    wanted, given = _comparable_labels(index, frame.index)
    if are_chosen(frame.index) and set(wanted) <= set(given):
        return frame.drop(columns=[c for c in frame if _repeats_the_index(frame, c)])
    if (columns := _key_columns(frame, index)) is None:
        _warn_of_unmatched_names(frame, keys, name)
        return frame
    indexed = frame.set_index(columns, drop=False)
    if len(columns) > 1 or not indexed.index.is_unique:  # Such values group the models.
        return indexed.drop(columns=[c for c in columns if _are_distinct_names(frame[c])])
    [column] = columns
    if is_dated(as_times(index)) or names_a_time(column):
        return indexed
    if names_a_path(column) or not all(map(is_number, frame[column])):
        return indexed.drop(columns=column) if frame.shape[1] > 1 else indexed
    is_reordered = wanted != _comparable_labels(index, frame[column])[1]
    by_position = is_reordered and _may_be_a_rank(frame[column], index)
    if by_position or frame.shape[1] > 1:
        warn(
            f"the column {column!r} of {name} holds the keys of the processes. It counts as a "
            f"covariate, and the rows are matched by {'position' if by_position else 'it'}. If it "
            f"only names the models, use set_index({column!r}); if not, index the table by the "
            "keys.",
            UserWarning,
        )
    return frame if by_position else indexed


def goes_by_position(table: Any, keys: Any) -> bool:
    """Whether a series or a frame has neither an index nor columns to match to the keys."""
    return not are_chosen(table.index) and _keys_in_columns(table, keys) is None


def is_reordered_by_columns(table: Any, keys: Any) -> bool:
    """Whether a table has the default index, and columns that put its rows in another order."""
    if are_chosen(table.index) or (own := _keys_in_columns(table, keys)) is None:
        return False
    wanted, given = _comparable_labels(keys, own)
    return wanted != given


def warn_if_long(table: Any, keys: Any, name: str) -> None:
    """Warn if the keys were looked up among what may be the row numbers of a long frame."""
    index = table.index
    is_long = len(index) >= _ROWS_OF_A_LONG_TABLE * len(keys)
    if is_long and resembles_row_numbers(index):
        warn(
            f"{name} has {len(index)} rows for {len(keys)} models, and its index has no name, so "
            "it may hold row numbers. It is taken for the keys. If that is right, name it with "
            "rename_axis; if not, give one row for each key, as groupby(...).first() does.",
            UserWarning,
        )


def _keys_in_columns(table: Any, keys: Any) -> Any:
    """Return the keys that a table's rows have in its columns, or ``None``."""
    index = key_index(keys, len(keys))
    if table.ndim == 1 or (columns := _key_columns(table, index)) is None:
        return None
    is_a_rank = len(columns) == 1 and _may_be_a_rank(table[columns[0]], index)
    return None if is_a_rank else table.set_index(columns).index


def _key_columns(frame: Any, index: Any) -> list[Any] | None:
    """Return the name of a column for each level of the keys, or ``None`` if one has none."""
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    columns = [_column_holding(frame, level, len(levels) > 1) for level in levels]
    if any(column is None for column in columns) or len(set(columns)) < len(columns):
        return None
    # Where the keys number the rows, the numbers of subjects with several rows only resemble them.
    has_row_numbers = len(frame) == len(index) and is_default(index) and is_default(frame.index)
    return None if has_row_numbers and not frame[columns[0]].is_unique else columns


def _may_be_a_rank(cells: Any, index: Any) -> bool:
    """Whether a column may hold the keys by chance.

    A rank or a dose may take the values 1, 2, 3, ..., but hardly those of other keys.
    """
    is_named = cells.name == index.name or names_a_path(cells.name) or names_a_time(cells.name)
    if is_named or not all(map(is_number, cells)):
        return False
    return sorted(cells) in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def _looked_up(frame: Any, keys: Any, name: str) -> Any:
    """Return the one row of each key, and refuse keys that have none or several."""
    rows: dict[Any, list[int]] = {}
    wanted, given = _comparable_labels(keys, frame.index)
    for row, label in enumerate(given):
        rows.setdefault(label, []).append(row)
    found = [rows.get(key, []) for key in wanted]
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


def _warn_of_unmatched_names(frame: Any, keys: Any, name: str) -> None:
    """Warn of a column such as ``id`` that tells the rows apart, but not by the keys."""
    unmatched = [column for column in frame if names_a_path(column) and frame[column].is_unique]
    unmatched = [column for column in unmatched if frame[column].dtype.kind != "f"]
    if unmatched and not are_chosen(frame.index):
        warn(
            f"the column {unmatched[0]!r} of {name} seems to name the models, but does not hold "
            f"their keys {listed_keys(keys, range(len(keys)))}. It counts as a covariate, and the "
            "rows are matched by position. Spell the two alike, or index the table by the keys.",
            UserWarning,
        )


def _column_holding(frame: Any, keys: Any, may_repeat: bool) -> Any:
    """The name of the column that holds the keys, or one level of them, or ``None``."""
    candidates = []
    for column in frame:
        spelled_keys, cells = _comparable_labels(keys, frame[column])
        wanted = set(spelled_keys)
        n_found = len(wanted.intersection(cells))
        is_named = column == keys.name or names_a_path(column)
        if is_named or not all(map(is_number, keys)):
            holds_keys = 2 * n_found > len(wanted)  # The missing ones are reported later.
        else:
            holds_keys = n_found == len(wanted) and (may_repeat or len(set(cells)) == len(cells))
        if holds_keys:
            candidates.append(((column == keys.name, is_named, n_found), column))
    return max(candidates, key=lambda pair: pair[0])[1] if candidates else None


def _repeats_the_index(frame: Any, column: Any) -> bool:
    """Whether the column is a copy of the index that only names the models."""
    cells = frame[column]
    is_name = _are_distinct_names(cells) or (names_a_path(column) and cells.is_unique)
    own, others = _comparable_labels(cells, frame.index)
    return frame.shape[1] > 1 and is_name and own == others


def _are_distinct_names(cells: Any) -> bool:
    """Whether the cells are distinct text that is no date."""
    import pandas

    labels = as_times(pandas.Index(cells))
    return bool(labels.is_unique and labels.inferred_type == "string")


def _comparable_labels(keys: Any, labels: Any) -> tuple[list[Any], list[Any]]:
    """Normalise two sets of labels, so that labels are equal if they name the same thing."""
    import pandas

    sides = [as_times(key_index(list(side), len(side))) for side in (keys, labels)]
    if any(map(is_dated, sides)):
        sides = [side if is_dated(side) else _dates_from_text(side) for side in sides]
        if periods := [side for side in sides if isinstance(side, pandas.PeriodIndex)]:
            sides = [
                side.tz_localize(None).to_period(periods[0].freq)
                if side.dtype.kind == "M"
                else side
                for side in sides
            ]
    return list(map(_spelling, sides[0])), list(map(_spelling, sides[1]))


def _dates_from_text(labels: Any) -> Any:
    """Parse text that plainly holds dates. Other labels stay as they are, and match no date."""
    with contextlib.suppress(ValueError):
        if labels.inferred_type == "string" and (
            notation := DATES.notation_of(labels.to_series(), "")
        ):
            return key_index(DATES.values_of(labels, notation, ""), len(labels))
    return labels


def _spelling(label: Any) -> Any:
    """Return a key as a file would hold it, so that 7, 7.0, "7" and "007" match."""
    if isinstance(label, tuple):
        return tuple(map(_spelling, label))
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    text = str(label).strip()
    return str(int(text)) if text.isdecimal() else text

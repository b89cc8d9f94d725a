"""A user's covariates in any form, as a frame with a row for each model or each prediction."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._keys import are_chosen, key_index
from adaptedgeom.inputs.labels._matching import is_default, is_table
from adaptedgeom.inputs.tables._blanks import empty_cells, without_blanks
from adaptedgeom.inputs.tables._frames import saved_index
from adaptedgeom.inputs.tables._polars import from_polars
from adaptedgeom.inputs.tables._rows_by_key import (
    goes_by_position,
    is_reordered_by_columns,
    rows_by_key,
    warn_if_long,
    with_key_columns_as_index,
)


def read_covariates(covariates: Any, keys: Any, count: int, name: str = "covariates") -> Any:
    """A frame with a row for each of ``count`` models, in the order of their keys."""
    frame = _as_frame(covariates, name)
    if isinstance(covariates, Mapping) and keys is not None and frame.ndim == 2:
        is_by_model = set(keys) <= set(frame.columns) and not set(keys) <= set(frame.index)
        frame = frame.T.infer_objects() if is_by_model and are_chosen(keys) else frame
    if frame.ndim == 1:
        frame = frame.to_frame()
    elif are_chosen(keys):
        frame = with_key_columns_as_index(_with_distinct_columns(frame, name), keys, name)
    frame = frame.drop(columns=saved_index(frame))
    has_labels = is_table(covariates) or isinstance(covariates, Mapping) or are_chosen(frame.index)
    if keys is not None and has_labels:
        given, frame = frame, rows_by_key(frame, keys, name)
        if is_table(covariates) and len(frame) < len(given):
            warn_if_long(given, keys, name)
    if len(frame) != count:
        raise ValueError(
            f"{name} has {len(frame)} rows for {count} processes; give one row for each, or "
            "index it by the keys of the processes."
        )
    return _complete(frame.set_axis(key_index(keys, count)) if are_chosen(keys) else frame, name)


def read_column(values: Any, keys: Any, count: int, name: str) -> Any:
    """The argument ``name`` as a series with one value for each model, matched as a covariate."""
    if isinstance(values, str):
        raise TypeError(
            f"{name} is the text {values!r}; give a value for each model, such as "
            f"table[{values!r}]."
        )
    table = read_covariates(values, keys, count, name)
    if table.shape[1] != 1:
        raise ValueError(f"{name} has the columns {list(table.columns)}; give one of them.")
    return table.iloc[:, 0]


def check_one_order(keys: Any, owner: str, /, **arguments: Any) -> None:
    """Check that those arguments which go by position can be in the order of ``owner``."""
    given = {name: from_polars(value) for name, value in arguments.items()}
    if keys is None:
        _check_labels_agree(owner, given)
    elif are_chosen(keys):
        _check_rows_stay_together(keys, owner, given)


def _check_labels_agree(owner: str, arguments: dict[str, Any]) -> None:
    """Refuse arguments that list the same labels in different orders, beside models without keys.

    Each of them then goes by position, so at most one can be in the order of the models.
    """
    labelled = {
        name: list(value.index if is_table(value) else value)
        for name, value in arguments.items()
        if is_table(value) or isinstance(value, Mapping)
    }
    for (name, labels), (other, others) in itertools.combinations(labelled.items(), 2):
        if labels != others and set(labels) == set(others):
            raise ValueError(
                f"{name} and {other} have the same labels in different orders, and {owner} has no "
                f"keys to match them to; give {owner} as a dict or a series, or put all in one "
                "order."
            )


def _check_rows_stay_together(keys: Any, owner: str, arguments: dict[str, Any]) -> None:
    """Object if one part of a table is reordered by its column of keys, and another is not.

    The parts could also come from different tables. Weights then work as they are, so they only
    get a warning. Wrong groups would ruin a test, so they are refused.
    """
    tables = {name: x for name, x in arguments.items() if is_table(x) and len(x) == len(keys)}
    for (name, table), (other, rest) in itertools.permutations(tables.items(), 2):
        if goes_by_position(rest, keys) and is_reordered_by_columns(table, keys):
            message = (
                f"the rows of {name} are matched to {owner} by a column of keys, which reorders "
                f"them, but {other} has no keys and goes by position. If both come from one "
                "table, index it by that column with set_index or, in polars, sort it like "
                f"{owner}. If {other} is in the order of {owner}, pass to_numpy()."
            )
            if "groups" in (name, other):
                raise ValueError(message)
            warn(message, UserWarning)


def read_new_covariates(covariates: Any, names: Sequence[Any], keys: Any) -> Any:
    """A frame with the columns ``names`` that a fit saw. ``keys`` are those of the fit's models."""
    frame, names = _as_frame(covariates, "covariates"), list(names)
    if frame.ndim == 1:
        is_row = len(names) > 1 or _is_one_row(frame, names[0], keys)
        frame = (frame.to_frame().T if is_row else frame.to_frame()).infer_objects()
    if set(names) <= set(frame.columns):
        return _complete(frame[names], "covariates")
    if frame.shape[1] != len(names) or not (is_default(frame.columns) or is_default(names)):
        raise ValueError(
            f"covariates has the columns {list(frame.columns)}, but the fit has {names}; give a "
            "row of those for each prediction."
        )
    return _complete(frame.set_axis(names, axis=1), "covariates")


def _is_one_row(vector: Any, name: Any, keys: Any) -> bool:
    """Whether a vector's labels name covariates, and not values of the one covariate ``name``."""
    if is_default([name]) or vector.name == name or not are_chosen(vector.index):
        return False
    if name in list(vector.index):
        return True
    are_keys = keys is not None and set(vector.index) <= set(keys)
    if vector.name is not None or are_keys or vector.index.inferred_type != "string":
        return False
    if len(vector) > 1:
        warn(
            f"covariates has the labels {list(vector.index[:4])}, and none is {name!r}, so each "
            f"entry is read as a value of {name!r} for one prediction. If that is meant, pass "
            f"{{{name!r}: values}}.",
            UserWarning,
        )
    return len(vector) == 1


def _as_frame(covariates: Any, name: str) -> Any:
    """Convert covariates to a frame, or to a series if they have only one axis."""
    import pandas

    covariates = from_polars(covariates)
    if isinstance(covariates, Iterator):
        covariates = list(covariates)
    elif isinstance(covariates, pandas.MultiIndex):
        covariates = covariates.to_frame(index=False)
    if is_table(covariates) and covariates.ndim == 2:
        return without_blanks(covariates)
    if isinstance(covariates, Mapping) and any(map(_is_a_column, covariates.values())):
        return _from_columns(covariates, name)
    if isinstance(covariates, Mapping) or is_table(covariates):
        return without_blanks(pandas.Series(covariates), keep_rows=True).infer_objects()
    if not _is_a_column(covariates):
        return pandas.Series([covariates])
    table = np.array(covariates, dtype=object)
    if table.ndim == 2 or (table.size and isinstance(table.flat[0], Mapping)):
        return pandas.DataFrame(covariates).infer_objects()
    if table.ndim != 1:
        raise ValueError(f"{name} has shape {table.shape}; give (n,) or (n, p), or a frame.")
    return pandas.Series(covariates).infer_objects()


def _from_columns(columns: Mapping[Any, Any], name: str) -> Any:
    import pandas

    try:
        return pandas.DataFrame(columns)
    except ValueError as error:
        raise ValueError(
            f"the columns of {name} do not fit together ({error}); give them all the same "
            "length, or the same keys."
        ) from None


def _with_distinct_columns(frame: Any, name: str) -> Any:
    if frame.columns.has_duplicates or not frame.size:
        raise ValueError(f"{name} is empty or repeats a column; give each column once.")
    return frame


def _complete(frame: Any, name: str) -> Any:
    """Return the frame, after refusing empty cells and repeated columns."""
    if (missing := empty_cells(_with_distinct_columns(frame, name))).any():
        row, column = np.argwhere(missing)[0]
        raise ValueError(
            f"{name} has no value for {frame.index[row]} in column {frame.columns[column]!r}; "
            "fill it in, or leave that model out."
        )
    return frame


def _is_a_column(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)

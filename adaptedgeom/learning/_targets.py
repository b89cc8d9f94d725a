"""Targets, weights and groups, matched to the keys of the samples."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn import get_config
from sklearn.utils.validation import check_consistent_length, column_or_1d

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom.inputs.labels._keys import KeyedList, are_chosen, item_names, read_collection
from adaptedgeom.inputs.labels._matching import (
    is_ambiguous,
    is_table,
    keys_and_values,
    keys_of,
    match,
    may_be_row_numbers,
    resembles_row_numbers,
    warn_of_ambiguity,
)
from adaptedgeom.inputs.tables._cells import is_number
from adaptedgeom.inputs.tables._groups import Groups, read_groups


def in_order(values: Any, X: Any, name: str) -> Any:
    """Targets or weights in the order of ``X``, matched by key if both have some."""
    if _goes_by_position(values, X, name):
        return values
    order = match(_labels_of(values), _sample_keys(X), name, "keys of X")
    return values.iloc[order] if is_table(values) else np.array(list(values.values()))[order]


def check_same_order(X: Any, y: Any) -> None:
    """Refuse ``y`` in another order than ``X``, since a pipeline's later steps go by position."""
    keys, labels = _sample_keys(X), _labels_of(y)
    if keys is None or labels is None or len(keys) != len(labels) or _targets_are_permuted():
        return
    if is_ambiguous(labels, keys):
        warn_of_ambiguity("y", "keys of X", "position")
    elif (np.diff(match(labels, keys, "y", "keys of X")) < 0).any():
        raise ValueError(
            "y has the keys of X in another order, and the later steps of a pipeline pair samples "
            "with targets by position. Put y in the order of X: y.loc[list(X)] for a dict, "
            "y.loc[X.index] for a series, or y.loc[frame['id'].unique()] for a long frame."
        )


def read_targets(y: Any, X: Any, count: int, *, several_columns: bool = False) -> Array:
    """The targets of ``count`` samples, matched to the keys of ``X`` if both have some.

    They have shape ``(count,)``, or ``(count, k)`` where ``several_columns`` allows that.
    """
    import pandas

    y = by_position(y if _targets_are_permuted() else in_order(y, X, "y"))
    y = y.toarray() if issparse(y) else y
    check_consistent_length(range(count), y)
    is_wide = several_columns and np.ndim(y) > 1 and np.shape(y)[1] > 1
    targets = np.asarray(y) if is_wide else column_or_1d(y, warn=True)
    if (missing := pandas.isna(targets).reshape(count, -1).any(axis=1)).any():
        sample = item_names("X", _sample_keys(X), count)[missing.argmax()]
        raise ValueError(f"y has no value for {sample}; fill it in, or leave that sample out.")
    if targets.dtype.kind == "O" and all(map(is_number, targets.flat)):
        is_whole = all(isinstance(value, int | np.integer) for value in targets.flat)
        targets = targets.astype(int if is_whole else float)
    if targets.dtype.kind == "f" and (infinite := np.argwhere(np.isinf(targets))).size:
        sample = item_names("X", _sample_keys(X), count)[infinite[0, 0]]
        raise ValueError(f"y is infinite for {sample}; give a finite value, or leave it out.")
    return targets


def groups_of(groups: Any, series: KeyedList) -> Groups:
    """The groups of recordings, which go by position wherever their targets would."""
    keys, count = series.labels, len(series)
    is_column = hasattr(groups, "__len__") and not isinstance(groups, str)
    if not is_column or (len(groups) != count and not _can_be_looked_up(groups)):
        raise ValueError(
            f"groups must name the group of each of the {count} recordings of X; for a single "
            f"group, pass {count} * [0]. From a long frame, take one row for each recording, as "
            "groupby(...).first() does. If its index holds the keys of X among others, name it "
            "with rename_axis."
        )
    is_positional = _goes_by_position(groups, series, "groups") or not are_chosen(keys)
    # A dict without one entry for each recording holds columns, which are read as a table.
    if is_positional and not (isinstance(groups, Mapping) and len(groups) != count):
        groups = by_position(groups)
    return read_groups(groups, keys, count, several_columns=True)


def as_routed(groups: Any, keys: Any) -> Any:
    """Drop labels that are not the keys from a series of groups which scikit-learn has routed.

    Its splitters take groups by position, and a fold's part of a default index looks like labels.
    """
    is_routed = get_config().get("enable_metadata_routing") and are_chosen(keys)
    if not (is_routed and is_table(groups) and groups.ndim == 1 and len(groups) == len(keys)):
        return groups
    if set(index := groups.index) == set(keys):
        return groups
    # A training fold keeps its rows in order, and has at least half of them.
    if not (resembles_row_numbers(index) and index.is_monotonic_increasing):
        warn(
            "the labels of groups are not the keys of X, so it goes by position, as in "
            "scikit-learn's splitters. Index it by the keys, or pass to_numpy().",
            UserWarning,
        )
    return groups.to_numpy()


def by_position(y: Any) -> Any:
    """The targets without their keys."""
    return list(y.values()) if isinstance(y, Mapping) else y.to_numpy() if is_table(y) else y


def _can_be_looked_up(groups: Any) -> bool:
    """Whether the labels are keys, and not the row numbers of a column of a long frame."""
    if is_table(groups) and groups.ndim == 1:
        return not may_be_row_numbers(groups.index)
    return _labels_of(groups) is not None


def _goes_by_position(values: Any, X: Any, name: str) -> bool:
    """Whether one side has no keys, or they are ambiguous, of which this warns."""
    keys, labels = _sample_keys(X), _labels_of(values)
    if keys is None or labels is None:
        return True
    if isinstance(X, KeyedList) and is_ambiguous(labels, keys):
        # This list comes from an earlier step of a pipeline, which went by position.
        warn_of_ambiguity(name, "keys of X", "position")
        return True
    return False


def _sample_keys(X: Any) -> Any:
    """Arrays have no keys, and an iterator must not be used up."""
    return None if isinstance(X, np.ndarray | Iterator) else read_collection(X, "X").labels


def _labels_of(values: Any) -> Any:
    return keys_of(values.index) if is_table(values) else keys_and_values(values)[0]


def _targets_are_permuted() -> bool:
    """Whether scikit-learn's ``permutation_test_score`` has shuffled ``y`` for this call.

    It moves the index of a series along with the values, so matching by key would undo the
    shuffle. The arguments are then the same as where a user passes ``y`` in the wrong order, and
    only the caller tells the two apart. The test's one run on the true targets is called directly
    and not through joblib, so the keys are still checked there.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_back is not None:
        if frame.f_code.co_name == "_permutation_test_score":
            return frame.f_back.f_code.co_name != "permutation_test_score"
        frame = frame.f_back
    return False

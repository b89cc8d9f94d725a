"""What the estimators share: samples that are not rows of numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_consistent_length, column_or_1d

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.labels._matching import (
    KeyedList,
    is_ambiguous,
    is_table,
    keys_and_values,
    keys_of,
    match,
    warn_of_ambiguity,
)
from adaptedgeom.inputs.labels._weights import normalized_weights
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._comparable import check_lists, check_processes
from adaptedgeom.processes._family import Family


class ObjectEstimator(BaseEstimator):
    """Tells scikit-learn that ``X`` is no table of features."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def _more_tags(self) -> dict[str, Any]:  # the same, before scikit-learn 1.6
        return {"X_types": ["3darray"]}


def read_processes(X: Any, sample_weight: Any = None, fitted: Sequence[Process] = ()) -> Family:
    """The family of ``X``, which must be comparable with what an estimator was fitted to."""
    if isinstance(X, np.ndarray) and X.dtype.kind != "O":
        raise TypeError(
            "X holds numbers, but this estimator takes processes; for recordings, put VARModels "
            "before it in a pipeline."
        )
    X = _one_column(X)
    [processes] = check_lists(Process, X=X)
    if len(fitted):
        named = next((k for k, x in enumerate(processes) if x.names), 0)
        check_processes(Process, **{"what fit saw": fitted[0], f"X[{named}]": processes[named]})
    weights = in_order(sample_weight, X, "sample_weight")
    return Family(processes, normalized_weights(weights, len(processes), None, "sample_weight"))


def sample_keys(X: Any) -> Any:
    """The keys of the samples, or ``None``."""
    return X.labels if isinstance(X, KeyedList) else keys_and_values(_one_column(X))[0]


def in_order(values: Any, X: Any, name: str) -> Any:
    """Targets or weights in the order of ``X``, matched by key if both have some."""
    order = _order(values, X, name)
    if order is None:
        return values
    return values.iloc[order] if is_table(values) else np.array(list(values.values()))[order]


def check_same_order(X: Any, y: Any) -> None:
    """What follows a step of a pipeline pairs its output with ``y`` by position."""
    keys, labels = sample_keys(X), _labels_of(y)
    if keys is None or labels is None or len(keys) != len(labels):
        return
    if is_ambiguous(labels, keys):
        warn_of_ambiguity("y", "keys of X", "position")
    elif (np.diff(match(labels, keys, "y", "keys of X")) < 0).any():
        raise ValueError(
            "y has the keys of X in another order, and the later steps of a pipeline pair samples "
            "with targets by position. Put y in the order of X: y.loc[list(X)] for a dict, "
            "y.loc[X.index] for a series, or y.loc[frame['id'].unique()] for a long frame."
        )


def read_targets(y: Any, X: Any, count: int) -> Array:
    """The targets of ``count`` samples, matched to the keys of ``X`` if both have some."""
    check_consistent_length(range(count), list(y) if isinstance(y, Mapping) else y)
    y = in_order(y, X, "y")
    return column_or_1d(list(y.values()) if isinstance(y, Mapping) else y, warn=True)


def by_position(y: Any) -> Any:
    """The targets without their keys."""
    return list(y.values()) if isinstance(y, Mapping) else y.to_numpy() if is_table(y) else y


def _order(values: Any, X: Any, name: str) -> Array | None:
    keys, labels = sample_keys(X), _labels_of(values)
    if keys is None or labels is None:
        return None
    if isinstance(X, KeyedList) and is_ambiguous(labels, keys):  # as other steps would read it
        warn_of_ambiguity(name, "keys of X", "position")
        return None
    return match(labels, keys, name, "keys of X")


def _labels_of(values: Any) -> Any:
    return keys_of(values.index) if is_table(values) else keys_and_values(values)[0]


def _one_column(X: Any) -> Any:
    if getattr(X, "ndim", 1) == 2 and X.shape[1] == 1:
        return X.iloc[:, 0] if is_table(X) else X[:, 0]
    return X

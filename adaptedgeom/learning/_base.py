"""What the estimators share: samples that are not rows of numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_consistent_length, column_or_1d

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.labels._matching import is_table, keys_and_values, match
from adaptedgeom.inputs.labels._weights import normalized_weights
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._comparable import check_lists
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
    if getattr(X, "ndim", 1) == 2 and X.shape[1] == 1:
        X = X.iloc[:, 0] if is_table(X) else X[:, 0]
    processes = check_lists(Process, **({"fitted": fitted} if len(fitted) else {}), X=X)[-1]
    keys = keys_and_values(X)[0]
    return Family(
        processes, normalized_weights(sample_weight, len(processes), keys, "sample_weight")
    )


def read_targets(y: Any, X: Any, count: int) -> Array:
    """The targets of ``count`` samples, matched to the keys of ``X`` if both have some."""
    (labels, values), keys = keys_and_values(y), keys_and_values(X)[0]
    values = column_or_1d(values, warn=True)
    check_consistent_length(range(count), values)
    return (
        values if labels is None or keys is None else values[match(labels, keys, "y", "keys of X")]
    )

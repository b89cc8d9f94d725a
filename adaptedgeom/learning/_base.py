"""What the estimators share: samples that are not rows of numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator

from adaptedgeom._arrays import Array
from adaptedgeom.inputs.labels._keys import key_index
from adaptedgeom.inputs.labels._weights import normalized_weights
from adaptedgeom.learning._targets import in_order
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._comparable import check_against, check_lists
from adaptedgeom.processes._family import Family


class ObjectEstimator(BaseEstimator):
    """Tells scikit-learn that ``X`` is no table of features."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def _more_tags(self) -> dict[str, Any]:  # the same, before scikit-learn 1.6
        return {"X_types": ["3darray"]}

    def _output_form(self) -> str:
        """Return the container that ``set_output`` or scikit-learn's configuration asks for."""
        own = getattr(self, "_sklearn_output_config", {})
        return str(own.get("transform", get_config()["transform_output"]))

    def _keyed(self, features: Array, family: Family) -> Any:
        """Index pandas output by the keys; scikit-learn would only take those of a frame."""
        if self._output_form() != "pandas":
            return features
        import pandas

        return pandas.DataFrame(features, key_index(family.keys, len(family)))


def read_family(X: Any, sample_weight: Any = None, fitted: Sequence[Process] = ()) -> Family:
    """The family of ``X``, which must be comparable with what an estimator was fitted to."""
    if isinstance(X, np.ndarray) and X.dtype.kind != "O":
        raise TypeError(
            "X holds numbers, but this estimator takes processes; for recordings, put VARModels "
            "before it in a pipeline."
        )
    [processes] = check_lists(Process, X=X)
    if len(fitted):
        check_against(Process, "X", processes, **{"what fit saw": fitted[0]})
    ordered = in_order(sample_weight, X, "sample_weight")
    weights = normalized_weights(ordered, len(processes), None, "sample_weight")
    return Family(processes, weights, processes.labels)

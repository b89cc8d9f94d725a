"""Weights, by label or by position."""

from collections.abc import Mapping, ValuesView
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom.inputs.labels._matching import is_table, keys_and_values, match
from adaptedgeom.inputs.tables._blanks import without_blanks

Weights: TypeAlias = "ArrayLike | Mapping[Any, float] | None"


def normalized_weights(weights: Any, count: int, keys: Any = None, name: str = "weights") -> Array:
    """Return ``count`` non-negative weights that sum to one; equal ones for ``None``.

    A dict or a series is matched to ``keys``, the labels of what is weighted.
    """
    if weights is None:
        return np.full(count, 1 / count)
    if is_table(weights):
        weights = without_blanks(weights, keep_rows=len(weights) == count)
    if is_table(weights) and weights.ndim == 2 and weights.shape[1] == 1:
        weights = weights.iloc[:, 0]
    labels, values = keys_and_values(weights)
    if labels is not None and keys is not None:
        order = match(labels, keys, name, "keys of the processes")
    elif isinstance(weights, Mapping) and set(weights) == set(range(count)):
        # The keys 0, 1, 2, ... are positions.
        order = np.argsort(list(weights))
    else:
        order = None
    array = real_array(list(values) if isinstance(values, ValuesView) else values, name)
    if array.shape != (count,):
        raise ValueError(
            f"{name} has shape {array.shape} for {count} processes; give one weight for each."
        )
    if array.min() < 0:
        index = int(array.argmin())
        key = labels[index] if labels else index
        raise ValueError(f"{name}[{key!r}] is negative ({array[index]:g}); use weights >= 0.")
    if not array.any():
        raise ValueError(f"{name} are all zero; make at least one positive.")
    array = (array if order is None else array[order]) / array.max()
    return array / array.sum()

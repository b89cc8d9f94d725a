"""Checks of plain arguments. Each error names the argument, the cause and the remedy."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, Seed


def real_array(value: Any, name: str, *, copy: bool = True) -> Array:
    """Return ``value`` as a finite float64 array."""
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked (missing) entries; fill or remove them.")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged; give all its rows the same length.") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex; pass real numbers.")
    try:
        if array.dtype.kind not in "fiubO":
            raise TypeError
        array = array.astype(np.float64, copy=copy)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must hold real numbers, got {type(value).__name__} of {array.dtype.name}."
        ) from None
    if not np.isfinite(array).all():
        place = tuple(int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise ValueError(
            f"{name} has a NaN or infinite entry at index {place}; replace it with a finite number."
        )
    return array


def integer(value: Any, name: str, minimum: int = 1) -> int:
    """Return ``value`` as an int of at least ``minimum``."""
    if type(value) is not int and (
        isinstance(value, bool) or not isinstance(value, numbers.Integral)
    ):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}.")
    return int(value)


def number(
    value: Any, name: str, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """Return ``value`` as a finite float between two limits, which ``strict`` excludes."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}.")
    result = float(value)
    if not (math.isfinite(result) and (low < result < high if strict else low <= result <= high)):
        interval = f"({low:g}, {high:g})" if strict else f"[{low:g}, {high:g}]"
        raise ValueError(f"{name} must be a finite number in {interval}, got {result:g}.")
    return result


def option(value: Any, name: str, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, choices))}.")
    return value


def generator(rng: Seed) -> np.random.Generator:
    """Return a generator for ``rng`` without touching NumPy's global one."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be None, a non-negative integer or a numpy.random.Generator, got {rng!r}."
        ) from None


def normalized_weights(weights: Any, count: int) -> Array:
    """Return ``count`` non-negative weights that sum to one; equal ones for ``None``."""
    if weights is None:
        return np.full(count, 1 / count)
    array = real_array(weights, "weights")
    if array.shape != (count,):
        raise ValueError(
            f"weights has shape {array.shape} for {count} processes; give one weight for each."
        )
    if array.min() < 0:
        index = int(array.argmin())
        raise ValueError(f"weights[{index}] is negative ({array[index]:g}); use weights >= 0.")
    if not array.any():
        raise ValueError("weights are all zero; make at least one positive.")
    array /= array.max()
    return array / array.sum()

"""Checks of plain arguments. Each error names the argument, the cause and the remedy."""

import math
import numbers
import sys
from collections.abc import Collection
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, Seed, is_tensor

_KINDS = {"U": "text", "S": "bytes", "M": "dates", "m": "durations"}


def real_array(value: Any, name: str, *, copy: bool = True, gaps: bool = False) -> Array:
    """Return ``value`` as a finite float64 array, with NaN for what is missing if ``gaps``."""
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        if not gaps:
            raise ValueError(f"{name} has masked (missing) entries; fill or remove them.")
        value = value.astype(float).filled(np.nan)
    if type(value) is not np.ndarray or value.dtype == object:
        refuse_traced(value, name)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and hasattr(value, "to_numpy"):  # pandas' nullable columns
            array = value.to_numpy(dtype=object, na_value=np.nan)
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
            f"{name} must hold real numbers, but it is a {type(value).__name__} that holds "
            f"{_KINDS.get(array.dtype.kind, 'other objects')}; convert or drop those."
        ) from None
    usable = ~np.isinf(array) if gaps else np.isfinite(array)
    if not usable.all():
        position = tuple(int(i) for i in np.argwhere(~np.atleast_1d(usable))[0])
        raise ValueError(
            f"{name} has {'an' if gaps else 'a NaN or'} infinite entry at index {position}; "
            "replace it with a finite number."
        )
    return array


def refuse_traced(value: Any, name: str) -> None:
    """Raise if autograd or PyTorch is differentiating through ``value``, or through its items."""
    if ("autograd" in sys.modules or "torch" in sys.modules) and _is_traced(value):
        raise TypeError(
            f"{name} carries a gradient, which a process cannot hold. Make a differentiable point "
            "instead, with pack, from_state_space, from_covariance or from_paths of a space of "
            "adaptedgeom.geometry, or detach it."
        )


def _is_traced(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        return any(_is_traced(item) for item in value if type(item) is not float)
    return type(value).__module__.startswith("autograd.") or (
        is_tensor(value) and value.requires_grad
    )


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
        refuse_traced(value, name)
        raise TypeError(f"{name} must be a real number, got {value!r}.")
    result = float(value)
    if not (math.isfinite(result) and (low < result < high if strict else low <= result <= high)):
        raise ValueError(
            f"{name} must be a finite number{_range(low, high, strict)}, got {result:g}."
        )
    return result


def _range(low: float, high: float, strict: bool) -> str:
    if math.isfinite(low) and math.isfinite(high):
        return f" in ({low:g}, {high:g})" if strict else f" in [{low:g}, {high:g}]"
    if math.isfinite(low):
        return f" above {low:g}" if strict else f" of at least {low:g}"
    if math.isfinite(high):
        return f" below {high:g}" if strict else f" of at most {high:g}"
    return ""


def within(value: Any, name: str, low: float, high: float, extrapolate: bool) -> Array:
    """Return one point of a curve or a vector of them, which may leave its ends only on request."""
    points = real_array(value, name) if np.ndim(value) else np.array(number(value, name))
    if points.ndim > 1:
        raise ValueError(f"{name} has shape {points.shape}; give a number or a vector.")
    if not extrapolate and (outside := points[(points < low) | (points > high)]).size:
        raise ValueError(
            f"{name} must be a finite number in [{low:g}, {high:g}], got {outside[0]:g}; to go "
            "beyond the ends, build the curve with extrapolate=True."
        )
    return points


def flag(value: Any, name: str) -> bool:
    """Return ``value`` if it is ``True`` or ``False``."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def option(value: Any, name: str, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, choices))}.")
    return value


def is_auto(value: Any, name: str) -> bool:
    """Whether ``value`` is ``"auto"``. Any other text is refused."""
    return isinstance(value, str) and option(value, name, ["auto"]) == "auto"


def generator(rng: Seed) -> "np.random.Generator":
    """Return a generator for ``rng`` without touching NumPy's global one."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be None, a non-negative integer or a numpy.random.Generator, got {rng!r}."
        ) from None

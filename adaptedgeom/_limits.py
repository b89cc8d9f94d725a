"""Guards against arrays too large to hold and numbers too large to square."""

import functools
import math
import os
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import integer, number
from adaptedgeom._exceptions import DenseSizeError, ProcessOverflowError
from adaptedgeom._memory import granted_memory

#: Any machine can spare 1 GiB, and a larger dense array is usually asked for by mistake.
_DEFAULT_LIMIT = 2**30
#: Smaller arrays are not worth reading the system's files for.
_ALWAYS_GRANTED = 2**24
#: The largest sum of squares that can still be added to a few thousand others.
_LARGEST_SQUARE = 1e304

_dense_limit = _DEFAULT_LIMIT


def set_dense_limit(n_bytes: float) -> int:
    """Set the size of the largest dense array that is formed on request.

    The limit covers arrays that grow with the square of the horizon or of the number of inputs,
    such as ``x.factor`` and ``x.covariance()``. Beyond it they raise :class:`DenseSizeError`.
    Other arrays, such as sample paths and matrices of distances, may be as large as this limit or
    as the machine's memory, whichever is more. Until the limit is raised, no array may exceed what
    the process and its container are allowed.

    Parameters
    ----------
    n_bytes : float
        The new limit. It starts at 1 GiB.

    Returns
    -------
    int
        The previous limit.

    Examples
    --------
    >>> previous = ag.set_dense_limit(4 * 2**30)
    >>> ag.set_dense_limit(previous)
    4294967296
    """
    global _dense_limit
    previous, _dense_limit = _dense_limit, int(number(n_bytes, "n_bytes", 0))
    return previous


def check_dense_size(what: str, shape: tuple[int, ...], instead: str) -> None:
    """Refuse a float64 array of this shape if it is beyond the limit."""
    _check_size(what, shape, instead, _dense_limit)


def check_memory(what: str, shape: tuple[int, ...], instead: str) -> None:
    """Refuse a float64 array of this shape if neither the memory nor the limit allows it."""
    _check_size(what, shape, instead, max(_dense_limit, _physical_memory()))


def count(value: Any, name: str, each: int, minimum: int = 1) -> int:
    """Return ``value`` as a number of things that fit in memory, at ``each`` floats apiece."""
    result = integer(value, name, minimum)
    check_memory(f"the arrays for {name}={result}", (result, each), f"Use a smaller {name}")
    return result


def check_overflow(array: Array) -> Array:
    """Return the array if its sum of squares is safely within float64."""
    if not np.vdot(array, array) < _LARGEST_SQUARE:
        raise ProcessOverflowError
    return array


def _check_size(what: str, shape: tuple[int, ...], instead: str, limit: int) -> None:
    size = 8 * math.prod(shape)
    if size > _ALWAYS_GRANTED and _dense_limit <= _DEFAULT_LIMIT:
        limit = int(min(limit, granted_memory()))
    if size > limit:
        raise DenseSizeError(
            f"{what} would have shape {shape} and take {_readable(size)}, over the limit of "
            f"{_readable(limit)}. {instead}, or raise the limit with "
            "adaptedgeom.set_dense_limit(n_bytes)."
        )


@functools.cache
def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):  # Windows: more than a laptop has
        return 2**37


def _readable(size: float) -> str:
    power = min(int(math.log(max(size, 1), 1024)), 4)
    return f"{size / 1024**power:.3g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"

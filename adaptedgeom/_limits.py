"""Guards against arrays too large to hold and numbers too large to square."""

import math

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import number
from adaptedgeom._exceptions import DenseSizeError, ProcessOverflowError

_dense_limit = 2**30


def set_dense_limit(n_bytes: float) -> int:
    """Set the size of the largest dense array that is formed on request.

    The limit covers arrays that grow with the square of the horizon or of the number of inputs,
    such as ``x.factor`` and ``x.covariance()``. Beyond it they raise :class:`DenseSizeError`.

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
    size = 8 * math.prod(shape)
    if size > _dense_limit:
        raise DenseSizeError(
            f"{what} would have shape {shape} and take {_readable(size)}, over the limit of "
            f"{_readable(_dense_limit)}. {instead}, or raise the limit with "
            "adaptedgeom.set_dense_limit(n_bytes)."
        )


def check_overflow(array: Array) -> Array:
    """Return the array if its sum of squares is safely within float64."""
    if not np.vdot(array, array) < 1e304:
        raise ProcessOverflowError
    return array


def _readable(size: float) -> str:
    power = min(int(math.log(max(size, 1), 1024)), 4)
    return f"{size / 1024**power:.3g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"

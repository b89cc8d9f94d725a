"""The one way to the compiled kernels. Each has a NumPy twin, which serves without numba."""

import functools
from types import ModuleType

from adaptedgeom import _acceleration

#: The most rows, on a matrix's shorter side, for which Jacobi's method beats LAPACK.
MOST_ROWS = 20


def compiled() -> ModuleType | None:
    """Return the package of kernels, if the running job has chosen them and numba works."""
    return _load() if _acceleration.is_on() else None


@functools.cache
def _load() -> ModuleType | None:
    try:
        import numba
    except (ImportError, OSError):
        return None
    if numba.config.DISABLE_JIT:
        return None
    from adaptedgeom.linalg import compiled

    return compiled

"""The one way to the compiled kernels. Each has a NumPy twin, which serves without numba."""

import functools
from types import ModuleType
from typing import Any

import numpy as np

from adaptedgeom import _acceleration
from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import ProcessOverflowError
from adaptedgeom.linalg import _filters

#: The most rows, on a matrix's shorter side, for which Jacobi's method beats LAPACK.
MOST_ROWS = 20


#: The most states for which a filter's loops beat BLAS, and NumPy's time for one step.
_MOST_STATES, _STEP_SECONDS = 48, 1e-4


def run_filter(name: str, n_steps: int, transition: Array, *arguments: Any) -> None:
    """Run a pass of ``_filters.py``, compiled if it takes enough steps for that to pay."""
    with (
        _acceleration.regardless_of_history(),  # these take long to compile, so no small job should
        _acceleration.job(n_steps * _STEP_SECONDS),
        np.errstate(over="ignore", invalid="ignore"),
    ):
        kernels = compiled() if transition.shape[-1] <= _MOST_STATES else None
        # One layout for all calls, so that each pass is compiled once.
        arrays = (
            a if np.isscalar(a) else np.require(a, None, ["C", "W"])
            for a in (transition, *arguments)
        )
        try:
            getattr(kernels or _filters, name)(*arrays)
        except OverflowError:
            raise ProcessOverflowError from None


def compiled() -> ModuleType | None:
    """The package of kernels, if the running job has chosen them and numba works."""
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

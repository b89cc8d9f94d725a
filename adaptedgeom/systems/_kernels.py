"""The one way to run a pass of the Kalman filter, in NumPy or compiled."""

from types import ModuleType
from typing import Any

import numpy as np

from adaptedgeom import _acceleration
from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import ProcessOverflowError
from adaptedgeom.linalg import _kernels
from adaptedgeom.systems import _filters

#: Up to this many states, the compiled loops of a filter beat BLAS.
_MOST_COMPILED_STATES = 48
#: NumPy takes about this long for one step of a filter.
_STEP_SECONDS = 1e-4


def run_filter(name: str, n_steps: int, transition: Array, *arguments: Any) -> None:
    """Run a pass of ``_filters.py``, compiled if it takes enough steps for that to pay."""
    with (
        _acceleration.regardless_of_history(),  # these take long to compile, so no small job should
        _acceleration.job(n_steps * _STEP_SECONDS),
        np.errstate(over="ignore", invalid="ignore"),
    ):
        passes = _passes_for(transition.shape[-1])
        # All calls use one memory layout, so that each pass is compiled once.
        arrays = (
            a if np.isscalar(a) else np.require(a, None, ["C", "W"])
            for a in (transition, *arguments)
        )
        try:
            getattr(passes, name)(*arrays)
        except OverflowError:
            raise ProcessOverflowError from None


def _passes_for(n_states: int) -> ModuleType:
    if n_states > _MOST_COMPILED_STATES or not _kernels.compiled():
        return _filters
    from adaptedgeom.systems import compiled

    return compiled

"""The autocovariance of a process, behind scikit-learn's interface for kernels."""

import math
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Kernel, StationaryKernelMixin

from adaptedgeom._arrays import Array
from adaptedgeom._checks import real_array
from adaptedgeom.processes._stationary import StationaryGaussian

#: This many lags are evaluated at once, which bounds the memory.
_BATCH_ENTRIES = 2**20


class ProcessKernel(StationaryKernelMixin, Kernel):
    """A kernel made of plain system matrices, which scikit-learn can compare, clone and pickle."""

    def __init__(
        self, transition: Array, loading: Array, observation: Array, continuous: bool
    ) -> None:
        self.transition, self.loading = transition, loading
        self.observation, self.continuous = observation, continuous

    def process(self, speed: float = 1.0) -> StationaryGaussian:
        """Return the kernel's process, with its time running at this speed."""
        if not self.continuous:
            if not math.isclose(speed, 1):  # A shift of time leaves rounding in its speed.
                raise ValueError("the kernel is in discrete time, so its times cannot be rescaled.")
            speed = 1.0
        matrices = speed * self.transition, speed**0.5 * self.loading, self.observation
        return StationaryGaussian(*matrices, continuous=self.continuous)

    def __call__(self, X: Any, Y: Any = None, eval_gradient: bool = False) -> Any:
        rows = _times(X, "X")
        process = self.process()
        columns = rows if Y is None else _times(Y, "Y")
        parts = np.array_split(rows, 1 + len(rows) * len(columns) // _BATCH_ENTRIES)
        matrix = np.vstack([process.autocovariance(p[:, None] - columns)[..., 0, 0] for p in parts])
        return (matrix, np.empty((*matrix.shape, 0))) if eval_gradient else matrix

    def diag(self, X: Any) -> Array:
        return np.full(len(_times(X, "X")), self.process().autocovariance(0).item())

    def __eq__(self, other: object) -> bool:
        pairs = zip(self.get_params().values(), getattr(other, "get_params", dict)().values())
        return type(other) is type(self) and all(np.array_equal(*pair) for pair in pairs)

    def __repr__(self) -> str:
        return f"ProcessKernel(n_states={len(self.transition)})"


def _times(points: Any, name: str) -> Array:
    """Read scikit-learn's points ``(n, 1)`` as times ``(n,)``."""
    array = real_array(points, name)
    if array.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} has shape {array.shape}; give one column, which holds the times.")
    return array.ravel()

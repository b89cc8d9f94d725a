"""The passes of the Kalman filter, compiled by numba."""

from adaptedgeom.systems.compiled._filters import backward, forward

__all__ = ["backward", "forward"]

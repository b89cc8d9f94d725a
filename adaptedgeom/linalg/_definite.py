"""Whether matrices are positive definite, for batches."""

import contextlib

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg import _kernels

#: The compiled kernel beats LAPACK for matrices up to this size.
_LARGEST_COMPILED_SIZE = 96
#: With fewer matrices than this, most of its vector lanes would be idle.
_LEAST_COMPILED_BATCH = 4


def proved_definite(matrices: Array) -> Array:
    """Return a mask of the matrices ``(n, p, p)`` whose Cholesky factor was found.

    NumPy gives up on a whole batch at once, so ``False`` proves nothing.
    """
    result = np.zeros(len(matrices), dtype=bool)
    if not _compiled(matrices, result, np.empty((0, 0, 0))):
        with contextlib.suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(matrices)
            result[:] = True
    return result


def inverse_cholesky(matrices: Array) -> Array | None:
    """Invert the Cholesky factors of ``(..., p, p)``; return ``None`` unless all are definite."""
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    definite, inverses = np.empty(len(flat), dtype=bool), np.zeros(flat.shape)
    if _compiled(flat, definite, inverses):
        return inverses.reshape(matrices.shape) if definite.all() else None
    try:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    except np.linalg.LinAlgError:
        return None


def _compiled(matrices: Array, definite: Array, inverses: Array) -> bool:
    """Run the compiled kernel, and say whether it was the one to use."""
    suits = len(matrices) >= _LEAST_COMPILED_BATCH and matrices.shape[-1] <= _LARGEST_COMPILED_SIZE
    if suits and (kernels := _kernels.compiled()):
        kernels.cholesky(np.require(matrices, float, ["C", "W"]), definite, inverses)
        return True
    return False

"""Cholesky factors of many small matrices, to tell which are positive definite."""

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg.compiled._lanes import (
    LANES,
    helper,
    if_less,
    kernel,
    load,
    spread,
    sqrt,
    store,
)


@helper
def _factor(work: Array, size: int, flags: Array) -> None:
    """Factor one matrix in each lane of ``work`` ``(size, size, LANES)``, in place by columns.

    The diagonal receives the pivots' reciprocals, and ``flags`` is 1 where the matrix is definite.
    """
    zero, one = spread(0.0), spread(1.0)
    stride = size * LANES
    definite = factor = one
    for j in range(size):
        for i in range(j, size, 3):  # three rows at a time reuse each load
            rows = i * stride, min(i + 1, size - 1) * stride, min(i + 2, size - 1) * stride
            at = j * LANES
            a, b, c = load(work, rows[0] + at), load(work, rows[1] + at), load(work, rows[2] + at)
            for e in range(0, at, LANES):
                shared = load(work, j * stride + e)
                a = a - load(work, rows[0] + e) * shared
                b = b - load(work, rows[1] + e) * shared
                c = c - load(work, rows[2] + e) * shared
            if i == j:
                definite = if_less(zero, a, definite, zero)
                factor = definite / sqrt(if_less(zero, a, a, one))
            store(work, rows[2] + at, c * factor)
            store(work, rows[1] + at, b * factor)
            store(work, rows[0] + at, factor if i == j else a * factor)
    store(flags, 0, definite)


@helper
def _invert(work: Array, size: int) -> None:
    """Replace the result of :func:`_factor` by the factor's inverse, by forward substitution."""
    for i in range(size):
        for j in range(i):
            entry = spread(0.0)
            for e in range(j, i):
                entry = entry - load(work, (i * size + e) * LANES) * load(
                    work, (e * size + j) * LANES
                )
            store(work, (i * size + j) * LANES, entry * load(work, (i * size + i) * LANES))


@kernel
def cholesky(matrices: Array, definite: Array, inverses: Array) -> None:
    """Mark in ``definite`` which of the matrices ``(n, p, p)`` have a Cholesky factor.

    Unless ``inverses`` is empty, it receives the inverses of the factors.
    """
    n, size, _ = matrices.shape
    work, flags = np.zeros((size, size, LANES)), np.zeros(LANES)
    for start in range(0, n, LANES):
        used = min(LANES, n - start)
        for i in range(size):
            for k in range(used):
                for j in range(i + 1):
                    work[i, j, k] = matrices[start + k, i, j]
        _factor(work, size, flags)
        for k in range(used):
            definite[start + k] = flags[k] > 0
        if len(inverses):
            _invert(work, size)
            for k in range(used):
                for i in range(size):
                    for j in range(i + 1):
                        inverses[start + k, i, j] = work[i, j, k]

"""Singular values and polar factors by one-sided Jacobi rotations.

A flat work array holds ``count`` matrices entry first, where ``count`` is a multiple of the lanes:
entry ``(i, j)`` of matrix ``k`` is at ``(i * stride + j) * count + k``. Rows are rotated in pairs
until their first ``length`` entries are orthogonal. Any further entries follow along.
"""

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._rank import TINY
from adaptedgeom.linalg.compiled._lanes import (
    LANES,
    absolute,
    helper,
    if_less,
    kernel,
    largest,
    load,
    spread,
    sqrt,
    store,
)
from adaptedgeom.linalg.compiled._three import polar_3x3

#: Several vectors of matrices at a time keep the processor busy while it takes roots.
_BLOCK = 4 * LANES
#: A row of less squared length, where the largest entry is 1, is rounding.
_ZERO = 1e-32
#: Convergence is quadratic, so this limit only guards against a cycle.
_MOST_SWEEPS = 40
#: The overlap of rows that may remain. A norm errs by its square, so it needs only half the digits.
_FOR_FACTORS, _FOR_NORMS = 1e-16, 1e-8
#: A squared cosine above this is never left, however small its rotation.
_LARGEST_OVERLAP = 1e-6


@helper
def _orthogonalize(
    work: Array, rows: int, length: int, stride: int, count: int, tolerance: float, most_sweeps: int
) -> None:
    """Rotate the rows until they are orthogonal, or raise an error, as LAPACK does."""
    zero, one, tiny = spread(0.0), spread(1.0), spread(_ZERO)
    cosines = zero
    for _ in range(most_sweeps):
        cosines = sines = zero
        for i in range(rows - 1):
            for j in range(i + 1, rows):
                for k in range(0, count, LANES):
                    first, second = i * stride * count + k, j * stride * count + k
                    alpha = beta = gamma = zero
                    for e in range(length):
                        a, b = load(work, first + e * count), load(work, second + e * count)
                        alpha, beta, gamma = alpha + a * a, beta + b * b, gamma + a * b
                    gamma = if_less(if_less(alpha, beta, alpha, beta), tiny, zero, gamma)
                    gap, twice = beta - alpha, gamma + gamma
                    radius = sqrt(gap * gap + twice * twice) + absolute(gap) + tiny * tiny
                    tangent = if_less(gap, zero, zero - twice, twice) / radius
                    cos = one / sqrt(one + tangent * tangent)
                    sin, overlap = cos * tangent, gamma * gamma / (alpha * beta + tiny * tiny)
                    cosines = if_less(cosines, overlap, overlap, cosines)
                    sines = if_less(sines, sin * sin, sin * sin, sines)
                    for e in range(stride):
                        a, b = load(work, first + e * count), load(work, second + e * count)
                        store(work, first + e * count, cos * a - sin * b)
                        store(work, second + e * count, sin * a + cos * b)
        # What is left is what later rotations put back, unless rounding hid a short row's part.
        if largest(cosines * sines) <= tolerance**2 and largest(cosines) <= _LARGEST_OVERLAP:
            return
    # Equal singular values keep the rows turning, although they are orthogonal up to rounding.
    if largest(cosines) > tolerance:
        raise np.linalg.LinAlgError(
            "Jacobi's rotations did not converge; set ADAPTEDGEOM_KERNELS=numpy to use LAPACK."
        )


@helper
def _rescale(work: Array, rows: int, length: int, stride: int, count: int, sizes: Array) -> None:
    """Divide each matrix by its largest entry, which goes to ``sizes``."""
    for k in range(0, count, LANES):
        size = spread(TINY)
        for i in range(rows):
            for e in range(i * stride, i * stride + length):
                entry = absolute(load(work, e * count + k))
                size = if_less(size, entry, entry, size)
        store(sizes, k, size)
        factor = spread(1.0) / size
        for i in range(rows):
            for e in range(i * stride, i * stride + length):
                store(work, e * count + k, load(work, e * count + k) * factor)


@helper
def _squared_length(work: Array, start: int, length: int, count: int) -> Array:
    result = spread(0.0)
    for e in range(length):
        entry = load(work, start + e * count)
        result = result + entry * entry
    return result


@helper
def _complete(work: Array, rows: int, length: int, stride: int, count: int, i: int, k: int) -> None:
    """Make the zero row ``i`` of matrix ``k`` a unit vector orthogonal to the other rows."""
    best, least = 0, 2.0
    for e in range(length):
        covered = 0.0
        for j in range(rows):
            covered += work[(j * stride + e) * count + k] ** 2
        if covered < least:
            best, least = e, covered
    for e in range(length):
        entry = 1.0 if e == best else 0.0
        for j in range(rows):
            if j != i:
                entry -= work[(j * stride + best) * count + k] * work[(j * stride + e) * count + k]
        work[(i * stride + e) * count + k] = entry / np.sqrt(1 - least)


@helper
def polar_block(
    work: Array,
    rows: int,
    length: int,
    count: int,
    used: int,
    softness: Array,
    out: Array,
    row_step: int,
    step: int,
) -> float:
    """The polar factors of wide matrices, whose rows have the stride ``length + rows``.

    Entry ``(i, j)`` of matrix ``k < used`` goes to ``out[i * row_step + j * step + k]``. Unless
    ``softness`` is empty they are those of ``soft_polar``, and the result is its penalty.
    """
    short_cut = rows == length == 3 and not len(softness)
    if short_cut and polar_3x3(work, count, used, out, row_step, step):
        return 0.0
    stride, zero, one, tiny = length + rows, spread(0.0), spread(1.0), spread(_ZERO)
    _rescale(work, rows, length, stride, count, out)
    for i in range(rows):
        for j in range(rows):  # the rotations gather here
            for k in range(0, count, LANES):
                store(work, (i * stride + length + j) * count + k, one if i == j else zero)
    _orthogonalize(work, rows, length, stride, count, _FOR_FACTORS, _MOST_SWEEPS)
    for i in range(rows - 1, -1, -1):  # the notes on row 0 overwrite the sizes
        for k in range(0, count, LANES):
            start = i * stride * count + k
            squared = _squared_length(work, start, length, count)
            note = divisor = if_less(squared, tiny, spread(np.inf), sqrt(squared))
            if len(softness):
                soft = load(softness, k) / load(out, k)
                note = (one + sqrt(one + squared / soft / soft)) / (one + one)
                divisor = (soft + soft) * note
            store(out, i * count + k, note)
            for e in range(length):
                store(work, start + e * count, load(work, start + e * count) / divisor)
    penalty = 0.0
    for i in range(rows):
        for k in range(used):
            if len(softness):
                penalty += 2 * softness[k] * np.log(out[i * count + k])
            elif out[i * count + k] == np.inf:
                _complete(work, rows, length, stride, count, i, k)
    for i in range(rows):
        for e in range(length):
            for k in range(0, count, LANES):
                entry = zero
                for j in range(rows):
                    start = j * stride * count + k
                    entry = entry + load(work, start + (length + i) * count) * load(
                        work, start + e * count
                    )
                store(out, i * row_step + e * step + k, entry)
    return penalty


@kernel
def polar_factors(matrices: Array, result: Array) -> None:
    """Of wide matrices ``(n, p, r)``."""
    n, rows, length = matrices.shape
    work, out = np.zeros(rows * (length + rows) * _BLOCK), np.zeros(rows * length * _BLOCK)
    for start in range(0, n, _BLOCK):
        used = min(_BLOCK, n - start)
        count = (used + LANES - 1) // LANES * LANES
        for k in range(count):
            for i in range(rows):
                for e in range(length):
                    work[(i * (length + rows) + e) * count + k] = matrices[
                        start + min(k, used - 1), i, e
                    ]
        polar_block(work, rows, length, count, used, out[:0], out, length * count, count)
        for k in range(used):
            for i in range(rows):
                for e in range(length):
                    result[start + k, i, e] = out[(i * length + e) * count + k]


@kernel
def nuclear_norms(entries: Array, result: Array) -> None:
    """Of square matrices stored entry first, ``(p, p, n)``."""
    size, _, n = entries.shape
    work, sizes = np.zeros(size * size * _BLOCK), np.zeros(_BLOCK)
    for start in range(0, n, _BLOCK):
        used = min(_BLOCK, n - start)
        for e in range(size * size):
            if used == _BLOCK:
                for k in range(0, _BLOCK, LANES):
                    store(work, e * _BLOCK + k, load(entries, e * n + start + k))
            else:
                for k in range(_BLOCK):
                    work[e * _BLOCK + k] = entries[e // size, e % size, start + min(k, used - 1)]
        _rescale(work, size, size, size, _BLOCK, sizes)
        _orthogonalize(work, size, size, size, _BLOCK, _FOR_NORMS, _MOST_SWEEPS)
        for k in range(0, _BLOCK, LANES):
            norm = spread(0.0)
            for i in range(size):
                norm = norm + sqrt(_squared_length(work, i * size * _BLOCK + k, size, _BLOCK))
            store(sizes, k, norm * load(sizes, k))
        for k in range(used):
            result[start + k] = sizes[k]

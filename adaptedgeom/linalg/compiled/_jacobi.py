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
    inlined,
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
#: For a polar factor, the cosine between two rows must fall to this.
_COSINE_FOR_FACTORS = 1e-16
#: A nuclear norm errs by the square of that cosine, so it needs only half the digits.
_COSINE_FOR_NORMS = 1e-8
#: The sweeps go on while a squared cosine exceeds this, however small its rotation is.
_LARGEST_OVERLAP = 1e-6


@helper
def _orthogonalize(
    work: Array, rows: int, length: int, stride: int, count: int, tolerance: float, most_sweeps: int
) -> None:
    """Rotate the rows until they are orthogonal, or raise an error, as LAPACK does."""
    zero, one, tiny = spread(0.0), spread(1.0), spread(_ZERO)
    squared_cosines = zero
    for _ in range(most_sweeps):
        squared_cosines = squared_sines = zero
        for i in range(rows - 1):
            for j in range(i + 1, rows):
                for k in range(0, count, LANES):
                    first, second = i * stride * count + k, j * stride * count + k
                    # The rotation diagonalises the rows' Gram matrix [alpha, gamma; gamma, beta].
                    alpha = beta = gamma = zero
                    for e in range(length):
                        a, b = load(work, first + e * count), load(work, second + e * count)
                        alpha, beta, gamma = alpha + a * a, beta + b * b, gamma + a * b
                    gamma = if_less(if_less(alpha, beta, alpha, beta), tiny, zero, gamma)
                    gap, twice = beta - alpha, gamma + gamma
                    radius = sqrt(gap * gap + twice * twice) + absolute(gap) + tiny * tiny
                    tangent = if_less(gap, zero, zero - twice, twice) / radius
                    cos = one / sqrt(one + tangent * tangent)
                    sin = cos * tangent
                    overlap = gamma * gamma / (alpha * beta + tiny * tiny)
                    squared_cosines = if_less(squared_cosines, overlap, overlap, squared_cosines)
                    squared_sines = if_less(squared_sines, sin * sin, sin * sin, squared_sines)
                    for e in range(stride):
                        a, b = load(work, first + e * count), load(work, second + e * count)
                        store(work, first + e * count, cos * a - sin * b)
                        store(work, second + e * count, sin * a + cos * b)
        # A later rotation of the sweep restores at most its sine times an earlier cosine, so their
        # product bounds what remains. Rounding can hide the rotation of a very short row, so the
        # cosines themselves must be small too.
        if (
            largest(squared_cosines * squared_sines) <= tolerance**2
            and largest(squared_cosines) <= _LARGEST_OVERLAP
        ):
            return
    # Equal singular values keep the rows turning, although they are orthogonal up to rounding. So
    # the result is refused only if the cosines lack even half of the digits that were asked for.
    if largest(squared_cosines) > tolerance:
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
    # Start from the coordinate axis that the other rows cover least, and project them out of it.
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


@inlined
def _append_identity(work: Array, rows: int, length: int, count: int) -> None:
    """Put an identity matrix to the right of each matrix, in which the rotations accumulate."""
    stride = length + rows
    zero, one = spread(0.0), spread(1.0)
    for i in range(rows):
        for j in range(rows):
            for k in range(0, count, LANES):
                store(work, (i * stride + length + j) * count + k, one if i == j else zero)


@inlined
def _normalize_rows(
    work: Array, rows: int, length: int, used: int, count: int, scratch: Array
) -> None:
    """Bring orthogonal rows to length one, and replace those that are zero."""
    stride = length + rows
    for i in range(rows):
        for k in range(0, count, LANES):
            start = i * stride * count + k
            squared = _squared_length(work, start, length, count)
            divisor = if_less(squared, spread(_ZERO), spread(np.inf), sqrt(squared))
            store(scratch, i * count + k, divisor)
            _divide_row(work, start, length, count, divisor)
    for i in range(rows):
        for k in range(used):
            if scratch[i * count + k] == np.inf:
                _complete(work, rows, length, stride, count, i, k)


@inlined
def _shrink_rows(
    work: Array, rows: int, length: int, used: int, count: int, softness: Array, scratch: Array
) -> float:
    """Bring orthogonal rows from length ``s`` to ``s / (e + hypot(e, s))``; return the penalty.

    ``scratch`` starts with the sizes by which the matrices were divided. It receives each row's
    ratio ``(e + hypot(e, s)) / 2 e``, whose logarithm times ``2 e`` is the row's penalty.
    """
    stride = length + rows
    one = spread(1.0)
    for i in range(rows - 1, -1, -1):  # row 0 comes last, since its ratios overwrite the sizes
        for k in range(0, count, LANES):
            start = i * stride * count + k
            squared = _squared_length(work, start, length, count)
            soft = load(softness, k) / load(scratch, k)
            ratio = (one + sqrt(one + squared / soft / soft)) / (one + one)
            store(scratch, i * count + k, ratio)
            _divide_row(work, start, length, count, (soft + soft) * ratio)
    penalty = 0.0
    for i in range(rows):
        for k in range(used):
            penalty += 2 * softness[k] * np.log(scratch[i * count + k])
    return penalty


@inlined
def _divide_row(work: Array, start: int, length: int, count: int, divisor: Array) -> None:
    for e in range(length):
        store(work, start + e * count, load(work, start + e * count) / divisor)


@inlined
def _rotate_back(
    work: Array, rows: int, length: int, count: int, out: Array, row_step: int, step: int
) -> None:
    """Write the product of the transposed accumulated rotations and the rows into ``out``."""
    stride = length + rows
    for i in range(rows):
        for e in range(length):
            for k in range(0, count, LANES):
                entry = spread(0.0)
                for j in range(rows):
                    start = j * stride * count + k
                    rotation = load(work, start + (length + i) * count)
                    entry = entry + rotation * load(work, start + e * count)
                store(out, i * row_step + e * step + k, entry)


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
    """Compute the polar factors of ``count`` wide matrices ``(rows, length)``, through their SVDs.

    The rows in ``work`` have the stride ``length + rows``, and are overwritten. Only the first
    ``used`` matrices matter. Entry ``(i, j)`` of factor ``k`` goes to
    ``out[i * row_step + j * step + k]``, and until then ``out`` is scratch space.

    If ``softness`` ``(count,)`` is not empty, the factors are those of ``soft_polar``, and the
    result is the sum of their penalties. Otherwise it is zero.
    """
    has_closed_form = rows == length == 3 and not len(softness)
    if has_closed_form and polar_3x3(work, count, used, out, row_step, step):
        return 0.0
    # With A = U S V', Jacobi's rotations turn [A, I] into [S V', U'].
    stride = length + rows
    _rescale(work, rows, length, stride, count, out)
    _append_identity(work, rows, length, count)
    _orthogonalize(work, rows, length, stride, count, _COSINE_FOR_FACTORS, _MOST_SWEEPS)
    # The lengths of the rows are the singular values. Replace them, and multiply by U.
    penalty = 0.0
    if len(softness):
        penalty = _shrink_rows(work, rows, length, used, count, softness, out)
    else:
        _normalize_rows(work, rows, length, used, count, out)
    _rotate_back(work, rows, length, count, out, row_step, step)
    return penalty


@kernel
def polar_factors(matrices: Array, result: Array) -> None:
    """Write the polar factors of wide matrices ``(n, p, r)`` into ``result``."""
    n, rows, length = matrices.shape
    work, out = np.zeros(rows * (length + rows) * _BLOCK), np.zeros(rows * length * _BLOCK)
    for start in range(0, n, _BLOCK):
        used = min(_BLOCK, n - start)
        count = (used + LANES - 1) // LANES * LANES
        for k in range(count):  # idle lanes repeat the last matrix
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
    """Write the nuclear norms of square matrices stored entry first, ``(p, p, n)``."""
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
        _orthogonalize(work, size, size, size, _BLOCK, _COSINE_FOR_NORMS, _MOST_SWEEPS)
        for k in range(0, _BLOCK, LANES):
            norm = spread(0.0)
            for i in range(size):
                norm = norm + sqrt(_squared_length(work, i * size * _BLOCK + k, size, _BLOCK))
            store(sizes, k, norm * load(sizes, k))
        for k in range(used):
            result[start + k] = sizes[k]

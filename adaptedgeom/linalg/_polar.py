"""Polar factors and nuclear norms of batches of matrices."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, is_tensor, namespace, squared_norm, transpose
from adaptedgeom.linalg import _closed_forms, _kernels
from adaptedgeom.linalg._rank import RANK_TOLERANCE, TINY

#: For each size, the closed forms repay their fixed cost from this many matrices on.
_CLOSED_FORM_FROM = {2: 16, 3: 32}
#: Tensors need this many, since each of their operations has a larger fixed cost.
_CLOSED_FORM_FOR_TENSORS = 128
#: This many numbers fit the processor's cache, with the formulas' intermediate results.
_CACHED_ENTRIES = 2**15
#: Matrices whose squared norm is further from 1 than this factor cannot be scaled safely.
_SAFE_RANGE = 1e280
#: Eigenvalues of ``A A'`` below this fraction of the largest have too few digits to be polished.
_LEAST_EIGENVALUE = 1e-8
#: A row that keeps this length in Gram-Schmidt has cancelled so little that one pass is enough.
_HARDLY_CANCELLED = 1e-2
#: The Newton-Schulz iteration beats the exact methods for sizes within this range.
_ROUGH_SIZES = (4, 12)
#: It repays its fixed cost from this many matrices on.
_ROUGH_FROM = 48
#: It is scaled for singular values down to this fraction of the norm.
_ROUGH_LEAST = 0.01
#: This many steps bring such a singular value to one.
_ROUGH_STEPS = 8


def polar(matrices: Array) -> Array:
    """Return the polar factor of each ``A`` in ``(..., p, r)``.

    That is the ``Q`` that maximises ``<A, Q>`` among contractions. It has orthonormal rows if
    ``p <= r`` and orthonormal columns otherwise, also where ``A`` is rank deficient. Tensors must
    be square.
    """
    rows, columns = matrices.shape[-2:]
    if is_tensor(matrices):
        return _of_tensors(matrices)
    if rows > columns:
        return transpose(polar(transpose(matrices)))
    if columns == 1:
        return np.where(matrices < 0, -1.0, 1.0)
    flat = matrices.reshape(-1, rows, columns)
    if 1 < rows <= _kernels.MOST_ROWS and (kernels := _kernels.compiled()):
        result = np.empty(flat.shape)
        kernels.polar_factors(np.require(flat, float, ["C", "W"]), result)
        return result.reshape(matrices.shape)
    if len(flat) < _CLOSED_FORM_FROM.get(rows, 1):
        return _by_svd(matrices)
    batch = max(1, _CACHED_ENTRIES // (rows * columns))
    if len(flat) > 2 * batch:
        pieces = np.array_split(flat, len(flat) // batch)
        return np.concatenate([polar(piece) for piece in pieces]).reshape(matrices.shape)
    with np.errstate(all="ignore"):
        squares = squared_norm(flat)
        unsafe = ~((squares > 1 / _SAFE_RANGE) & (squares < _SAFE_RANGE))
        scales = np.where(unsafe, 0.0, 1 / np.sqrt(squares))
        if rows == 1:
            result = flat * scales[:, None, None]
        else:
            method = _by_closed_form if rows <= 3 else _by_eigenvalues
            result, unreliable = method(flat, scales)
            unsafe |= unreliable
    if unsafe.any():
        result[unsafe] = _by_svd(flat[unsafe])
    return result.reshape(matrices.shape)


def rough_polar(matrices: Array) -> Array:
    """Approximate :func:`polar` to five digits; directions below 1% of the norm come out short.

    The method is the Newton-Schulz iteration in float32, with the scaling of Chen and Chow. It is
    several times as fast for hundreds of small matrices.
    """
    rows, columns = matrices.shape[-2:]
    flat = matrices.reshape(-1, rows, columns)
    if (
        min(rows, columns) < _ROUGH_SIZES[0]
        or max(rows, columns) > _ROUGH_SIZES[1]
        or len(flat) < _ROUGH_FROM
    ):
        return polar(matrices)
    scaled = flat / (np.sqrt(squared_norm(flat)) + TINY)[:, None, None]
    entries = scaled.transpose(1, 2, 0).astype(np.float32, order="C")
    least = _ROUGH_LEAST
    for _ in range(_ROUGH_STEPS):
        stretch = (3 / (1 + least + least**2)) ** 0.5
        linear, cubic = 1.5 * stretch, -0.5 * stretch**3
        step = np.einsum("ikn,jkn->ijn", entries, entries)
        step *= cubic
        step.reshape(rows * rows, -1)[:: rows + 1] += linear
        entries = np.einsum("ikn,kjn->ijn", step, entries)
        least = linear * least + cubic * least**3
    return entries.transpose(2, 0, 1).astype(float, order="C").reshape(matrices.shape)


def nearest_contraction(matrices: Array) -> Array:
    """Clip the singular values of each matrix at 1, through two polar factors."""
    if matrices.shape[-2] > matrices.shape[-1]:
        return transpose(nearest_contraction(transpose(matrices)))
    rotations = polar(matrices)
    excess = matrices @ transpose(rotations) - np.eye(matrices.shape[-2])
    shortfall = (excess - polar(excess) @ excess) / 2  # the negative part of a symmetric matrix
    return rotations + shortfall @ rotations


def soft_polar(matrices: Array, softness: Array) -> tuple[Array, Array]:
    """Return the ``Q`` that maximises ``2 <A, Q> + 2 e log det(I - Q Q')``, and its penalty.

    ``e`` is the ``softness`` ``(...)`` of each matrix, and the penalty is minus the second term.
    Each singular value ``s`` of ``A`` becomes ``s / (e + hypot(e, s))``.
    """
    soft = softness[..., None]
    if min(matrices.shape[-2:]) == 1:
        values = np.sqrt(squared_norm(matrices))[..., None]
        divisors = soft + np.hypot(soft, values)
        result = matrices / divisors[..., None]
    else:
        left, values, right = np.linalg.svd(matrices, full_matrices=False)
        divisors = soft + np.hypot(soft, values)
        result = (left * (values / divisors)[..., None, :]) @ right
    return result, 2 * softness * np.log1p(values / divisors * values / (2 * soft)).sum(axis=-1)


def nuclear_norm(entries: Array) -> Array:
    """Sum the singular values of matrices of norm up to 1, stored entry first, ``(p, p, ...)``."""
    size = len(entries)
    if size == 1:
        return np.abs(entries[0, 0])
    if 2 < size <= _kernels.MOST_ROWS and (kernels := _kernels.compiled()):
        result = np.empty(entries.shape[2:])
        (kernels.nuclear_norms_3x3 if size == 3 else kernels.nuclear_norms)(
            np.require(entries.reshape(size, size, -1), float, ["C", "W"]), result.reshape(-1)
        )
        return result
    if size <= 3:
        return (
            _closed_forms.nuclear_2x2(entries) if size == 2 else _closed_forms.nuclear_3x3(entries)
        )
    return np.linalg.svd(np.moveaxis(entries, (0, 1), (-2, -1)), compute_uv=False).sum(axis=-1)


def _by_svd(matrices: Array) -> Array:
    left, _, right = namespace(matrices).linalg.svd(matrices, full_matrices=False)
    return left @ right


def _of_tensors(matrices: Any) -> Array:
    """Return the polar factors of square tensors.

    The closed forms need float64, which only the CPU is sure to have.
    """
    size = matrices.shape[-1]
    if size == 1:
        return 1 - 2 * (matrices < 0).to(matrices)
    flat = matrices.reshape(-1, size, size)
    if size > 3 or len(flat) < _CLOSED_FORM_FOR_TENSORS or not flat.is_cpu:
        return _by_svd(matrices)
    entries = flat.permute(1, 2, 0).double().contiguous()
    square_polar: Any = _closed_forms.polar_2x2 if size == 2 else _closed_forms.polar_3x3
    result, unreliable = square_polar(entries / (entries.abs().amax((0, 1)) * size + TINY))
    result = result.permute(2, 0, 1).to(flat).contiguous()
    if unreliable.any():
        result[unreliable] = _by_svd(flat[unreliable])
    return result.reshape(matrices.shape)


def _by_eigenvalues(matrices: Array, scales: Array) -> tuple[Array, Array]:
    """Return ``(A A')^(-1/2) A`` for ``(n, p, r)``, and a mask of the ill-conditioned matrices.

    For the others this is as accurate as an SVD, after a step of Newton-Schulz, and twice as fast.
    """
    matrices = matrices * scales[:, None, None]
    values, vectors = np.linalg.eigh(matrices @ transpose(matrices))
    result = (vectors / np.sqrt(values)[:, None]) @ (transpose(vectors) @ matrices)
    result = 1.5 * result - 0.5 * (result @ transpose(result)) @ result
    return result, values[:, 0] <= _LEAST_EIGENVALUE * values[:, -1]


def _by_closed_form(matrices: Array, scales: Array) -> tuple[Array, Array]:
    """Return the polar factors of matrices of 2 or 3 rows, and a mask of the unreliable ones.

    A wide matrix is first reduced to a square one by an LQ factorisation.
    """
    rows, columns = matrices.shape[1:]
    entries = np.multiply(matrices.transpose(1, 2, 0), scales, order="C")
    square_polar = _closed_forms.polar_2x2 if rows == 2 else _closed_forms.polar_3x3
    if rows == columns:
        result, unreliable = square_polar(entries)
    else:
        triangle, dependent = _orthonormalize_rows(entries)
        rotation, unreliable = square_polar(triangle)
        result = np.einsum("ijn,jkn->ikn", rotation, entries)
        unreliable |= dependent
    return np.ascontiguousarray(result.transpose(2, 0, 1)), unreliable


def _orthonormalize_rows(entries: Array) -> tuple[Array, Array]:
    """Run Gram-Schmidt on ``(p, r, n)`` in place; return the triangles and a mask of low rank."""
    rows, _, count = entries.shape
    triangle = np.zeros((rows, rows, count))
    dependent = np.zeros(count, dtype=bool)
    for i, row in enumerate(entries):
        for repeat in range(2):
            if i:
                weights = np.einsum("jkn,kn->jn", entries[:i], row)
                row -= np.einsum("jn,jkn->kn", weights, entries[:i])
                triangle[i, :i] += weights
            length = np.sqrt(np.einsum("kn,kn->n", row, row))
            if i == 0 or repeat or length.min() > _HARDLY_CANCELLED:
                break
        triangle[i, i] = length
        row /= length
        dependent |= ~(length > RANK_TOLERANCE)
    return triangle, dependent

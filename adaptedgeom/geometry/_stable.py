"""A smooth map from all square matrices to stable transitions."""

import math
from typing import Any

import numpy as np

from adaptedgeom._arrays import EPS, EPS32, Array, Tolerance, namespace, transpose
from adaptedgeom.autodiff._derivatives import matmul
from adaptedgeom.autodiff._guard import guarded
from adaptedgeom.autodiff._interface import Primitive, broadcast, functions, like
from adaptedgeom.geometry._parameters import parameters

#: If ``A`` has huge entries, the norm of ``A R^-1`` is so near 1 that rounding can make it 1 or
#: more. So the result for ``n`` states is multiplied by ``1 - sqrt(n) * _NORM_MARGIN``. That margin
#: exceeds the rounding errors of the QR factorisation, and of a later check of the eigenvalues.
_NORM_MARGIN = Tolerance(8 * EPS, 8 * EPS32)


@guarded
def stable(matrix: Any) -> Array:
    r"""Turn any square matrices into stable transitions of discrete time; differentiable.

    The result is :math:`A R^{-1}`, where :math:`R` is the upper triangular Cholesky factor with
    :math:`R^\top R = I + A^\top A`. Its norm is below 1, so its eigenvalues lie inside the unit
    circle. Every stable transition is similar to such a matrix, so no model is lost if the input
    and output matrices are free too. A matrix that is already stable is changed as well.

    Parameters
    ----------
    matrix : array of shape (..., n, n)
        Unconstrained, such as the output of a network. A number is a matrix of one entry.

    Returns
    -------
    array of the same shape
        An ``F`` for ``from_state_space``.

    Examples
    --------
    >>> ag.geometry.stable([[0.75, 0.0], [0.0, -100.0]]).diagonal().round(5)
    array([ 0.6    , -0.99995])
    """
    [matrix] = parameters(matrix=matrix)
    shape = tuple(matrix.shape)
    if not shape:
        return stable(matrix.reshape((1, 1)))[0, 0]
    size = shape[-1]
    if shape[-2:] != (size, size) or not size:
        raise ValueError(
            f"matrix has shape {shape}; give square matrices, (..., n, n). Leading axes are "
            "batches, so reshape a batch of numbers to (..., 1, 1)."
        )
    return (1 - _NORM_MARGIN.of(matrix) * math.sqrt(size)) * _orthonormal_factor(matrix)[
        ..., size:, :
    ]


@Primitive
def _orthonormal_factor(matrix: Array) -> Array:
    """Return the ``Q`` of ``[I; A] = Q R``, whose two blocks are ``R^-1`` and ``A R^-1``.

    Forming ``I + A'A`` instead would lose the identity beside a large ``A``.
    """
    identity = like(np.eye(matrix.shape[-1]), matrix)
    stacked = functions(matrix).concatenate([broadcast(identity, matrix.shape), matrix], axis=-2)
    orthonormal, triangular = namespace(matrix).linalg.qr(stacked)
    is_negative = triangular.diagonal(0, -2, -1) < 0
    return orthonormal * (1 - 2 * like(is_negative, matrix))[..., None, :]


def _orthonormal_rule(gradient: Array, orthonormal: Array, matrix: Array) -> Array:
    """Apply the reverse-mode rule of the QR factorisation, with ``R^-1`` read from ``Q``."""
    size = matrix.shape[-1]
    inverse, contraction = orthonormal[..., :size, :], orthonormal[..., size:, :]
    upper_half = like(np.tri(size).T - np.eye(size) / 2, matrix)
    overlap = upper_half * matmul(transpose(orthonormal), gradient)
    projected = gradient[..., size:, :] - matmul(contraction, overlap + transpose(overlap))
    return matmul(projected, transpose(inverse))


_orthonormal_factor.rules = (_orthonormal_rule,)

"""Closed forms for 2 x 2 and 3 x 3 matrices.

LAPACK spends microseconds on each tiny matrix; these formulas spend nanoseconds. Matrices are
stored entry first, as ``(d, d, ...)``, so that each operation runs over a long contiguous axis.
They must be scaled to a norm of about one or less. Rank-deficient ones lose no accuracy. The polar
factors also take tensors of float64.
"""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, is_tensor, namespace
from adaptedgeom.linalg._rank import SMALL, TINY

_CYCLE = np.array([1, 2, 0, 1])
#: The flat indices of a 3 x 3 matrix that is continued cyclically, so that cofactors need no signs.
_WRAPPED = 3 * _CYCLE[:, None] + _CYCLE
#: Three equal roots count as having this relative squared spread, which keeps a cosine finite.
_LEAST_SPREAD = 1e-20
#: Where the 2 x 2 formula would divide by less than this, the polar factor is left to an SVD.
_UNRELIABLE_2X2 = 1e-8
#: The same holds for a 3 x 3 matrix whose two lesser singular values add up to less than this.
_UNRELIABLE_3X3 = 1e-6
#: The error is eps divided by that sum. Below this sum, a step of Newton-Schulz squares the error.
_NEEDS_POLISH = 1e-2


class _Spectrum(NamedTuple):
    """The functions of the singular values ``s1 >= s2 >= s3`` that the closed forms need."""

    first: Array  # s1
    rest_sum: Array  # s2 + s3
    rest_product: Array  # s2 * s3
    determinant: Array
    cofactors: Array


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum((0, 1)) if is_tensor(a) else np.einsum("ij...,ij...->...", a, b)


def _cofactors(a: Array) -> Array:
    wrapped = a.reshape(9, *a.shape[2:])[_WRAPPED]
    result = wrapped[:3, :3] * wrapped[1:, 1:]
    result -= wrapped[:3, 1:] * wrapped[1:, :3]
    return result


def _spectrum(a: Array) -> _Spectrum:
    """Find the invariants of 3 x 3 matrices from the characteristic polynomial of ``A A'``."""
    xp = namespace(a)
    cofactors = _cofactors(a)
    c1, c2 = _dot(a, a) + SMALL, _dot(cofactors, cofactors)
    # cof(cof A) = det(A) A. Unlike a row expansion, this stays accurate near rank one.
    determinant = _dot(_cofactors(cofactors), a) / c1
    c3 = determinant * determinant
    # The largest root of x^3 - c1 x^2 + c2 x - c3, by the trigonometric formula. It loses half
    # its digits at a double root, exactly where s1 + (s2 + s3) is stationary in it.
    square = c1 * c1
    spread = xp.sqrt(xp.maximum(square - 3 * c2, _LEAST_SPREAD * square))
    cosine = (c1 * (square - 4.5 * c2) + 13.5 * c3) / (spread * spread * spread + TINY)
    largest = (c1 + 2 * spread * xp.cos(xp.arccos(cosine.clip(-1.0, 1.0)) / 3)) / 3
    first = xp.sqrt(largest)
    product = abs(determinant) / first
    rest = xp.sqrt(((c2 - product * product) / largest + 2 * product).clip(0.0))
    return _Spectrum(first, rest, product, determinant, cofactors)


def nuclear_2x2(a: Array) -> Array:
    """Return the sum of the singular values, from ``(s1 + s2)^2 = |A|^2 + 2 |det A|``."""
    result = a[0, 0] * a[1, 1]
    result -= a[0, 1] * a[1, 0]
    np.abs(result, out=result)
    result *= 2
    result += _dot(a, a)
    return np.sqrt(result, out=result)


def nuclear_3x3(a: Array) -> Array:
    """Return the sum of the singular values."""
    spectrum = _spectrum(a)
    return spectrum.first + spectrum.rest_sum


def polar_2x2(a: Array) -> tuple[Array, Array]:
    """Return the orthogonal polar factors, and a mask of those that are unreliable.

    The factor is ``A + sign(det A) cof A``, normalised.
    """
    xp = namespace(a)
    determinant = a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    sign = xp.copysign(xp.ones_like(determinant), determinant)
    cos, sin = a[0, 0] + sign * a[1, 1], a[0, 1] - sign * a[1, 0]
    size = xp.sqrt(cos * cos + sin * sin) + SMALL
    result = xp.empty_like(a)
    result[0, 0], result[0, 1], result[1, 0], result[1, 1] = cos, sin, -sign * sin, sign * cos
    result /= size
    return result, size < _UNRELIABLE_2X2


def polar_3x3(a: Array) -> tuple[Array, Array]:
    """Return the orthogonal polar factors, and a mask of those that are unreliable.

    By the Cayley-Hamilton theorem, the factor is a combination of ``A``, ``cof A`` and ``A A' A``.
    """
    first, rest, product, determinant, cofactors = _spectrum(a)
    total, pairs = first + rest, first * rest + product
    result = (total * total - pairs) * a
    result += namespace(a).copysign(total, determinant) * cofactors
    result -= _times_own_gram(a)
    result /= rest * (first * first + pairs) + SMALL
    if rest.min() < _NEEDS_POLISH:  # one step of Newton-Schulz
        result = 1.5 * result - 0.5 * _times_own_gram(result)
    return result, rest < _UNRELIABLE_3X3


def _times_own_gram(a: Array) -> Array:
    """Return ``A A' A``."""
    if is_tensor(a):  # PyTorch's einsum would multiply the tiny matrices one at a time
        return ((a[:, None] * a).sum(2)[:, :, None] * a).sum(1)
    return np.einsum("ij...,jk...->ik...", np.einsum("ik...,jk...->ij...", a, a), a)

"""The Sylvester equation of the orthogonal group's action."""

import math

from adaptedgeom._arrays import EPS32, Array, Tolerance, namespace, transpose
from adaptedgeom.linalg._rank import ROUNDING

#: A sum of two eigenvalues below this fraction of the largest is rounding.
_ZERO = Tolerance(ROUNDING, 8 * EPS32)


def solve_sylvester(gram: Array, right: Array) -> Array:
    """Return the least-norm ``X`` with ``G X + X G = A``, for semidefinite ``G`` ``(..., r, r)``.

    The equation is diagonal in the eigenvectors of ``G``.
    """
    xp = namespace(gram)
    values, vectors = xp.linalg.eigh(gram)
    sums = values[..., :, None] + values[..., None, :]
    inverse = 1 / xp.where(sums > _ZERO.of(gram) * values[..., -1:, None], sums, math.inf)
    return vectors @ (inverse * (transpose(vectors) @ right @ vectors)) @ transpose(vectors)

"""The Sylvester equation of the orthogonal group's action."""

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._rank import ROUNDING


def solve_sylvester(gram: Array, right: Array) -> Array:
    """Least-norm ``X`` with ``G X + X G = A``, for semidefinite ``G`` in ``(..., r, r)``."""
    values, vectors = np.linalg.eigh(gram)
    sums = values[..., :, None] + values[..., None, :]
    inverse = 1 / np.where(sums > ROUNDING * values[..., -1:, None], sums, np.inf)
    return vectors @ (inverse * (transpose(vectors) @ right @ vectors)) @ transpose(vectors)

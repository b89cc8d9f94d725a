"""What the statistics of a sample of models share."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._checks import number
from adaptedgeom._limits import count
from adaptedgeom.processes._base import Process

#: Lanczos' method beats a full eigendecomposition from this many models for each of its vectors.
_MODELS_FOR_A_VECTOR = 20
#: It keeps about this many vectors beyond the components.
_SPARE_VECTORS = 10


def check_size(xs: Sequence[Process], name: str, least: int, purpose: str) -> None:
    """Refuse a sample that is too small."""
    if len(xs) < least:
        raise ValueError(
            f"{name} has {len(xs)} model{'s' * (len(xs) != 1)}, too few for {purpose}; give at "
            f"least {least}."
        )


def read_confidence(
    confidence_level: Any, n_resamples: Any, numbers_each: int
) -> tuple[float, int]:
    """Check a level, and that there are resamples enough for its quantile and memory for them."""
    level = number(confidence_level, "confidence_level", 0, 1, strict=True)
    # With fewer resamples, even the largest would not reach the level. Rounding must not add one.
    fewest = math.ceil(round(level / (1 - level), 9))
    return level, count(n_resamples, "n_resamples", numbers_each, max(fewest, 1))


def student_widening(level: float, degrees: float) -> float:
    """Return how many times wider Student's confidence interval is than the normal one."""
    from scipy.special import ndtri, stdtrit

    tail = (1 + level) / 2
    return float(stdtrit(degrees, tail) / ndtri(tail))


def centered(gram: Array, weights: Array) -> Array:
    """Return the Gram matrix of the same vectors, less their weighted mean."""
    with_mean = gram @ weights
    return gram - with_mean - with_mean[:, None] + weights @ with_mean


def leading_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """Return the largest eigenvalues in descending order, and their vectors."""
    from scipy.linalg import eigh
    from scipy.sparse.linalg import ArpackNoConvergence, eigsh

    size = len(matrix)
    if size > _MODELS_FOR_A_VECTOR * (count + _SPARE_VECTORS) and matrix.any():
        start = np.random.default_rng(0).standard_normal(size)
        # Lanczos' method breaks down on a matrix of low rank, and the shift makes the rank full.
        shift = np.trace(matrix)
        with contextlib.suppress(ArpackNoConvergence):  # the direct method then takes over
            values, vectors = eigsh(matrix + shift * np.eye(size), count, which="LA", v0=start)
            return values[::-1] - shift, vectors[:, ::-1]
    values, vectors = eigh(matrix, subset_by_index=(size - count, size - 1))
    return values[::-1], vectors[:, ::-1]

"""What the statistics of a sample of models share."""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.processes._base import Process

#: Statistics this close, as a share of the larger, are a tie that rounding must not break.
_TIE = 1e-9


def check_size(xs: Sequence[Process], name: str, least: int, purpose: str) -> None:
    """Refuse a sample that is too small."""
    if len(xs) < least:
        raise ValueError(
            f"{name} has {len(xs)} model{'s' * (len(xs) != 1)}, too few for {purpose}; give at "
            f"least {least}."
        )


def centered(gram: Array, weights: Array) -> Array:
    """The Gram matrix of the same vectors, less their weighted mean."""
    with_mean = gram @ weights
    return gram - with_mean - with_mean[:, None] + weights @ with_mean


def pvalue(statistic: float, null: Array) -> float:
    """The share of the resamples, the observed one included, that are at least as large."""
    return (1 + int(np.count_nonzero(null >= (1 - _TIE) * statistic))) / (1 + len(null))

"""What the statistics of a sample of models share."""

from collections.abc import Sequence

from adaptedgeom._arrays import Array
from adaptedgeom.processes._base import Process


def check_size(xs: Sequence[Process], name: str, least: int, purpose: str) -> None:
    """Refuse a sample that is too small."""
    if len(xs) < least:
        raise ValueError(
            f"{name} has {len(xs)} model{'s' * (len(xs) != 1)}, too few for {purpose}; give at "
            f"least {least}."
        )


def centered(gram: Array, weights: Array) -> Array:
    """Return the Gram matrix of the same vectors, less their weighted mean."""
    with_mean = gram @ weights
    return gram - with_mean - with_mean[:, None] + weights @ with_mean

"""When a singular value counts as zero."""

from adaptedgeom._arrays import Array

#: A singular value below this share of the largest counts as zero.
RANK_TOLERANCE = 1e-12


def numerical_rank(singular_values: Array) -> Array:
    """The rank of each matrix, from its descending singular values."""
    return (singular_values > RANK_TOLERANCE * singular_values[..., :1]).sum(axis=-1)

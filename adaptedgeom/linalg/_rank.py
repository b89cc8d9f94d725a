"""When a number counts as zero."""

from adaptedgeom._arrays import EPS, Array, is_tensor, namespace

#: A singular value below this share of the largest counts as zero.
RANK_TOLERANCE = 1e-12
#: Directions of a root below this share of each row are the rounding of a long computation.
ROUNDING = 1e-14
#: The same for a root that has been through only a few sums, and is to keep all its digits.
SUM_ROUNDING = 8 * EPS
#: What is left of a response below this share of its norm changes no digit of it.
NEGLIGIBLE_TAIL = EPS / 4
#: Below this share of two processes' energy, their expanded squared distance has under ten digits.
CLOSE = 1e-5
#: Added to a divisor that may be zero. It changes no other.
TINY = 1e-300
#: The same where the result goes on to be squared or cubed.
SMALL = 1e-100
#: A curvature below this is no information for L-BFGS, and its reciprocal could overflow.
LEAST_CURVATURE = 1e-60
#: As ``SMALL``, beside a squared length.
SMALL_SQUARE = SMALL**2


def numerical_rank(singular_values: Array) -> Array:
    """The rank of each matrix, from its descending singular values."""
    return (singular_values > RANK_TOLERANCE * singular_values[..., :1]).sum(axis=-1)


def singular_values(matrices: Array) -> Array:
    """In descending order, of arrays or tensors. NumPy 1 has no ``svdvals``."""
    linalg = namespace(matrices).linalg
    return (
        linalg.svdvals(matrices) if is_tensor(matrices) else linalg.svd(matrices, compute_uv=False)
    )

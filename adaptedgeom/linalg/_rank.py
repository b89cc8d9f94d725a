"""The tolerances below which a number counts as zero."""

from adaptedgeom._arrays import EPS, Array, is_tensor, namespace

#: A singular value below this fraction of the largest counts as zero.
RANK_TOLERANCE = 1e-12
#: A long computation leaves relative rounding errors up to this size.
ROUNDING = 1e-14
#: A few sums leave this much. It is the tolerance for a root that is to keep all its digits.
SUM_ROUNDING = 8 * EPS
#: The tail of a response below this fraction of its norm changes no digit of it.
NEGLIGIBLE_TAIL = EPS / 4
#: Below this fraction of two processes' energy, ``|x|^2 + |y|^2 - 2 <x, y>`` has under ten digits.
CLOSE = 1e-5
#: This is added to a divisor that may be zero, and changes no other.
TINY = 1e-300
#: This takes its place where the result goes on to be squared or cubed.
SMALL = 1e-100
#: A curvature below this is no information for L-BFGS, and its reciprocal could overflow.
LEAST_CURVATURE = 1e-60
#: This is added to a squared length, as ``SMALL`` is to a length.
SMALL_SQUARE = SMALL**2
#: A few arithmetic operations leave this relative error, so a smaller variation is rounding.
FEW_ROUNDINGS = 4 * EPS


def numerical_rank(singular_values: Array) -> Array:
    """Return the rank of each matrix, from its descending singular values."""
    return (singular_values > RANK_TOLERANCE * singular_values[..., :1]).sum(axis=-1)


def singular_values(matrices: Array) -> Array:
    """Return the descending singular values of arrays or tensors; NumPy 1 has no ``svdvals``."""
    linalg = namespace(matrices).linalg
    return (
        linalg.svdvals(matrices) if is_tensor(matrices) else linalg.svd(matrices, compute_uv=False)
    )

"""How much rounding a covariance has been through, judged from its own digits.

None of this depends on the units.
"""

import math

import numpy as np

from adaptedgeom._arrays import EPS, EPS32, Array

#: A number that fits in this many bits, half of float32's, is likely exact and not rounded.
_SHORT_BITS = 12
#: Variances show cancellation if their lowest set bit is typically this many times the precision.
_LEAST_CANCELLATION = 16
#: A larger common power of two marks exact numbers, such as integers and halves.
_LARGEST_BINARY_STEP = 2**-10
#: Variances of fewer steps than this are simple ratios that someone chose.
_LEAST_STEPS = 100
#: A common step is sought down to the least variance divided by this. Any ratios fit a finer one.
_MOST_STEPS = 10**7
#: A badly conditioned solve leaves errors of up to this many steps, times the size of the matrix.
_ERROR_IN_STEPS = 1e4
#: An error beyond this fraction of the matrix's norm is never put down to cancellation.
_LARGEST_ERROR = 1e-2


def precision_of(values: Array, dtype: np.dtype) -> float:
    """The relative precision of numbers that were given as ``dtype``, or once were float32."""
    if dtype.kind == "f" and dtype.itemsize < 8:
        return float(np.finfo(dtype).eps)
    if not _fit_float32(values.ravel()[:4]) or not _fit_float32(values):
        return EPS
    # Integers and short fractions fit as well, but they are exact.
    digits = np.frexp(values[values != 0])[0] * 2**_SHORT_BITS
    rounded = (values % 1).any() and 2 * np.count_nonzero(digits % 1) > len(digits)
    return EPS32 if rounded else EPS


def cancellation_error(matrix: Array) -> float:
    """Estimate the error of a matrix that is a difference of much larger ones, or return 0.

    A posterior covariance is such a difference. Cancellation leaves it few digits, so its variances
    are multiples of one step: the unit of the last bit of the larger numbers. A step that is a
    short decimal comes from printing instead, and does not count.
    """
    variances = np.unique(np.abs(np.diagonal(matrix)))
    variances = variances[variances > 0]
    if len(variances) < 3:
        return 0.0
    # A difference that was rescaled afterwards has a step that is no power of two.
    step = max(_binary_step(variances), _common_step(variances[:8]))
    is_printed = math.isclose(float(f"{step:.3g}"), step, rel_tol=1e-9)
    if is_printed or np.median(variances) < _LEAST_STEPS * step:
        return 0.0
    return min(_ERROR_IN_STEPS * len(matrix) * step, _LARGEST_ERROR * float(np.linalg.norm(matrix)))


def _binary_step(values: Array) -> float:
    """Return the typical value of the lowest set bit, or 0 if it shows no loss of digits."""
    mantissas = (np.frexp(values)[0] * 2**53).astype(np.int64)
    relative_steps = (mantissas & -mantissas) / mantissas
    precision = EPS32 if _fit_float32(values) else EPS
    step = float(np.median(relative_steps * values))
    if np.median(relative_steps) < _LEAST_CANCELLATION * precision or step > _LARGEST_BINARY_STEP:
        return 0.0
    return step


def _fit_float32(values: Array) -> bool:
    """Whether the mantissas of all values fit in the 24 bits of float32."""
    return not (np.frexp(values)[0] * 2**24 % 1).any()


def _common_step(values: Array) -> float:
    """Return the greatest common divisor of increasing floats, or 0 if they have none."""
    from fractions import Fraction

    ratios = values / values[0]
    fractions = [Fraction(ratio).limit_denominator(_MOST_STEPS) for ratio in ratios]
    steps = math.lcm(*(fraction.denominator for fraction in fractions))
    exact = np.allclose(np.array(fractions, dtype=float), ratios, rtol=4 * EPS, atol=0)
    return float(values[0] / steps) if exact and steps <= _MOST_STEPS else 0.0

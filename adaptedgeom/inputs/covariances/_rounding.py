"""How much rounding a covariance has been through, judged from its own digits.

None of this depends on the units.
"""

import math

import numpy as np

from adaptedgeom._arrays import EPS, EPS32, Array


def precision_of(values: Array, dtype: np.dtype) -> float:
    """The relative precision of numbers that were given as ``dtype``, or once were float32."""
    if dtype.kind == "f" and dtype.itemsize < 8:
        return float(np.finfo(dtype).eps)
    if not _fit_float32(values.ravel()[:4]) or not _fit_float32(values):
        return EPS
    # Integers and short fractions fit as well, but they are exact.
    digits = np.frexp(values[values != 0])[0] * 2**12
    rounded = (values % 1).any() and 2 * np.count_nonzero(digits % 1) > len(digits)
    return EPS32 if rounded else EPS


def cancellation_error(matrix: Array) -> float:
    """The error to expect of a difference of much larger numbers, as a posterior is, or else 0.

    Such a difference has few digits: its variances are multiples of the larger numbers' last
    place. A short decimal in that role is the mark of printing instead.
    """
    variances = np.unique(np.abs(np.diagonal(matrix)))
    variances = variances[variances > 0]
    if len(variances) < 3:
        return 0.0
    digits = (np.frexp(variances)[0] * 2**53).astype(np.int64)
    last_places = (digits & -digits) / digits  # relative to each variance
    single = _fit_float32(variances)
    place = float(np.median(last_places * variances))
    if np.median(last_places) < 16 * (EPS32 if single else EPS) or place > 2**-10:
        place = 0.0
    place = max(place, _common_step(variances[:8]))  # the difference may have been rescaled
    printed = math.isclose(float(f"{place:.3g}"), place, rel_tol=1e-9)
    if printed or np.median(variances) < 100 * place:
        return 0.0
    return min(1e4 * len(matrix) * place, 1e-2 * float(np.linalg.norm(matrix)))


def _fit_float32(values: Array) -> bool:
    return not (np.frexp(values)[0] * 2**24 % 1).any()


def _common_step(values: Array) -> float:
    """The number of which all are multiples, up to ten million times the least, or else 0."""
    from fractions import Fraction

    ratios = values / values[0]
    fractions = [Fraction(ratio).limit_denominator(10**7) for ratio in ratios]
    steps = math.lcm(*(fraction.denominator for fraction in fractions))
    exact = np.allclose(np.array(fractions, dtype=float), ratios, rtol=4 * EPS, atol=0)
    return float(values[0] / steps) if exact and steps <= 10**7 else 0.0

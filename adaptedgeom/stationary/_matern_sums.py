"""The innovations form of a sum of Matérn processes, by factoring its spectrum as a polynomial.

A smooth process has a spectrum with a zero of high order at infinity, where the Riccati equation
behind ``in_own_filtration`` loses most of its digits. The polynomial has no such trouble.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.linalg import convolution_matrix

from adaptedgeom.processes._stationary import StationaryGaussian

#: Roots of very different sizes come out with few digits. Each of Newton's steps on the factor's
#: coefficients then doubles them.
_POLISHING_STEPS = 6


class Matern(NamedTuple):
    """One part, whose spectrum is ``height / (1 + (w / rate)^2)^n_states``."""

    nu: float
    length_scale: float
    variance: float

    @property
    def n_states(self) -> int:
        return int(self.nu) + 1

    @property
    def rate(self) -> float:
        return math.sqrt(2 * self.nu) / self.length_scale

    @property
    def height(self) -> float:
        order = self.n_states - 1
        return 2 * self.variance * 4**order / (self.rate * math.comb(2 * order, order))


def innovations_of_sum(parts: Sequence[Matern], mean: float) -> StationaryGaussian:
    """A chain of decays, the fastest at its start, and an output that reads each of them."""
    counts: dict[float, int] = {}
    for part in parts:
        counts[part.rate] = max(counts.get(part.rate, 0), part.n_states)
    rates = np.repeat(sorted(counts), [counts[rate] for rate in sorted(counts)])
    unit = math.exp(np.log(rates).mean())
    numerator = _minimum_phase(_spectrum_numerator(parts, counts, unit))
    # State j is the noise through the decays from j on, so its weight is a remainder of the
    # numerator in Newton's form.
    weights = []
    for rate in rates / unit:
        numerator, remainder = divmod(numerator, Polynomial([1, 1 / rate]))
        weights.append(remainder.coef[0])
    size = len(rates)
    transition = rates[:, None] * (np.eye(size, k=1) - np.eye(size))
    return StationaryGaussian(
        transition, rates[-1] * np.eye(size, 1, 1 - size), [weights], mean, True
    )


def _spectrum_numerator(
    parts: Sequence[Matern], counts: dict[float, int], unit: float
) -> Polynomial:
    """Over the common denominator, in the squared frequency. All its coefficients are positive."""
    total = Polynomial([0.0])
    for part in parts:
        term = Polynomial([part.height])
        for rate, count in counts.items():
            term *= Polynomial([1, (unit / rate) ** 2]) ** (
                count - part.n_states * (rate == part.rate)
            )
        total += term
    return total


def _minimum_phase(spectrum: Polynomial) -> Polynomial:
    """The polynomial with roots in the left half-plane whose squared modulus that is."""
    factor = Polynomial([math.sqrt(spectrum.coef[0])])
    for root in spectrum.roots().astype(complex):
        factor = factor * Polynomial([1, 1 / np.sqrt(-root)])
    coefs, signs = factor.coef.real, (-1.0) ** np.arange(len(factor))
    for _ in range(_POLISHING_STEPS):
        products = convolution_matrix(coefs, len(coefs))[::2] * signs * signs[:, None]
        relative = products * coefs / spectrum.coef[:, None]
        coefs = coefs * (1 + np.linalg.solve(relative, np.ones(len(coefs)))) / 2
    return Polynomial(coefs)

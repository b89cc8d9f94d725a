"""Continuous systems at many times, from one matrix exponential.

A time is a whole number of short steps and a remainder. The steps are powers of one exponential,
and over the remainder a short Taylor series is exact to rounding.
"""

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._limits import check_memory
from adaptedgeom.linalg._triangular import shorten

#: The norm of the transition times the step, and the terms that take its series below rounding.
_REACH, _TERMS = 0.25, 13
#: Nodes of Gauss-Legendre quadrature that are exact to rounding over one such step.
_NODES = 7
#: A stable system has long forgotten its state after this many steps.
_MOST_STEPS = 2**62
#: A power of less norm than this has no mode near the identity left.
_FADED = 0.5


def responses(transition: Array, loading: Array, observation: Array, lags: Array) -> Array:
    """``H exp(F u) G`` for each lag ``u >= 0``."""
    step, counts, rests = _split(transition, lags)
    distinct, which = np.unique(counts, return_inverse=True)
    check_memory("the states", (len(distinct), _TERMS, *observation.shape), "Use fewer lags")
    outputs = np.tile(observation, (len(distinct), 1, 1))
    for bit, power in enumerate(_powers(transition, step, distinct.max(initial=0))):
        chosen = (distinct >> bit) % 2 == 1
        outputs[chosen] = outputs[chosen] @ power
    result = np.zeros((len(lags), len(observation), loading.shape[1]))
    for term in _series(step * transition, loading)[::-1]:  # Horner's rule
        result *= rests[:, None, None]
        result += (outputs @ term)[which]
    return result


def sampled(transition: Array, loading: Array, gaps: Array) -> tuple[Array, Array]:
    """For each gap, ``exp(F u)`` and a root ``(n, n)`` of the covariance that the noise adds.

    The root comes from quadrature and doubling, with no difference of covariances, so a short gap
    keeps the digits of its small directions.
    """
    step, counts, rests = _split(transition, gaps)
    powers = _series(step * transition, np.eye(len(transition)))
    steps = np.tensordot(rests[:, None] ** np.arange(_TERMS), powers, 1)
    roots = _noise_roots(powers @ loading, step, np.append(rests, 1.0))
    roots, whole = roots[:-1], roots[-1]
    for bit, power in enumerate(_powers(transition, step, counts.max(initial=0))):
        chosen = np.flatnonzero((counts >> bit) % 2)
        later = np.broadcast_to(whole, (len(chosen), *whole.shape))
        roots[chosen] = shorten(np.concatenate([power @ roots[chosen], later], axis=-1))
        steps[chosen] = power @ steps[chosen]
        whole = shorten(np.hstack([power @ whole, whole]))
    return steps, roots


def _split(transition: Array, times: Array) -> tuple[float, Array, Array]:
    """The step, and each time's whole steps and remaining share of one."""
    step = _REACH / float(np.linalg.norm(transition, 1))
    rests, counts = np.modf(np.minimum(times, _MOST_STEPS * step) / step)
    return step, counts.astype(np.int64), rests


def _series(matrix: Array, start: Array) -> Array:
    """The terms ``matrix^j start / j!``."""
    terms = [start]
    for j in range(1, _TERMS):
        terms.append(matrix @ terms[-1] / j)
    return np.array(terms)


def _powers(transition: Array, step: float, most: int) -> list[Array]:
    """``exp(F step 2^j)`` for each bit of ``most``.

    While a power is near the identity, its difference from that is doubled, so slow modes beside
    fast ones keep their digits.
    """
    identity = np.eye(len(transition))
    change, powers = _series(step * transition, identity)[:0:-1].sum(axis=0), []
    for _ in range(int(most).bit_length()):
        powers.append(identity + change)
        faded = np.linalg.norm(powers[-1], 1) < _FADED
        change = change @ change + 2 * change
        if faded:
            break
    while len(powers) < int(most).bit_length():
        powers.append(powers[-1] @ powers[-1])
    return powers


def _noise_roots(series: Array, step: float, shares: Array) -> Array:
    """Square roots for these shares of a step, from the ``series`` of the response."""
    size = series.shape[1]
    nodes, weights = np.polynomial.legendre.leggauss(max(_NODES, min(size, _TERMS)))
    times = shares[:, None] * (nodes + 1) / 2
    values = np.tensordot(times[..., None] ** np.arange(_TERMS), series, 1)
    values *= np.sqrt(step * shares[:, None] * weights / 2)[..., None, None]
    rows = values.swapaxes(1, 2).reshape(len(shares), size, -1)
    return shorten(pad_to(rows, max(size, rows.shape[-1])))

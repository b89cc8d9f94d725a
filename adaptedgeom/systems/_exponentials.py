"""Continuous systems at many times, from one matrix exponential.

A time is a whole number of short steps and a remainder. The steps are powers of one exponential,
and over the remainder a short Taylor series is exact to rounding.
"""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._limits import check_memory
from adaptedgeom.linalg._triangular import shorten

#: The step is chosen so that the transition times the step has at most this norm.
_STEP_NORM = 0.25
#: At that norm, this many terms take the Taylor series below rounding.
_TERMS = 13
#: This many nodes make Gauss-Legendre quadrature exact to rounding over one step.
_NODES = 7
#: A stable system has long forgotten its state after this many steps.
_MOST_STEPS = 2**62
#: A power of less norm than this has no mode near the identity left.
_FAR_FROM_IDENTITY = 0.5


def responses(transition: Array, loading: Array, observation: Array, lags: Array) -> Array:
    """Return ``H exp(F u) G`` for each lag ``u >= 0``, as ``(len(lags), d, r)``."""
    step = _longest_step([transition])
    counts, rests = _in_steps(lags, step)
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


def sampled(
    transitions: Sequence[Array], loadings: Sequence[Array], gaps: Array
) -> tuple[list[Array], Array]:
    """Discretise ``ds = F s dt + G dB`` exactly, over each of the gaps ``u``.

    ``F`` is block diagonal, with the blocks ``transitions``, and ``loadings`` are their rows of
    ``G``. Returns ``exp(F u)`` for each block, ``(len(gaps), n_i, n_i)``, and square roots
    ``(len(gaps), n, m)``, with ``m <= n``, of the covariance that the noise adds to the whole
    state.

    The roots come from quadrature over one step and from doubling. No covariances are subtracted,
    so a short gap keeps the digits of its small directions.
    """
    step = _longest_step(transitions)
    if len(gaps) == 1 and gaps[0] > step:  # a power of two of steps needs only the doublings
        step = min(gaps[0] / 2 ** np.ceil(np.log2(gaps[0] / step)), step)
    counts, rests = _in_steps(gaps, step)

    # Start with the remainders, and with one whole step.
    series = [_series(step * block, np.eye(len(block))) for block in transitions]
    monomials = rests[:, None] ** np.arange(_TERMS)
    exponentials = [np.tensordot(monomials, terms, 1) for terms in series]
    response = np.concatenate([terms @ rows for terms, rows in zip(series, loadings)], axis=1)
    roots = _noise_roots(response, step, np.append(rests, 1.0))
    roots, root_of_span = roots[:-1], roots[-1]

    # Each bit of a count appends a span of 2^bit steps.
    most = int(counts.max(initial=0))
    for bit, powers in enumerate(zip(*(_powers(block, step, most) for block in transitions))):
        chosen = np.flatnonzero((counts >> bit) % 2)
        if chosen.size:
            longer = _followed_by(roots[chosen], powers, root_of_span)
            roots = pad_to(roots, longer.shape[-1])
            roots[chosen] = longer
            for exponential, power in zip(exponentials, powers):
                exponential[chosen] = power @ exponential[chosen]
        if most >> (bit + 1):
            root_of_span = _followed_by(root_of_span, powers, root_of_span)
    return exponentials, roots


def _followed_by(roots: Array, powers: Sequence[Array], root_of_span: Array) -> Array:
    """Return the noise roots after a further span, whose transition has the blocks ``powers``."""
    parts = np.split(roots, np.cumsum([len(power) for power in powers[:-1]], dtype=int), axis=-2)
    moved = np.concatenate([power @ part for power, part in zip(powers, parts)], axis=-2)
    added = np.broadcast_to(root_of_span, (*roots.shape[:-2], *root_of_span.shape))
    return shorten(np.concatenate([moved, added], axis=-1))


def _longest_step(transitions: Sequence[Array]) -> float:
    """Return the longest step over which the Taylor series of each transition is exact."""
    return _STEP_NORM / max(float(np.linalg.norm(block, 1)) for block in transitions)


def _in_steps(times: Array, step: float) -> tuple[Array, Array]:
    """Return the whole steps in each time, and the fraction of a step that remains."""
    rests, counts = np.modf(np.minimum(times, _MOST_STEPS * step) / step)
    return counts.astype(np.int64), rests


def _series(matrix: Array, start: Array) -> Array:
    """Return the Taylor terms ``matrix^j start / j!``, stacked along a first axis."""
    terms = [start]
    for j in range(1, _TERMS):
        terms.append(matrix @ terms[-1] / j)
    return np.array(terms)


def _powers(transition: Array, step: float, most: int) -> list[Array]:
    """Return ``exp(F step 2^j)`` for each bit ``j`` of ``most``, by scaling and squaring.

    While a power is near the identity, the squaring is done on its difference from the identity, as
    in ``expm1``, so slow modes beside fast ones keep their digits.
    """
    identity = np.eye(len(transition))
    difference = _series(step * transition, identity)[:0:-1].sum(axis=0)
    powers: list[Array] = []
    for _ in range(int(most).bit_length()):
        powers.append(identity + difference)
        if np.linalg.norm(powers[-1], 1) < _FAR_FROM_IDENTITY:
            break
        difference = difference @ difference + 2 * difference
    while len(powers) < int(most).bit_length():
        powers.append(powers[-1] @ powers[-1])
    return powers


def _noise_roots(series: Array, step: float, fractions: Array) -> Array:
    """Return roots of the noise's covariance over these fractions of a step, by quadrature.

    ``series`` holds the Taylor terms ``(_TERMS, n, r)`` of ``exp(F step) G``.
    """
    size = series.shape[1]
    nodes, weights = np.polynomial.legendre.leggauss(max(_NODES, min(size, _TERMS)))
    times = fractions[:, None] * (nodes + 1) / 2
    values = np.tensordot(times[..., None] ** np.arange(_TERMS), series, 1)
    values *= np.sqrt(step * fractions[:, None] * weights / 2)[..., None, None]
    rows = values.swapaxes(1, 2).reshape(len(fractions), size, -1)
    return shorten(rows)

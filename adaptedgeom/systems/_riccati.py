"""The steady state of Kalman's filter, by Newton's method on the Riccati equation (Hewer, 1971).

The system is ``s_t = F s_{t-1} + G e_t`` and ``X_t = H s_t``. Each step fixes the filter's gain and
finds the error that this gain leaves in the long run. Those errors fall towards the least one, and
every gain on the way is stabilising. Only square roots of covariances are formed, because the error
can be a tiny fraction of the state, and smaller still in some directions.

Nothing here judges the result. The caller checks it against the spectrum.
"""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._rank import TINY
from adaptedgeom.linalg._triangular import DEPENDENCE_TOLERANCE, fewest_columns, row_bases, shorten
from adaptedgeom.systems._elimination import CANCELLATION_TOLERANCE, magnitude_bounds, row_norms
from adaptedgeom.systems._filters import update

#: With zeros on the unit circle, each step only halves the error, and about 50 are needed.
_MOST_STEPS = 200
#: The iteration ends once the innovations shrink by less than this fraction.
_CONVERGED = 1e-15
#: Directions of the error below such a relative size are dropped. Rounding can make a tiny one
#: unstable, and the next cutoff is then tried.
_RANK_CUTOFFS = (CANCELLATION_TOLERANCE, 1e-11, 1e-9)
#: A filter that has not forgotten its start after 2^52 times has a unit root in float64.
_MOST_DOUBLINGS = 52
#: A power of the closed loop below this adds less than rounding to a covariance.
_DECAYED = 1e-9
#: The closed loop is a contraction, so a power beyond this shows that rounding has taken over.
_DIVERGED = 1e3
#: A root with fewer columns than this costs less to carry along than to compress.
_WORTH_COMPRESSING = 64


class SystemMatrices(NamedTuple):
    """The matrices ``F``, ``G`` and ``H``, of shapes ``(n, n)``, ``(n, r)`` and ``(d, n)``."""

    transition: Array
    loading: Array
    observation: Array


class SteadyState(NamedTuple):
    """The limit of Kalman's filter."""

    #: The loading ``(n, d)`` of the innovations. A variable that has none has a zero column.
    loading: Array
    #: A root ``(n, m)`` of the covariance of the state, given the values so far.
    uncertainty: Array


def steady_state(system: SystemMatrices, root: Array, *, graded: bool) -> SteadyState:
    """Return the limit of the filter that starts with a ``root`` of the stationary covariance.

    The states should have deviations of about one. If the problem is ``graded``, each state's error
    is judged against its own size instead, which resolves the tiny errors of a smooth process. But
    the rounding in a state that is known exactly may then pass for an error.
    """
    uncertainty, has_innovation = _until_the_range_settles(system, root)
    regular = system._replace(observation=system.observation[has_innovation])
    uncertainty = _newton(regular, uncertainty, graded)
    prediction, innovations = _predict(regular, uncertainty)
    loading = np.zeros((len(root), len(has_innovation)))
    loading[:, has_innovation] = prediction @ innovations.T
    return SteadyState(loading, uncertainty)


def _until_the_range_settles(system: SystemMatrices, root: Array) -> tuple[Array, Array]:
    """Run the filter until it learns no further direction of the state exactly.

    Returns the uncertainty then, and which variables still have innovations. On that range and with
    those variables, the Riccati equation is regular.
    """
    before = fewest_columns(root, CANCELLATION_TOLERANCE)
    for _ in range(2 * len(root) + 1):  # each step but the last lowers one of two ranks
        _, after, innovations = update(*system, before)
        # A direction that is only rounding can take the place of one that has become known.
        if after.shape[1] >= before.shape[1] and _clear_rank(after) >= _clear_rank(before):
            break
        before = after
    return after, row_norms(innovations) > 0


def _clear_rank(root: Array) -> int:
    """Return the rank of a root, without the directions that could be rounding."""
    return fewest_columns(root, DEPENDENCE_TOLERANCE).shape[1]


def _newton(system: SystemMatrices, uncertainty: Array, graded: bool) -> Array:
    """Take Newton's steps for as long as they lower the variance of the innovations."""
    before = _log_determinant(system, uncertainty)
    for _ in range(_MOST_STEPS):
        scales = _error_sizes(system, uncertainty) if graded else np.ones(len(uncertainty))
        attempts = (_newton_step(system, uncertainty, scales, cutoff) for cutoff in _RANK_CUTOFFS)
        lower = next((attempt for attempt in attempts if attempt is not None), None)
        if lower is None:
            break
        uncertainty, after = lower, _log_determinant(system, lower)
        if before - after <= _CONVERGED:
            break
        before = after
    return uncertainty


def _newton_step(
    system: SystemMatrices, uncertainty: Array, scales: Array, cutoff: float
) -> Array | None:
    """Return the steady-state error under the gain that is optimal for ``uncertainty``.

    The result is ``None`` if that gain does not stabilise the filter.
    """
    axes, lengths, _ = np.linalg.svd(uncertainty / scales[:, None], full_matrices=False)
    axes, lengths = axes[:, lengths > cutoff], lengths[lengths > cutoff]
    axes[~uncertainty.any(axis=1)] = 0  # a state that is known stays known, in any units
    uncertainty = scales[:, None] * axes * lengths
    prediction, innovations = _predict(system, uncertainty)
    # In coordinates in which the present error is white, the closed loop is a contraction.
    whitened = (axes.T / scales / lengths[:, None]) @ prediction
    error = whitened - (whitened @ innovations.T) @ innovations
    root = _stationary_root(*np.hsplit(error, [len(lengths)]))
    return None if root is None else uncertainty @ root


def _predict(system: SystemMatrices, uncertainty: Array) -> tuple[Array, Array]:
    """Return a root of the predicted state's error, and the innovations in terms of its columns."""
    prediction = np.hstack([system.transition @ uncertainty, system.loading])
    outputs = system.observation @ prediction
    # Unlike reflections, Gram-Schmidt keeps the digits of the short columns.
    return prediction, row_bases(outputs, np.zeros(len(outputs)))


def _log_determinant(system: SystemMatrices, uncertainty: Array) -> float:
    """Return the logarithm of the product of the innovations' standard deviations."""
    prediction, innovations = _predict(system, uncertainty)
    deviations = np.diagonal(system.observation @ prediction @ innovations.T)
    return float(np.log(np.maximum(deviations, TINY)).sum())


def _error_sizes(system: SystemMatrices, uncertainty: Array) -> Array:
    """Bound each state's error before the next values are seen; it is 1 where there is none."""
    errors = row_norms(uncertainty)
    sizes = np.maximum(
        magnitude_bounds(system.transition, errors) + row_norms(system.loading), errors
    )
    return np.where(sizes > 0, sizes, 1.0)


def _stationary_root(transition: Array, loading: Array) -> Array | None:
    """Return a root of ``P = F P F' + G G'``, or ``None`` if the sum does not converge.

    This is the square-root form of Smith's doubling, whose plain form is in ``_lyapunov.py``.
    """
    power, root = transition, loading
    for _ in range(_MOST_DOUBLINGS):
        size = np.abs(power).max(initial=0)
        if size < _DECAYED:
            return root
        if size > _DIVERGED:
            break
        power, root = power @ power, np.hstack([root, power @ root])
        if root.shape[1] > max(2 * len(root), _WORTH_COMPRESSING):
            root = shorten(root)
    return None

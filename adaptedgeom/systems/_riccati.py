"""The steady state of Kalman's filter, by Newton's method on the Riccati equation (Hewer, 1971).

The system is ``s_t = F s_{t-1} + G e_t`` and ``X_t = H s_t``. Each step fixes the filter's gain and
finds the error that this gain leaves in the long run. Those errors fall towards the least one, and
every gain on the way is stabilising. Only square roots of covariances are formed, because the error
can be a tiny share of the state, and smaller still in some directions.

Nothing here judges the result. The caller checks it against the spectrum.
"""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._rank import TINY
from adaptedgeom.linalg._triangular import DEPENDENT, fewest_columns, row_bases, shorten
from adaptedgeom.systems._elimination import KNOWN, magnitude_bounds, row_norms
from adaptedgeom.systems._filters import update

#: With zeros on the unit circle, each step only halves the error, and about 50 are needed.
_MOST_STEPS = 200
#: The iteration ends once the innovations shrink by less than this share.
_SETTLED = 1e-15
#: Directions of the error below such a share are dropped. Rounding can make a faint one unstable,
#: and the next share is then tried.
_FAINT = (KNOWN, 1e-11, 1e-9)
#: A filter that has not forgotten its start after 2^52 times has a unit root in float64.
_MOST_DOUBLINGS = 52
#: A power of the closed loop below this adds less than rounding to a covariance.
_FADED = 1e-9
#: The closed loop is a contraction, so a power beyond this shows that rounding has taken over.
_GROWING = 1e3
#: A root is compressed once it has this many columns and is twice as wide as it is tall.
_WIDE = 64


class System(NamedTuple):
    """The matrices ``F``, ``G`` and ``H``, of shapes ``(n, n)``, ``(n, r)`` and ``(d, n)``."""

    transition: Array
    loading: Array
    observation: Array


class SteadyState(NamedTuple):
    """Where Kalman's filter settles."""

    #: The loading ``(n, d)`` of the innovations. A variable that brings no news has a zero column.
    loading: Array
    #: A root ``(n, m)`` of the covariance of the state, given the values so far.
    uncertainty: Array


def steady_state(system: System, root: Array, *, graded: bool) -> SteadyState:
    """The limit of the filter that starts with a ``root`` of the state's stationary covariance.

    The states should have deviations of about one. If the problem is ``graded``, each state's error
    is judged against its own size instead, which resolves the tiny errors of a smooth process. But
    the rounding in a state that is known exactly may then pass for an error.
    """
    uncertainty, brings_news = _until_the_range_settles(system, root)
    regular = system._replace(observation=system.observation[brings_news])
    uncertainty = _newton(regular, uncertainty, graded)
    prediction, innovations = _predict(regular, uncertainty)
    loading = np.zeros((len(root), len(brings_news)))
    loading[:, brings_news] = prediction @ innovations.T
    return SteadyState(loading, uncertainty)


def _until_the_range_settles(system: System, root: Array) -> tuple[Array, Array]:
    """Run the filter until it learns no further direction of the state exactly.

    Returns the uncertainty then, and which variables still bring news. On that range and with those
    variables, the Riccati equation is regular.
    """
    before = fewest_columns(root, KNOWN)
    for _ in range(2 * len(root) + 1):  # each step but the last lowers one of two ranks
        _, after, innovations = update(*system, before)
        # A direction that is only rounding can take the place of one that has become known.
        if after.shape[1] >= before.shape[1] and _clear_rank(after) >= _clear_rank(before):
            break
        before = after
    return after, row_norms(innovations) > 0


def _clear_rank(root: Array) -> int:
    return fewest_columns(root, DEPENDENT).shape[1]


def _newton(system: System, uncertainty: Array, graded: bool) -> Array:
    """Take Newton's steps for as long as they lower the variance of the innovations."""
    before = _log_determinant(system, uncertainty)
    for _ in range(_MOST_STEPS):
        scales = _error_sizes(system, uncertainty) if graded else np.ones(len(uncertainty))
        attempts = (_newton_step(system, uncertainty, scales, faint) for faint in _FAINT)
        lower = next((attempt for attempt in attempts if attempt is not None), None)
        if lower is None:
            break
        uncertainty, after = lower, _log_determinant(system, lower)
        if before - after <= _SETTLED:
            break
        before = after
    return uncertainty


def _newton_step(system: System, uncertainty: Array, scales: Array, faint: float) -> Array | None:
    """The lasting error of the gain that suits ``uncertainty``, or ``None`` if it is unstable."""
    axes, lengths, _ = np.linalg.svd(uncertainty / scales[:, None], full_matrices=False)
    axes, lengths = axes[:, lengths > faint], lengths[lengths > faint]
    axes[~uncertainty.any(axis=1)] = 0  # a state that is known stays known, in any units
    uncertainty = scales[:, None] * axes * lengths
    prediction, innovations = _predict(system, uncertainty)
    # In coordinates in which the present error is white, the closed loop is a contraction.
    whitened = (axes.T / scales / lengths[:, None]) @ prediction
    error = whitened - (whitened @ innovations.T) @ innovations
    root = _stationary_root(*np.hsplit(error, [len(lengths)]))
    return None if root is None else uncertainty @ root


def _predict(system: System, uncertainty: Array) -> tuple[Array, Array]:
    """A root of the next state's uncertainty, and the innovations in terms of its columns."""
    prediction = np.hstack([system.transition @ uncertainty, system.loading])
    outputs = system.observation @ prediction
    # Unlike reflections, Gram-Schmidt keeps the digits of the short columns.
    return prediction, row_bases(outputs, np.zeros(len(outputs)))


def _log_determinant(system: System, uncertainty: Array) -> float:
    """The logarithm of the product of the innovations' deviations."""
    prediction, innovations = _predict(system, uncertainty)
    deviations = np.diagonal(system.observation @ prediction @ innovations.T)
    return float(np.log(np.maximum(deviations, TINY)).sum())


def _error_sizes(system: System, uncertainty: Array) -> Array:
    """The size of each state's error before the next values are seen, or 1 if it has none."""
    errors = row_norms(uncertainty)
    sizes = np.maximum(
        magnitude_bounds(system.transition, errors) + row_norms(system.loading), errors
    )
    return np.where(sizes > 0, sizes, 1.0)


def _stationary_root(transition: Array, loading: Array) -> Array | None:
    """A root of ``P = F P F' + G G'`` by Smith's doubling, or ``None`` if the sum does not end."""
    power, root = transition, loading
    for _ in range(_MOST_DOUBLINGS):
        size = np.abs(power).max(initial=0)
        if size < _FADED:
            return root
        if size > _GROWING:
            break
        power, root = power @ power, np.hstack([root, power @ root])
        if root.shape[1] > max(2 * len(root), _WIDE):
            root = shorten(root)
    return None

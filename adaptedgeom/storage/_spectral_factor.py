"""Spectral factorisation: the innovations form of a stationary process, checked.

The result keeps the transition and the observation, and only the loading changes. A scalar filter
of one noise has its unstable zeros reflected into the unit circle. Any other process goes through
the Riccati equation of the Kalman filter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import EPS, Array
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom._limits import check_overflow
from adaptedgeom.storage._spectral_checks import (
    has_unstable_zero,
    innovation_error,
    may_have_unstable_zero,
    spectral_error,
    zeros_to_reflect,
)
from adaptedgeom.storage._stationary import StationaryStorage, state_roots
from adaptedgeom.storage._terms import stack, with_loading
from adaptedgeom.systems._continuous_riccati import continuous_steady_state, reduced_order
from adaptedgeom.systems._elimination import CANCELLATION_TOLERANCE, row_norms
from adaptedgeom.systems._kalman import from_a_known_state
from adaptedgeom.systems._riccati import SystemMatrices, steady_state

#: A factor whose spectrum has at most this relative error is not worth a second attempt.
_ACCURATE = 1e-9
#: Reflected zeros are accepted up to this error. Beside a zero on the unit circle, the check itself
#: rounds by more than 1e-9, and the Riccati equation does no better.
_ACCURATE_REFLECTION = 1e-7
#: Beyond this relative error, a factor comes with a warning.
_TOLERATED = 1e-6
#: Beyond this one it is another process, and is refused.
_REFUSED = 1e-2
#: A huge zero spoils the computed values of the others. So a round of reflections takes only those
#: within this factor of the largest, and the rest are computed again.
_ZEROS_RANGE = 1e3
#: This many rounds cover zeros of any size that matters in float64.
_MOST_ROUNDS = 8

_REMEDY = (
    "Its parts may differ too much in size or in speed, or nearly cancel. Add a little independent "
    "noise to it, or use on_horizon(n_times).in_own_filtration()."
)


def innovations(storage: StationaryStorage) -> StationaryStorage:
    """Return the minimum-phase factor of the same spectrum."""
    inverted = _invert(storage)
    if inverted is not None and not may_have_unstable_zero(*inverted):
        return inverted.factor
    root = state_roots(storage)
    if inverted is not None and storage.state_dim == 1 and not storage.continuous:
        factor = _by_reflection(inverted)
        if (
            factor is not None
            and _error_of(factor, storage, row_norms(root)) <= _ACCURATE_REFLECTION
        ):
            return factor
    return _by_riccati(storage, root)


class _Inverted(NamedTuple):
    """A process with one noise for each variable, and the system that recovers that noise."""

    factor: StationaryStorage
    #: The eigenvalues of the inverse system, which include the zeros of the process.
    roots: Array


def _by_reflection(inverted: _Inverted) -> StationaryStorage | None:
    """Reflect the unstable zeros of a scalar filter, or return ``None`` if some remain.

    Each zero ``z`` is replaced by ``1 / conj(z)`` through an all-pass (Blaschke) factor, which
    turns the loading ``G`` into ``(conj(z) F - I) (z I - F)^-1 G``. Zeros on the unit circle are
    not touched, so they cost neither digits nor the slow convergence of the Riccati equation.
    """
    for _ in range(_MOST_ROUNDS):
        zeros = zeros_to_reflect(*inverted)
        if not len(zeros):
            return inverted.factor
        transition, loading, _ = _system(inverted.factor)
        identity = np.eye(len(transition))
        for zero in zeros[_ZEROS_RANGE * np.abs(zeros) > np.abs(zeros).max()]:
            divided = np.linalg.solve(zero * identity - transition, loading)
            loading = zero.conjugate() * (transition @ divided) - divided
        reflected = _invert(_with_loading(inverted.factor, loading.real))
        if reflected is None:
            break
        inverted = reflected
    return None


def _by_riccati(storage: StationaryStorage, root: Array) -> StationaryStorage:
    """Return the best factor that the Riccati equation gives, and warn or raise if it is poor."""
    best = storage
    least_error = np.inf
    for loading in _attempts(storage, root):
        factor = _with_loading(storage, loading)
        if (error := _error_of(factor, storage, row_norms(root))) < least_error:
            best, least_error = factor, error
        if least_error <= _ACCURATE:
            break

    fault = (
        f"the factor that was found misses the spectrum by a relative error of {least_error:.1g}"
        if np.isfinite(least_error)
        else "no factor of minimum phase was found"
    )
    if least_error > _REFUSED:
        raise ValueError(
            f"the process cannot be put in its own filtration in float64: {fault}. {_REMEDY}"
        )
    if least_error > _TOLERATED:
        warn(
            f"the own filtration of the process is inexact: {fault}. {_REMEDY}", ConvergenceWarning
        )
    elif not storage.continuous:
        _check_innovations(best)
    return best


def _check_innovations(factor: StationaryStorage) -> None:
    """Warn if the spectrum, although it is matched, does not determine the innovations."""
    inverted = _invert(factor)
    if inverted is not None and (error := innovation_error(*inverted)) > _TOLERATED:
        warn(
            "the own filtration of the process is inexact: its spectrum is below rounding over a "
            "band, as around a repeated zero on the unit circle, so the innovations have an "
            f"estimated relative error of {error:.1g}. Add a little independent noise to it.",
            ConvergenceWarning,
        )


def _attempts(storage: StationaryStorage, root: Array) -> Iterator[Array]:
    """Yield loadings ``(n, d)`` that solve the Riccati equation, each by another scaling.

    The equation is solved for states that are scaled to a standard deviation of one.
    """
    deviations = row_norms(root)
    scales = np.where(deviations > 0, deviations, 1.0)[:, None]
    transition, loading, observation = _system(storage)
    observation = observation * deviations
    sizes = np.abs(observation).sum(axis=1, keepdims=True)
    system = SystemMatrices(
        transition * deviations / scales,
        loading / scales,
        observation / np.where(sizes > 0, sizes, 1.0),
    )
    if not storage.continuous:
        for graded in (False, True):
            yield scales * steady_state(system, root / scales, graded=graded).loading
        return
    first = continuous_steady_state(system, root / scales, np.ones(len(root)))
    yield scales * first.loading
    # The first attempt shows how uncertain each state is, which leads to better pivots.
    errors = np.maximum(row_norms(first.uncertainty), EPS)
    yield scales * continuous_steady_state(system, root / scales, errors).loading


def _error_of(factor: StationaryStorage, storage: StationaryStorage, deviations: Array) -> float:
    """Return the relative error of a factor's spectrum, or infinity for a wrong phase."""
    if (inverted := _invert(factor)) is None or has_unstable_zero(*inverted):
        return np.inf
    return spectral_error(factor, storage, inverted.roots, deviations)


def _invert(storage: StationaryStorage) -> _Inverted | None:
    """Find the inverse system, which recovers the noise from the values and the state.

    The result is ``None`` if the values would hide some noise even from someone who knew the
    previous state.
    """
    transition, loading, observation = system = _system(storage)
    if storage.continuous:
        reduced = reduced_order(system, np.ones(len(transition)))
        direct = loading @ reduced.feedthrough.T
        hidden_noise = loading - direct @ reduced.feedthrough
        if (row_norms(hidden_noise) > CANCELLATION_TOLERANCE * row_norms(loading)).any():
            return None
        inverse = (transition @ reduced.lift - direct @ reduced.observation)[reduced.hidden]
    else:
        [direct], [hides] = from_a_known_state(loading[None], observation[None])
        if hides:
            return None
        first = np.tril(observation @ direct)
        has_innovation = np.diagonal(first) != 0
        recovery = _solve_lower(
            first[has_innovation][:, has_innovation], observation[has_innovation]
        )
        inverse = transition - direct[:, has_innovation] @ recovery @ transition
    return _Inverted(_with_loading(storage, direct), np.linalg.eigvals(inverse))


def _solve_lower(triangle: Array, rows: Array) -> Array:
    """Return ``triangle^-1 rows``, with each equation scaled so that units do not matter."""
    pivots = np.diagonal(triangle)[:, None]
    return np.linalg.solve(triangle / pivots, rows / pivots)


def _system(storage: StationaryStorage) -> SystemMatrices:
    [transition], [loading], [observation] = stack(storage.terms)
    return SystemMatrices(transition, check_overflow(loading), observation)


def _with_loading(storage: StationaryStorage, loading: Array) -> StationaryStorage:
    return storage.with_terms(with_loading(storage.terms, loading[None]))

"""Spectral factorisation: the innovations form of a stationary process, checked.

The result keeps the transition and the observation, and only the loading changes.
"""

from collections.abc import Iterator

import numpy as np

from adaptedgeom._arrays import EPS, Array
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom._limits import check_overflow
from adaptedgeom.storage._spectral_checks import (
    has_unstable_zero,
    may_have_unstable_zero,
    spectral_error,
)
from adaptedgeom.storage._stationary import StationaryStorage, state_roots
from adaptedgeom.storage._terms import stack, with_loading
from adaptedgeom.systems._continuous_riccati import continuous_steady_state, reduced_order
from adaptedgeom.systems._elimination import KNOWN, row_norms
from adaptedgeom.systems._kalman import from_a_known_state
from adaptedgeom.systems._riccati import System, steady_state

#: A factor whose spectrum has at most this relative error is not worth a second attempt.
_ACCURATE = 1e-9
#: Beyond this relative error, a factor comes with a warning.
_TOLERATED = 1e-6
#: Beyond this one it is another process, and is refused.
_REFUSED = 1e-2

_REMEDY = (
    "Its parts may differ too much in size or in speed, or nearly cancel. Add a little independent "
    "noise to it, or use on_horizon(n_times).in_own_filtration()."
)


def innovations(storage: StationaryStorage) -> StationaryStorage:
    """The minimum-phase factor of the same spectrum."""
    if (shown := _shown_noise(storage)) is not None and not may_have_unstable_zero(*shown):
        return shown[0]

    root = state_roots(storage)
    best, least_error = storage, np.inf
    for loading in _attempts(storage, root):
        factor = _with_loading(storage, loading)
        if (error := _error_of(factor, storage, row_norms(root))) < least_error:
            best, least_error = factor, error
        if least_error <= _ACCURATE:
            break

    fault = (
        f"the factor that was found misses the spectrum by a share of {least_error:.1g}"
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
    return best


def _attempts(storage: StationaryStorage, root: Array) -> Iterator[Array]:
    """Loadings that solve the Riccati equation, in a state whose entries have deviation one."""
    deviations = row_norms(root)
    scales = np.where(deviations > 0, deviations, 1.0)[:, None]
    transition, loading, observation = _system(storage)
    observation = observation * deviations
    sizes = np.abs(observation).sum(axis=1, keepdims=True)
    system = System(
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
    """The relative error of a factor's spectrum, or infinity if its phase is not minimal."""
    if (shown := _shown_noise(factor)) is None or has_unstable_zero(*shown):
        return np.inf
    return spectral_error(factor, storage, shown[1], deviations)


def _shown_noise(storage: StationaryStorage) -> tuple[StationaryStorage, Array] | None:
    """The process with one noise for each variable, and the roots of the system that recovers it.

    Those roots include the zeros of the process. The result is ``None`` if the values would hide
    some noise even from someone who knew the state so far.
    """
    transition, loading, observation = system = _system(storage)
    if storage.continuous:
        reduced = reduced_order(system, np.ones(len(transition)))
        direct = loading @ reduced.feedthrough.T
        hidden_noise = loading - direct @ reduced.feedthrough
        if (row_norms(hidden_noise) > KNOWN * row_norms(loading)).any():
            return None
        inverse = (transition @ reduced.lift - direct @ reduced.observation)[reduced.hidden]
    else:
        [direct], [hides] = from_a_known_state(loading[None], observation[None])
        if hides:
            return None
        first = np.tril(observation @ direct)
        brings_news = np.diagonal(first) != 0
        recovery = _solve_lower(first[brings_news][:, brings_news], observation[brings_news])
        inverse = transition - direct[:, brings_news] @ recovery @ transition
    return _with_loading(storage, direct), np.linalg.eigvals(inverse)


def _solve_lower(triangle: Array, rows: Array) -> Array:
    """``triangle^-1 rows``, with each equation divided by its pivot so that units do not matter."""
    pivots = np.diagonal(triangle)[:, None]
    return np.linalg.solve(triangle / pivots, rows / pivots)


def _system(storage: StationaryStorage) -> System:
    [transition], [loading], [observation] = stack(storage.terms)
    return System(transition, check_overflow(loading), observation)


def _with_loading(storage: StationaryStorage, loading: Array) -> StationaryStorage:
    return storage.with_terms(with_loading(storage.terms, loading[None]))

"""Moments of a stationary factor, and new factors from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom._limits import check_dense_size, check_memory
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg._triangular import fewest_columns
from adaptedgeom.storage._operations import started_from
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._stationary import StationaryStorage, state_roots
from adaptedgeom.storage._terms import Term, with_loading
from adaptedgeom.systems import _exponentials
from adaptedgeom.systems._powers import advance
from adaptedgeom.systems._resolvent import transfer

#: Beyond this many states, the wide loadings of a horizon are worth a check of their size.
_SIZE_CHECK_ABOVE = 64
#: Sampling at irregular times needs about this many arrays of the size of its loadings.
_WORKING_COPIES = 8


def impulse_response(storage: StationaryStorage, lags: Array) -> Array:
    """Return ``H F^j G``, or ``H exp(F u) G``, at each lag, as ``(len(lags), d, r)``."""
    return _outputs(storage, storage.terms, lags)


def autocovariance(storage: StationaryStorage, lags: Array) -> Array:
    """Return ``Cov(X_{t + lag}, X_t)`` for lags of either sign, as ``(len(lags), d, d)``."""
    root = state_roots(storage)
    observation = np.hstack([term.observation[0] for term in storage.terms])
    terms = with_loading(storage.terms, (root @ (observation @ root).T)[None])
    distinct, which = np.unique(np.abs(lags), return_inverse=True)
    result = _outputs(storage, terms, distinct)[which]
    # A negative lag gives the transpose. Lag zero averages the two, to be exactly symmetric.
    later = (lags >= 0)[:, None, None]
    earlier = (lags <= 0)[:, None, None]
    return (later * result + earlier * transpose(result)) / (1.0 * later + earlier)


def spectral_density(storage: StationaryStorage, frequencies: Array) -> Array:
    """Return the spectral density ``(len(frequencies), d, d)``, at cycles per unit of time."""
    turns = 2j * np.pi * frequencies
    points = turns if storage.continuous else np.exp(turns)
    gains: Any = sum(transfer(f, g, h, points) for [f], [g], [h], _ in storage.terms)
    return gains @ transpose(gains).conj()


def on_horizon(storage: StationaryStorage, n_times: int, dt: float) -> StateSpaceStorage:
    """Return ``n_times`` consecutive values of the process, of which the first reveals the past."""
    first = fewest_columns(state_roots(storage), ROUNDING)
    if len(first) > _SIZE_CHECK_ABOVE:
        check_dense_size(
            "the loadings", (n_times, *first.shape), "Shrink the model with stationary.reduce"
        )
    return started_from(
        first, _sampled(storage, dt) if storage.continuous else list(storage.terms), n_times
    )


def at_times(storage: StationaryStorage, times: Array) -> StateSpaceStorage:
    """Return a continuous process at increasing times, of which the first reveals the past."""
    size = storage.state_size
    remedy = "Use fewer times, or shrink the model with stationary.reduce"
    check_memory("the loadings", (len(times), _WORKING_COPIES, size, size), remedy)
    gaps, which = np.unique(np.diff(times, prepend=times[0]), return_inverse=True)
    which[0] = which[min(1, len(times) - 1)]  # the first transition acts on nothing
    transitions, roots = discretized(storage, gaps)
    loadings = pad_to(roots, size)[which]
    loadings[0] = pad_to(fewest_columns(state_roots(storage), ROUNDING), size)
    if (which == which[0]).all():  # even gaps need only one transition
        which = which[:1]
    terms = [
        Term.of(transition[which], term.loading, term.observation)
        for transition, term in zip(transitions, with_loading(storage.terms, loadings))
    ]
    return StateSpaceStorage(terms, len(times))


def _outputs(storage: StationaryStorage, terms: Sequence[Term], lags: Array) -> Array:
    """Return the sum of the impulse responses of ``terms``, in the kind of time of ``storage``."""
    result = np.zeros((len(lags), storage.state_dim, terms[0].loading.shape[-1]))
    for [transition], [loading], [observation], _ in terms:
        if storage.continuous:
            result += _exponentials.responses(transition, loading, observation, lags)
        else:
            check_memory("the states", (len(lags), *loading.shape), "Use fewer lags")
            result += observation @ advance(transition, loading, lags)
    return result


def _sampled(storage: StationaryStorage, dt: float) -> list[Term]:
    """Return the terms of the exact discrete system at steps of ``dt``, with the fewest noises."""
    transitions, [root] = discretized(storage, np.array([dt], dtype=float))
    loading = fewest_columns(root, ROUNDING)
    if not loading.size:  # a process without noise keeps one column of zeros
        loading = root[:, :1]
    return [
        Term.of(transition, term.loading, term.observation)
        for transition, term in zip(transitions, with_loading(storage.terms, loading[None]))
    ]


def discretized(storage: StationaryStorage, gaps: Array) -> tuple[list[Array], Array]:
    """Return each term's transitions over the gaps, and roots of the stacked state's noise."""
    transitions = [term.transition[0] for term in storage.terms]
    return _exponentials.sampled(transitions, [term.loading[0] for term in storage.terms], gaps)

"""Moments of a stationary factor, and new factors from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom._limits import check_dense_size, check_memory
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg._triangular import fewest_columns, shorten
from adaptedgeom.storage._operations import started_from
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._stationary import StationaryStorage, state_roots
from adaptedgeom.storage._terms import Term, stack, with_loading
from adaptedgeom.systems import _exponentials
from adaptedgeom.systems._powers import advance
from adaptedgeom.systems._resolvent import transfer

#: Beyond this many states, the wide loadings of a horizon are worth a check of their size.
_MANY_STATES = 64
#: About how many arrays the size of its loadings it takes to sample at irregular times.
_WORKING_COPIES = 8
#: Nodes of Gauss-Legendre quadrature that are exact to rounding over a step of norm 1/2.
_NODES = 10


def impulse_response(storage: StationaryStorage, lags: Array) -> Array:
    """``H F^j G``, or ``H exp(F u) G``."""
    return _outputs(storage, storage.terms, lags)


def autocovariance(storage: StationaryStorage, lags: Array) -> Array:
    """``Cov(X_{t + lag}, X_t)``, for lags of either sign."""
    root = state_roots(storage)
    observation = np.hstack([term.observation[0] for term in storage.terms])
    terms = with_loading(storage.terms, (root @ (observation @ root).T)[None])
    distinct, which = np.unique(np.abs(lags), return_inverse=True)
    result = _outputs(storage, terms, distinct)[which]
    later, earlier = (lags >= 0)[:, None, None], (lags <= 0)[:, None, None]
    return (later * result + earlier * transpose(result)) / (1.0 * later + earlier)


def spectral_density(storage: StationaryStorage, frequencies: Array) -> Array:
    """At frequencies in cycles per unit of time."""
    turns = 2j * np.pi * frequencies
    points = turns if storage.continuous else np.exp(turns)
    gains: Any = sum(transfer(f, g, h, points) for [f], [g], [h], _ in storage.terms)
    return gains @ transpose(gains).conj()


def on_horizon(storage: StationaryStorage, n_times: int, dt: float) -> StateSpaceStorage:
    """A stretch of the process, whose first time reveals the past."""
    first = fewest_columns(state_roots(storage), ROUNDING)
    if len(first) > _MANY_STATES:
        check_dense_size(
            "the loadings", (n_times, *first.shape), "Shrink the model with stationary.reduce"
        )
    return started_from(
        first, _sampled(storage, dt) if storage.continuous else list(storage.terms), n_times
    )


def at_times(storage: StationaryStorage, times: Array) -> StateSpaceStorage:
    """A continuous process at increasing times, of which the first reveals the past."""
    size = storage.state_size
    remedy = "Use fewer times, or shrink the model with stationary.reduce"
    check_memory("the loadings", (len(times), _WORKING_COPIES, size, size), remedy)
    [transition], [loading], _ = stack(storage.terms)
    gaps, which = np.unique(np.diff(times, prepend=times[0]), return_inverse=True)
    which[0] = which[min(1, len(times) - 1)]  # the first transition acts on nothing
    steps, roots = _exponentials.sampled(transition, loading, gaps)
    loadings, terms, stop = roots[which], [], 0
    loadings[0] = pad_to(fewest_columns(state_roots(storage), ROUNDING), size)
    which = which[:1] if (which == which[0]).all() else which
    for term in storage.terms:
        part = slice(stop, stop := stop + term.transition.shape[-1])
        terms.append(Term.of(steps[:, part, part][which], loadings[:, part], term.observation))
    return StateSpaceStorage(terms, len(times))


def _outputs(storage: StationaryStorage, terms: Sequence[Term], lags: Array) -> Array:
    result = np.zeros((len(lags), storage.state_dim, terms[0].loading.shape[-1]))
    for [transition], [loading], [observation], _ in terms:
        if storage.continuous:
            result += _exponentials.responses(transition, loading, observation, lags)
        else:
            check_memory("the states", (len(lags), *loading.shape), "Use fewer lags")
            result += observation @ advance(transition, loading, lags)
    return result


def _sampled(storage: StationaryStorage, dt: float) -> list[Term]:
    """The exact discrete system. Quadrature gives the noise of a short step, which then doubles.

    With one gap, the terms need not be stacked as in :func:`at_times`, so any number will do.
    """
    from scipy.linalg import expm

    speed = max(np.linalg.norm(term.transition[0], 1) for term in storage.terms)
    doublings = max(0, int(np.ceil(np.log2(2 * speed * dt))))
    step, (nodes, weights) = dt / 2**doublings, np.polynomial.legendre.leggauss(_NODES)
    times, factors = (
        step * (nodes[:, None, None] + 1) / 2,
        np.sqrt(step * weights / 2)[:, None, None],
    )
    roots = [np.hstack([*factors * expm(times * f) @ g]) for f, g, _, _ in storage.terms]
    root = np.vstack(roots)[None]
    for level in range(doublings):
        terms = with_loading(storage.terms, root)
        later = np.hstack(
            [expm(step * 2**level * term.transition) @ term.loading for term in terms]
        )
        root = shorten(np.concatenate([root, later], axis=2))
    loading = fewest_columns(root[0], ROUNDING)
    terms = with_loading(storage.terms, (loading if loading.size else root[0, :, :1])[None])
    return [Term.of(expm(dt * f), g, h) for f, g, h, _ in terms]

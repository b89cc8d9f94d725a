"""Fewer states for nearly the same factor, by balanced truncation."""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg._triangular import shorten
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._stationary import Responses, StationaryStorage, state_roots
from adaptedgeom.storage._terms import Term, merged, with_loading
from adaptedgeom.systems._hankel import balanced_realization, leading_triplets, subspace_width
from adaptedgeom.systems._laguerre import from_laguerre
from adaptedgeom.systems._responses import BLOCK

#: From this many states on, a response is cheaper to balance than its states are.
_MANY_STATES = 400
#: That is so for up to this many rows of the response for each state.
_ROWS_FOR_A_STATE = 64
#: The share of its norm that is first cut off the response, and how far the cut must stay below the
#: first singular value that the truncation drops.
_FIRST_CUT, _BELOW_DROPPED = 1e-3, 30
#: The times whose loadings are stacked at once.
_TIMES_AT_ONCE = 1024
#: Up to this size a full SVD is cheaper than subspace iteration.
_SMALL_SVD = 200


def balanced_truncations(storage: StationaryStorage, most: int) -> tuple[Array, Array, Array]:
    """A balanced system of at most ``most`` states. Each leading part of it is a truncation."""
    found = _from_response(storage, most) if storage.state_size >= _MANY_STATES else None
    if found is None:
        transition, [loading], observation = _projected(storage.terms, *_balance(storage, most))
    else:
        transition, loading, observation = found
    if not len(transition):  # no noise reaches the output
        zeros = np.zeros((1, storage.noise_dim)), np.zeros((storage.state_dim, 1))
        return -np.eye(1) * storage.continuous, *zeros
    return transition, loading, observation


def _from_response(storage: StationaryStorage, most: int) -> tuple[Array, Array, Array] | None:
    """``None`` if the response fades too slowly for that."""
    cut, d = _FIRST_CUT, storage.state_dim
    most_blocks = _ROWS_FOR_A_STATE * storage.state_size // (BLOCK * max(d, storage.noise_dim))
    while True:
        responses = Responses([storage], energy_tolerance=cut**2)
        [tails] = responses.tails(most_blocks + 1)
        n_blocks = int(np.count_nonzero(tails > cut * tails[0]))
        if not 0 < n_blocks <= most_blocks:
            return None
        [lags] = responses.between(0, n_blocks).reshape(1, storage.noise_dim, -1, d)
        transition, loading, observation, dropped = balanced_realization(
            lags.transpose(1, 2, 0), most
        )
        if cut <= max(dropped / _BELOW_DROPPED, ROUNDING):
            break
        cut = max(min(dropped / _BELOW_DROPPED, cut) / _BELOW_DROPPED, ROUNDING)
    if responses.rate is not None:
        transition, loading = from_laguerre(transition, loading, responses.rate)
    return transition, loading, observation


def with_fewer_states(storage: StateSpaceStorage, most: int) -> StateSpaceStorage | None:
    """The same truncation on a horizon, for the average loading. ``None`` if the dynamics vary."""
    if any(len(term.transition) + len(term.observation) > 2 for term in storage.terms):
        return None
    radius = max(np.abs(np.linalg.eigvals(term.transition)).max() for term in storage.terms)
    discount = (1 - 1 / (storage.n_times + 1)) / max(radius, 1.0)  # forgets beyond the horizon
    loadings = [
        np.broadcast_to(t.loading, (storage.n_times, *t.loading.shape[1:])) for t in storage.terms
    ]
    gram = np.zeros((storage.state_size,) * 2)
    for start in range(0, storage.n_times, _TIMES_AT_ONCE):
        times = slice(start, start + _TIMES_AT_ONCE)
        rows = np.hstack(np.concatenate([each[times] for each in loadings], axis=1))
        gram += rows @ rows.T
    values, vectors = np.linalg.eigh(gram)
    root = (vectors * np.sqrt(np.abs(values)))[:, values >= ROUNDING * values[-1]]
    terms = [Term.of(discount * f, g, h) for f, g, h, _ in with_loading(storage.terms, root[None])]
    if len(merged(terms)) < len(terms):
        return None
    project, lift = _balance(StationaryStorage(terms, False), most)
    transition, loading, observation = _projected(storage.terms, project, lift)
    return (
        storage.with_terms([Term.of(transition[None], loading, observation[None])])
        if len(project)
        else None
    )


def _balance(storage: StationaryStorage, most: int) -> tuple[Array, Array]:
    """The maps to and from the states that noise moves most and that move the output most."""
    inward, outward = (state_roots(storage, of_outputs=flag) for flag in (False, True))
    inward, outward = (
        shorten(r) if len(r) < min(r.shape[1], _SMALL_SVD) else r for r in (inward, outward)
    )
    left, values, right = _leading_triplets(outward, inward, most)
    kept = np.flatnonzero(values[:most] > ROUNDING * values[0])
    roots = np.sqrt(values[kept])
    return (outward @ (left[:, kept] / roots)).T, inward @ (right[kept].T / roots)


def _projected(terms: Sequence[Term], project: Array, lift: Array) -> tuple[Array, Array, Array]:
    """The transition, the loadings by time and the observation in the reduced state."""
    transition, stop = np.zeros((len(project),) * 2), 0
    loading = observation = np.zeros(())
    for [step], noise, [output], _ in terms:
        part = slice(stop, stop := stop + len(step))
        transition = transition + project[:, part] @ step @ lift[part]
        loading, observation = loading + project[:, part] @ noise, observation + output @ lift[part]
    return transition, loading, observation


def _leading_triplets(a: Array, b: Array, count: int) -> tuple[Array, Array, Array]:
    """At least ``count`` singular triplets of ``a' b``, whose values fall off quickly."""
    if min(a.shape[1], b.shape[1]) <= max(_SMALL_SVD, 2 * subspace_width(count)):
        return np.linalg.svd(a.T @ b, full_matrices=False)
    return leading_triplets(lambda v: a.T @ (b @ v), lambda v: b.T @ (a @ v), a.shape[1], count)

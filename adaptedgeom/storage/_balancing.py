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

#: From this many states on, it is cheaper to realise the impulse response anew, from its Hankel
#: matrix, than to balance the Gramians.
_MANY_STATES = 400
#: That holds as long as the response has at most this many rows for each state.
_RESPONSE_ROWS_PER_STATE = 64
#: At first, the response is cut off where this fraction of its norm is left. It is cheap, and
#: shows how much of the response is needed.
_FIRST_CUT = 1e-3
#: The cut must stay this factor below the largest Hankel singular value that the truncation drops,
#: so that it adds next to nothing to the error.
_CUT_MARGIN = 30
#: The loadings of this many times are stacked at once, which bounds the memory.
_TIMES_AT_ONCE = 1024
#: Up to this size, a full SVD is cheaper than subspace iteration.
_LARGEST_FULL_SVD = 200


def balanced_truncations(storage: StationaryStorage, most: int) -> tuple[Array, Array, Array]:
    """Return the transition, loading and observation of a balanced system of up to ``most`` states.

    The states come in falling order of importance, so each leading part is a balanced truncation.
    """
    found = _from_response(storage, most) if storage.state_size >= _MANY_STATES else None
    if found is None:
        transition, [loading], observation = _projected(storage.terms, *_balance(storage, most))
    else:
        transition, loading, observation = found
    if not len(transition):  # No noise reaches the output, so one idle, stable state will do.
        zeros = np.zeros((1, storage.noise_dim)), np.zeros((storage.state_dim, 1))
        return -np.eye(1) * storage.continuous, *zeros
    return transition, loading, observation


def _from_response(storage: StationaryStorage, most: int) -> tuple[Array, Array, Array] | None:
    """Realise the impulse response by Kung's method, or return ``None`` if it decays too slowly."""
    cut = _FIRST_CUT
    d = storage.state_dim
    most_rows = _RESPONSE_ROWS_PER_STATE * storage.state_size
    most_blocks = most_rows // (BLOCK * max(d, storage.noise_dim))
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
        if cut <= max(dropped / _CUT_MARGIN, ROUNDING):
            break
        cut = max(min(dropped / _CUT_MARGIN, cut) / _CUT_MARGIN, ROUNDING)
    if responses.rate is not None:
        transition, loading = from_laguerre(transition, loading, responses.rate)
    return transition, loading, observation


def with_fewer_states(storage: StateSpaceStorage, most: int) -> StateSpaceStorage | None:
    """Truncate a factor on a horizon to ``most`` states, balanced for its pooled loading.

    Return ``None`` if the dynamics vary, or if there is nothing to balance.
    """
    if any(len(term.transition) + len(term.observation) > 2 for term in storage.terms):
        return None
    radius = max(np.abs(np.linalg.eigvals(term.transition)).max() for term in storage.terms)
    # Discounting makes the system stable, and gives little weight to lags beyond the horizon.
    discount = (1 - 1 / (storage.n_times + 1)) / max(radius, 1.0)
    root = _pooled_loading(storage)
    terms = [Term.of(discount * f, g, h) for f, g, h, _ in with_loading(storage.terms, root[None])]
    if len(merged(terms)) < len(terms):  # The balanced states would not match the original ones.
        return None
    project, lift = _balance(StationaryStorage(terms, False), most)
    if not len(project):
        return None
    transition, loading, observation = _projected(storage.terms, project, lift)
    return storage.with_terms([Term.of(transition[None], loading, observation[None])])


def _pooled_loading(storage: StateSpaceStorage) -> Array:
    """Return a square root ``(n, q)`` of ``sum_t G_t G_t'``, for the stacked loadings ``G_t``."""
    loadings = [
        np.broadcast_to(t.loading, (storage.n_times, *t.loading.shape[1:])) for t in storage.terms
    ]
    gram = np.zeros((storage.state_size,) * 2)
    for start in range(0, storage.n_times, _TIMES_AT_ONCE):
        times = slice(start, start + _TIMES_AT_ONCE)
        rows = np.hstack(np.concatenate([each[times] for each in loadings], axis=1))
        gram += rows @ rows.T
    values, vectors = np.linalg.eigh(gram)
    return (vectors * np.sqrt(np.abs(values)))[:, values >= ROUNDING * values[-1]]


def _balance(storage: StationaryStorage, most: int) -> tuple[Array, Array]:
    """Return the maps ``(k, n)`` and ``(n, k)`` to and from the leading ``k <= most`` states.

    This is the square-root method of balanced truncation.
    """
    controllability, observability = (
        state_roots(storage, of_outputs=flag) for flag in (False, True)
    )
    controllability, observability = (
        shorten(r) if len(r) < min(r.shape[1], _LARGEST_FULL_SVD) else r
        for r in (controllability, observability)
    )
    left, values, right = _leading_triplets(observability, controllability, most)
    kept = np.flatnonzero(values[:most] > ROUNDING * values[0])
    roots = np.sqrt(values[kept])
    return (observability @ (left[:, kept] / roots)).T, controllability @ (right[kept].T / roots)


def _projected(terms: Sequence[Term], project: Array, lift: Array) -> tuple[Array, Array, Array]:
    """Return the transition, the loadings by time and the observation in the reduced state."""
    transition = np.zeros((len(project),) * 2)
    stop = 0
    loading = observation = np.zeros(())
    for [step], noise, [output], _ in terms:
        part = slice(stop, stop := stop + len(step))
        transition = transition + project[:, part] @ step @ lift[part]
        loading = loading + project[:, part] @ noise
        observation = observation + output @ lift[part]
    return transition, loading, observation


def _leading_triplets(a: Array, b: Array, count: int) -> tuple[Array, Array, Array]:
    """Return at least ``count`` singular triplets of ``a' b``, whose values fall off quickly."""
    if min(a.shape[1], b.shape[1]) <= max(_LARGEST_FULL_SVD, 2 * subspace_width(count)):
        return np.linalg.svd(a.T @ b, full_matrices=False)
    return leading_triplets(lambda v: a.T @ (b @ v), lambda v: b.T @ (a @ v), a.shape[1], count)

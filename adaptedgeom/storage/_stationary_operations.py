"""Moments of a stationary factor, and new factors from it."""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom._limits import check_dense_size, check_memory
from adaptedgeom.linalg._powers import advance
from adaptedgeom.linalg._responses import laguerre
from adaptedgeom.linalg._triangular import fewest_columns, shorten
from adaptedgeom.storage._kalman import steady_loading
from adaptedgeom.storage._operations import started_from
from adaptedgeom.storage._state_space import StateSpaceStorage, Term, merged, stack, with_loading
from adaptedgeom.storage._stationary import StationaryStorage, state_roots, typical_rate

_ROUNDING = 1e-14
#: Up to this size a full SVD is cheaper than subspace iteration.
_SMALL_SVD = 200
_MANY_STATES = 64


def impulse_response(storage: StationaryStorage, lags: Array) -> Array:
    """``H F^j G``, or ``H exp(F u) G``."""
    return _outputs(storage, storage.terms, lags)


def autocovariance(storage: StationaryStorage, lags: Array) -> Array:
    """``Cov(X_{t + lag}, X_t)``, for lags of either sign."""
    root = state_roots(storage)
    observation = np.hstack([term.observation[0] for term in storage.terms])
    terms = with_loading(storage.terms, (root @ (observation @ root).T)[None])
    result = _outputs(storage, terms, np.abs(lags))
    later, earlier = (lags >= 0)[:, None, None], (lags <= 0)[:, None, None]
    return (later * result + earlier * transpose(result)) / (1.0 * later + earlier)


def spectral_density(storage: StationaryStorage, frequencies: Array) -> Array:
    """At frequencies in cycles per unit of time."""
    turns = 2j * np.pi * frequencies[:, None, None]
    transfer = np.zeros((len(turns), storage.state_dim, storage.noise_dim), dtype=complex)
    for [transition], loading, [observation], _ in storage.terms:
        identity, batch = np.eye(len(transition)), max(1, 2**20 // transition.size)
        for part in (slice(start, start + batch) for start in range(0, len(turns), batch)):
            shift = turns[part] if storage.continuous else np.exp(turns[part])
            transfer[part] += observation @ np.linalg.solve(shift * identity - transition, loading)
    return transfer @ transpose(transfer).conj()


def innovations(storage: StationaryStorage) -> StationaryStorage:
    """The minimum-phase factor of the same spectrum."""
    transition, loading, observation = stack(storage.terms)
    steps, gains = transition, loading
    if storage.continuous:  # the Laguerre basis keeps the phase minimal
        rate = typical_rate(storage.terms)
        steps, gains = laguerre(transition, loading, rate, np.zeros(1, dtype=int))
    gain = steady_loading(steps[0], gains[0], observation[0], state_roots(storage))
    if storage.continuous:
        gain = (rate * gain - transition[0] @ gain) / np.sqrt(2 * rate)
    return storage.with_terms(with_loading(storage.terms, gain[None]))


def on_horizon(storage: StationaryStorage, n_times: int, dt: float) -> StateSpaceStorage:
    """A stretch of the process, whose first time reveals the past."""
    first = fewest_columns(state_roots(storage), _ROUNDING)
    if len(first) > _MANY_STATES:
        check_dense_size(
            "the loadings", (n_times, *first.shape), "Shrink the model with stationary.reduce"
        )
    return started_from(
        first, _sampled(storage, dt) if storage.continuous else list(storage.terms), n_times
    )


def balanced_truncations(storage: StationaryStorage, most: int) -> tuple[Array, Array, Array]:
    """A balanced system of at most ``most`` states. Each leading part of it is a truncation."""
    transition, [loading], observation = _projected(storage.terms, *_balance(storage, most))
    if not len(transition):  # no noise reaches the output
        zeros = np.zeros((1, storage.noise_dim)), np.zeros((storage.state_dim, 1))
        return -np.eye(1) * storage.continuous, *zeros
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
    for start in range(0, storage.n_times, 1024):
        rows = np.hstack(np.concatenate([each[start : start + 1024] for each in loadings], axis=1))
        gram += rows @ rows.T
    values, vectors = np.linalg.eigh(gram)
    root = (vectors * np.sqrt(np.abs(values)))[:, values >= _ROUNDING * values[-1]]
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
    kept = np.flatnonzero(values[:most] > _ROUNDING * values[0])
    roots = np.sqrt(values[kept])
    return (outward @ (left[:, kept] / roots)).T, inward @ (right[kept].T / roots)


def _projected(terms: Sequence[Term], project: Array, lift: Array) -> tuple[Array, Array, Array]:
    """The transition, the loadings by time and the observation in the reduced state."""
    transition, loading, observation, stop = (
        np.zeros((len(project),) * 2),
        np.zeros(()),
        np.zeros(()),
        0,
    )
    for [step], noise, [output], _ in terms:
        part = slice(stop, stop := stop + len(step))
        transition = transition + project[:, part] @ step @ lift[part]
        loading, observation = loading + project[:, part] @ noise, observation + output @ lift[part]
    return transition, loading, observation


def _leading_triplets(a: Array, b: Array, count: int) -> tuple[Array, Array, Array]:
    """At least ``count`` singular triplets of ``a' b``, whose values fall off quickly."""
    width = 2 * count + 10
    if min(a.shape[1], b.shape[1]) <= max(_SMALL_SVD, 2 * width):
        return np.linalg.svd(a.T @ b, full_matrices=False)
    basis = np.random.default_rng(0).standard_normal((a.shape[1], width))
    for first, second in [(b, a), (a, b)] * 2:
        basis = np.linalg.qr(first.T @ (second @ basis))[0]
    left, values, right = np.linalg.svd((a @ basis).T @ b, full_matrices=False)
    return basis @ left, values, right


def _outputs(storage: StationaryStorage, terms: Sequence[Term], lags: Array) -> Array:
    from scipy.linalg import expm

    result = np.zeros((len(lags), storage.state_dim, terms[0].loading.shape[-1]))
    for [transition], [loading], [observation], _ in terms:
        check_memory("the states", (len(lags), *loading.shape), "Use fewer lags")
        if storage.continuous:
            batch = max(1, 2**20 // transition.size)
            for part in (slice(start, start + batch) for start in range(0, len(lags), batch)):
                result[part] += observation @ expm(lags[part, None, None] * transition) @ loading
        else:
            result += observation @ advance(transition, loading, lags)
    return result


def _sampled(storage: StationaryStorage, dt: float) -> list[Term]:
    """The exact discrete system. Quadrature gives the noise of a short step, which then doubles."""
    from scipy.linalg import expm

    speed = max(np.linalg.norm(term.transition[0], 1) for term in storage.terms)
    doublings = max(0, int(np.ceil(np.log2(2 * speed * dt))))
    step, (nodes, weights) = dt / 2**doublings, np.polynomial.legendre.leggauss(10)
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
    loading = fewest_columns(root[0], _ROUNDING)
    terms = with_loading(storage.terms, (loading if loading.size else root[0, :, :1])[None])
    return [Term.of(expm(dt * f), g, h) for f, g, h, _ in terms]

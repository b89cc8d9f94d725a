"""Fewer states for nearly the same factor, by balanced truncation."""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._triangular import shorten
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._stationary import StationaryStorage, state_roots
from adaptedgeom.storage._terms import Term, merged, with_loading

_ROUNDING = 1e-14
#: Up to this size a full SVD is cheaper than subspace iteration.
_SMALL_SVD = 200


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

"""State-space systems as the terms of a sum, in which equal states merge."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import EPS, Array
from adaptedgeom._limits import check_dense_size

#: A hash has this many bytes, too many for two matrices ever to get the same one by chance.
_DIGEST_BYTES = 20


class Term(NamedTuple):
    """One system, with a transition ``(T, n, n)``, loading ``(T, n, r)`` and output ``(T, d, n)``.

    Constant matrices have a time axis of length one. The loading is the system's input matrix.
    """

    transition: Array
    loading: Array
    observation: Array
    #: The hash of the transition, followed by that of the observation.
    dynamics: bytes

    @classmethod
    def of(cls, transition: Array, loading: Array, observation: Array) -> "Term":
        """Build a term, and hash its dynamics."""
        return cls(transition, loading, observation, _digest(transition) + _digest(observation))


def _digest(matrices: Array) -> bytes:
    digest = hashlib.blake2b(repr(matrices.shape).encode(), digest_size=_DIGEST_BYTES)
    digest.update((matrices + 0.0).tobytes())  # Adding zero turns -0.0 into 0.0.
    return digest.digest()


def stack(terms: Sequence[Term]) -> tuple[Array, Array, Array]:
    """Return the matrices of the terms' sum, each with a time axis of length ``T`` or 1."""
    size = sum(term.transition.shape[-1] for term in terms)
    lengths = [max(len(term[i]) for term in terms) for i in range(3)]
    check_dense_size(
        "the stacked transition matrix",
        (lengths[0], size, size),
        "Use sample() or marginal_covariances(), which do not stack the states",
    )
    transition = np.zeros((lengths[0], size, size))
    loading = np.zeros((lengths[1], size, terms[0].loading.shape[2]))
    observation = np.zeros((lengths[2], terms[0].observation.shape[1], size))
    stop = 0
    for term in terms:
        part = slice(stop, stop := stop + term.transition.shape[-1])
        transition[:, part, part], loading[:, part], observation[:, :, part] = term[:3]
    return transition, loading, observation


def with_loading(terms: Sequence[Term], loading: Array) -> list[Term]:
    """Return the same terms with their parts of a stacked loading ``(T or 1, n, r)``."""
    stops = np.cumsum([term.transition.shape[-1] for term in terms])
    parts = np.split(loading, stops[:-1], axis=1)
    return [term._replace(loading=part) for term, part in zip(terms, parts)]


def distinct_dynamics(terms: Sequence[Term]) -> tuple[list[Term], Array]:
    """Return one term for each distinct dynamics, and the index among those of each term."""
    distinct = {term.dynamics: term for term in terms}
    position = {key: i for i, key in enumerate(distinct)}
    return list(distinct.values()), np.array([position[term.dynamics] for term in terms])


def merged(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Return the same sum with one term for each dynamics, less those that no noise drives."""
    distinct: dict[bytes, Term] = {}
    by_transition: dict[bytes, Term] = {}
    for term in terms:
        other = by_transition.setdefault(term.dynamics[:_DIGEST_BYTES], term)
        if other.dynamics != term.dynamics and (
            factor := _multiple(term.observation, other.observation)
        ):
            term = other._replace(loading=factor * term.loading)  # It is that state in other units.
        if term.dynamics in distinct:
            term = term._replace(loading=term.loading + distinct[term.dynamics].loading)
        distinct[term.dynamics] = term
    result = tuple(distinct.values())
    driven = tuple(term for term in result if _is_driven(term.loading))
    return driven or result[:1]


def _is_driven(loading: Array) -> bool:
    return bool(loading[-1].any() or loading.any())  # The last time alone mostly decides it.


def _multiple(a: Array, b: Array) -> float:
    """Return the number by which ``a`` is a multiple of ``b`` up to rounding, or else 0."""
    largest = np.abs(b).argmax()
    if a.shape != b.shape or not b.flat[largest]:
        return 0.0
    factor = float(a.flat[largest] / b.flat[largest])
    # The quotient and the product are each rounded once.
    return factor if (np.abs(a - factor * b) <= 2 * EPS * np.abs(a)).all() else 0.0

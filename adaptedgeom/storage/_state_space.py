"""A factor stored as a sum of state-space systems driven by one noise."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import EPS, Array, frozen, transpose
from adaptedgeom._limits import check_dense_size, check_overflow
from adaptedgeom.linalg._scan import linear_scan
from adaptedgeom.storage._base import Storage

_SMALL_STATE = 24
_DIGEST = 20


class StateSpace(NamedTuple):
    r"""The matrices of :math:`s_t = F_t s_{t-1} + G_t ε_t` and :math:`X_t = a_t + H_t s_t`.

    The state starts from :math:`s_{-1} = 0`, and :math:`a` is the process's ``mean``. For a
    :class:`StationaryGaussian` the matrices have no axis of time.
    """

    #: :math:`F`, of shape ``(T, n, n)``.
    transition: Array
    #: :math:`G`, of shape ``(T, n, r)``.
    loading: Array
    #: :math:`H`, of shape ``(T, d, n)``.
    observation: Array


class Term(NamedTuple):
    """One system. Constant matrices have a time axis of length one."""

    transition: Array
    loading: Array
    observation: Array
    dynamics: bytes  # equal for terms with the same transition and observation

    @classmethod
    def of(cls, transition: Array, loading: Array, observation: Array) -> "Term":
        return cls(transition, loading, observation, _digest(transition) + _digest(observation))


def _digest(matrices: Array) -> bytes:
    digest = hashlib.blake2b(repr(matrices.shape).encode(), digest_size=_DIGEST)
    digest.update((matrices + 0.0).tobytes())  # which makes the two zeros one
    return digest.digest()


def stack(terms: Sequence[Term]) -> tuple[Array, Array, Array]:
    """The matrices of the terms' sum, each with a time axis of length ``T`` or 1."""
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
    """The same terms with their parts of a stacked loading."""
    stops = np.cumsum([term.transition.shape[-1] for term in terms])
    parts = np.split(loading, stops[:-1], axis=1)
    return [term._replace(loading=part) for term, part in zip(terms, parts)]


def merged(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The same sum with one term for each dynamics, and without the terms that no noise drives."""
    distinct: dict[bytes, Term] = {}
    first: dict[bytes, Term] = {}
    for term in terms:
        other = first.setdefault(term.dynamics[:_DIGEST], term)
        if other.dynamics != term.dynamics and (
            factor := _multiple(term.observation, other.observation)
        ):
            term = other._replace(loading=factor * term.loading)  # the same state in other units
        if term.dynamics in distinct:
            term = term._replace(loading=term.loading + distinct[term.dynamics].loading)
        distinct[term.dynamics] = term
    result = tuple(distinct.values())
    return result if len(result) == 1 else tuple(t for t in result if t.loading.any()) or result[:1]


def _multiple(a: Array, b: Array) -> float:
    """The number by which ``a`` is a multiple of ``b`` up to rounding, or else 0."""
    place = np.abs(b).argmax()
    if a.shape != b.shape or not b.flat[place]:
        return 0.0
    factor = float(a.flat[place] / b.flat[place])
    return factor if (np.abs(a - factor * b) <= 2 * EPS * np.abs(a)).all() else 0.0


class StateSpaceStorage(Storage):
    """Keeps the terms apart, so that an average of ``K`` systems takes memory linear in ``K``."""

    __slots__ = ("terms",)

    def __init__(self, terms: Iterable[Term], n_times: int) -> None:
        self.terms, self.n_times = merged(terms), n_times
        self.state_dim = self.terms[0].observation.shape[1]
        self.noise_dim = self.terms[0].loading.shape[2]

    def with_terms(self, terms: Iterable[Term]) -> "StateSpaceStorage":
        return StateSpaceStorage(terms, self.n_times)

    @property
    def state_size(self) -> int:
        return sum(term.transition.shape[-1] for term in self.terms)

    def matrices(self) -> StateSpace:
        """The terms as one system with a stacked state."""
        return StateSpace(
            *(np.broadcast_to(frozen(m), (self.n_times, *m.shape[1:])) for m in stack(self.terms))
        )

    def apply(self, noise: Array) -> Array:
        paths = np.zeros((self.n_times, self.state_dim, noise.shape[-1]))
        with np.errstate(over="ignore", invalid="ignore"):
            for term in self.terms:
                paths += term.observation @ linear_scan(term.transition, term.loading @ noise)
        return check_overflow(paths)

    def solve(self, inverses: Array, paths: Array) -> Array:
        transition, loading, observation = self.matrices()
        noise = np.empty((self.n_times, self.noise_dim, paths.shape[-1]))
        state = np.zeros((self.state_size, paths.shape[-1]))
        if self.state_size > _SMALL_STATE:  # products of transitions cost more than a loop
            for t in range(self.n_times):
                state = transition[t] @ state
                noise[t] = inverses[t] @ (paths[t] - observation[t] @ state)
                state += loading[t] @ noise[t]
            return noise
        length = max(1, 2**19 // (self.state_size * (self.state_size + paths.shape[-1])))
        for start in range(0, self.n_times, length):
            part = slice(start, start + length)
            forecast, gain = observation[part] @ transition[part], loading[part] @ inverses[part]
            steps, inputs = transition[part] - gain @ forecast, gain @ paths[part]
            inputs[0] += steps[0] @ state
            states = np.concatenate([state[None], linear_scan(steps, inputs)])
            noise[part], state = inverses[part] @ (paths[part] - forecast @ states[:-1]), states[-1]
        return noise

    def adjoint(self) -> "StateSpaceStorage":
        terms = (
            Term.of(
                transpose(np.roll(term.transition[::-1], 1, axis=0)),
                transpose(term.observation[::-1]),
                transpose(term.loading[::-1]),
            )
            for term in self.terms
        )
        return StateSpaceStorage(terms, self.n_times)

    def diagonal(self) -> Array:
        blocks = np.zeros((self.n_times, self.state_dim, self.noise_dim))
        for term in self.terms:
            blocks += term.observation @ term.loading
        return blocks

    def transposed_columns(self) -> Array:
        count = self.n_times * self.noise_dim
        columns = np.empty((count, self.n_times * self.state_dim))
        batch = max(1, 2**21 // (self.n_times * self.state_size))
        for start in range(0, count, batch):
            impulses = np.eye(count, min(batch, count - start), -start)
            responses = self.apply(impulses.reshape(self.n_times, self.noise_dim, -1))
            columns[start : start + batch] = responses.reshape(columns.shape[1], -1).T
        return columns.reshape(self.n_times, self.noise_dim, -1)

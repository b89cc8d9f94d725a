"""A factor stored as a sum of state-space systems driven by one noise."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, frozen, pad_to, transpose
from adaptedgeom._limits import check_overflow
from adaptedgeom.storage._base import Storage
from adaptedgeom.storage._terms import Term, merged, stack
from adaptedgeom.systems._powers import observability
from adaptedgeom.systems._scan import linear_scan

#: Up to this many states, a parallel scan over products of transitions beats a loop over the times.
_MOST_STATES_FOR_A_SCAN = 24
#: Beyond this many terms, one product with their observability matrices beats running each.
_MOST_TERMS_TO_RUN = 8
#: A stretch of a scan has about this many numbers, which bounds its memory at 4 MiB an array.
_SCAN_ENTRIES = 2**19
#: The states that a batch of impulses drives have about this many numbers, which is 16 MiB.
_IMPULSE_ENTRIES = 2**21
#: An observability matrix may have this many numbers, which is 512 MiB.
_OBSERVABILITY_ENTRIES = 2**26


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


class StateSpaceStorage(Storage):
    """A sum of terms, kept apart so that an average of ``K`` takes memory linear in ``K``."""

    __slots__ = ("terms",)

    def __init__(self, terms: Iterable[Term], n_times: int) -> None:
        self.terms, self.n_times = merged(terms), n_times
        self.state_dim = self.terms[0].observation.shape[1]
        self.noise_dim = self.terms[0].loading.shape[2]

    def with_terms(self, terms: Iterable[Term]) -> "StateSpaceStorage":
        """Return a factor with other terms on the same horizon."""
        return StateSpaceStorage(terms, self.n_times)

    @property
    def state_size(self) -> int:
        """The size ``n`` of the stacked state."""
        return sum(term.transition.shape[-1] for term in self.terms)

    def matrices(self) -> StateSpace:
        """Return the terms as one system with a stacked state."""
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
        if self.state_size > _MOST_STATES_FOR_A_SCAN:
            return self._solve_step_by_step(inverses, paths)
        return self._solve_by_scan(inverses, paths)

    def _solve_step_by_step(self, inverses: Array, paths: Array) -> Array:
        """Predict each value from the state, and read the noise off the prediction error."""
        transition, loading, observation = self.matrices()
        noise = np.empty((self.n_times, self.noise_dim, paths.shape[-1]))
        state = np.zeros((self.state_size, paths.shape[-1]))
        for t in range(self.n_times):
            state = transition[t] @ state
            noise[t] = inverses[t] @ (paths[t] - observation[t] @ state)
            state += loading[t] @ noise[t]
        return noise

    def _solve_by_scan(self, inverses: Array, paths: Array) -> Array:
        """Run the inverse system, whose input is the path, on a stretch of times at once."""
        transition, loading, observation = self.matrices()
        noise = np.empty((self.n_times, self.noise_dim, paths.shape[-1]))
        state = np.zeros((self.state_size, paths.shape[-1]))
        length = max(1, _SCAN_ENTRIES // (self.state_size * (self.state_size + paths.shape[-1])))
        for start in range(0, self.n_times, length):
            part = slice(start, start + length)
            forecast = observation[part] @ transition[part]
            gain = loading[part] @ inverses[part]
            closed_loop = transition[part] - gain @ forecast
            inputs = gain @ paths[part]
            inputs[0] += closed_loop[0] @ state
            states = np.concatenate([state[None], linear_scan(closed_loop, inputs)])
            noise[part] = inverses[part] @ (paths[part] - forecast @ states[:-1])
            state = states[-1]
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
        if (
            len(self.terms) > _MOST_TERMS_TO_RUN
            and (columns := self._by_observability()) is not None
        ):
            return columns
        count = self.n_times * self.noise_dim
        columns = np.empty((count, self.n_times * self.state_dim))
        largest = max(term.transition.shape[-1] for term in self.terms)
        batch = max(1, _IMPULSE_ENTRIES // (self.n_times * largest))
        for start in range(0, count, batch):
            impulses = np.eye(count, min(batch, count - start), -start)
            responses = self.apply(impulses.reshape(self.n_times, self.noise_dim, -1))
            columns[start : start + batch] = responses.reshape(columns.shape[1], -1).T
        return columns.reshape(self.n_times, self.noise_dim, -1)

    def _by_observability(self) -> Array | None:
        """Form the columns as one product of the loadings with the observability matrices.

        Return ``None`` if the dynamics vary or those matrices would not fit.
        """
        n_times = self.n_times
        length = n_times * self.state_dim
        lags = []
        for transition, _, observation, _ in self.terms:
            if len(transition) > 1 or len(observation) > 1:
                return None
            part = observability(transition, observation, n_times, _OBSERVABILITY_ENTRIES)
            if part is None:
                return None
            lags.append(pad_to(part[0], length))
        loading = np.hstack(
            [np.broadcast_to(t.loading, (n_times, *t.loading.shape[1:])) for t in self.terms]
        )
        columns = transpose(loading).reshape(-1, self.state_size) @ np.vstack(lags)
        columns = columns.reshape(n_times, self.noise_dim, length)
        # Each column starts at lag 0 so far, and is now shifted down to its own time.
        for start, column in zip(range(self.state_dim, length, self.state_dim), columns[1:]):
            column[:, start:] = column[:, : length - start].copy()
            column[:, :start] = 0
        return check_overflow(columns)

"""A stationary factor: one block column of infinite height, as a sum of stable systems."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom._limits import check_dense_size, check_memory
from adaptedgeom.linalg._rank import NEGLIGIBLE_TAIL
from adaptedgeom.storage._terms import Term, distinct_dynamics, merged
from adaptedgeom.systems._laguerre import from_laguerre, laguerre
from adaptedgeom.systems._recursion import (
    LEAST_STATES_FOR_RECURSION,
    autoregression_response,
    order_of,
)
from adaptedgeom.systems._responses import BLOCK, ExplicitResponse, Systems
from adaptedgeom.systems._shortening import short_responses

#: Late rows are compressed only in columns of more rows than this. Shorter ones are cheap anyway.
_FEWEST_ROWS_TO_COMPRESS = 512
#: The late rows may start at any multiple of this. A finer search would gain little.
_SPLIT_SPACING = 64
#: The compression pays for its QR decomposition only if it leaves at most this fraction of rows.
_WORTHWHILE_FRACTION = 0.8
#: This relative rounding error in a response keeps four digits of a distance of 1e-9.
_EXACT_ROUNDING = 1e-13
#: This one is allowed with an energy tolerance, and keeps ten digits of a large distance.
_ROUGH_ROUNDING = 1e-11
#: A recursion goes on until its tail is this factor below the tolerance, as many tails may add up.
_TAIL_MARGIN = 8


class StationaryStorage:
    """A sum of stable systems driven by one noise. Its terms have a time axis of length one."""

    __slots__ = ("continuous", "noise_dim", "state_dim", "terms")
    n_times = 1

    def __init__(self, terms: Iterable[Term], continuous: bool) -> None:
        self.terms = merged(terms)
        self.continuous = continuous
        self.state_dim = self.terms[0].observation.shape[1]
        self.noise_dim = self.terms[0].loading.shape[2]

    def with_terms(self, terms: Iterable[Term]) -> "StationaryStorage":
        """Return a factor with other terms in the same kind of time."""
        return StationaryStorage(terms, self.continuous)

    @property
    def state_size(self) -> int:
        """The size ``n`` of the stacked state."""
        return sum(term.transition.shape[-1] for term in self.terms)


class Responses:
    """The impulse responses of ``K`` storages, with their terms in batches of equal size.

    In continuous time, the "lags" are the coefficients in the Laguerre basis of the given rate. The
    caller can do without the fraction ``energy_tolerance`` of the responses' energy. Lags come in
    blocks of ``BLOCK``.
    """

    def __init__(
        self,
        storages: Sequence[StationaryStorage],
        rate: float | None = None,
        energy_tolerance: float = 0.0,
    ) -> None:
        self._energy_tolerance = energy_tolerance
        self.count = len(storages)
        self.state_dim = storages[0].state_dim
        self.noise_dim = max(storage.noise_dim for storage in storages)
        terms = [term for storage in storages for term in storage.terms]
        owners = np.repeat(np.arange(self.count), [len(storage.terms) for storage in storages])
        self.rate = rate or (typical_rate(terms) if storages[0].continuous else None)
        self._n_terms = np.bincount(owners)
        written = {} if self.rate else self._written_out(terms)
        others = np.array([j for j in range(len(terms)) if j not in written], dtype=int)
        systems, positions = _in_batches([terms[j] for j in others], self.rate, self.noise_dim)
        self.batches: list[Systems | ExplicitResponse] = [*systems, *written.values()]
        #: For each batch, the index of the storage that each of its terms belongs to.
        self.owners = [owners[others[index]] for index in positions] + [
            owners[[j]] for j in written
        ]

    def _written_out(self, terms: list[Term]) -> dict[int, ExplicitResponse]:
        """Return the responses of the large autoregressions among the terms, by position.

        Their own recursion is far cheaper than powers of their companion matrices.
        """
        allowed = (self._energy_tolerance / self._n_terms.max()) ** 0.5
        tail = max(allowed / _TAIL_MARGIN, NEGLIGIBLE_TAIL)
        rounding = _ROUGH_ROUNDING if self._energy_tolerance else _EXACT_ROUNDING
        result = {}
        for j in (
            j
            for j, term in enumerate(terms)
            if term.transition.shape[-1] >= LEAST_STATES_FOR_RECURSION
        ):
            [transition], [loading], [observation], _ = terms[j]
            if order := order_of(transition, loading, observation):
                d = len(transition) // order
                system = transition[:d], loading[:d], observation[:, :d]
                if found := autoregression_response(*system, tail, rounding):
                    result[j] = ExplicitResponse(pad_to(found[0], self.noise_dim, axis=0), found[1])
        return result

    def columns(self) -> tuple[Array, Array]:
        """Return columns ``(K, p, m)`` with the true cross products, and bounds on lost energy.

        The bounds ``(K,)`` add up to at most about ``energy_tolerance`` times the total energy.
        """
        if not self._energy_tolerance:
            return self._summed(short_responses(self.batches)[0]), np.zeros(self.count)
        # By Cauchy and Schwarz, a sum of n terms has at most n times their energy.
        by_term = [self._n_terms[owners] for owners in self.owners]
        # Each of the two truncations below may use half of the tolerance.
        energy = sum(batch.norms @ batch.norms for batch in self.batches)
        budget = self._energy_tolerance * energy / 2
        rows, losses = short_responses(self.batches, by_term, budget)
        columns, lost = _compress_late_rows(self._summed(rows), budget)
        return columns, lost + self._summed(losses) ** 2

    def head(self, n_lags: int, index: Array | None = None) -> Array:
        """Return the first lags ``(K, p, n_lags * d)``, of all storages or a sorted ``index``."""
        index = np.arange(self.count) if index is None else index
        check_memory(
            "the impulse responses",
            (len(index), self.noise_dim, n_lags, self.state_dim),
            "Use fewer lags",
        )
        chosen = [np.flatnonzero(np.isin(owners, index)) for owners in self.owners]
        parts = [
            (np.searchsorted(index, owners[some]), batch.head(-(-n_lags // BLOCK), some))
            for batch, owners, some in zip(self.batches, self.owners, chosen)
            if len(some)
        ]
        return _add_up(parts, len(index))[..., : n_lags * self.state_dim]

    def between(self, first: int, stop: int) -> Array:
        """Return the lags of the blocks from ``first`` to ``stop``, ``(K, p, lags * d)``."""
        return self._summed([batch.head(stop, first=first) for batch in self.batches])

    def tails(self, n_blocks: int) -> Array:
        """Bound the norm of each response from each block of lags on, ``(K, n_blocks)``."""
        return self._summed([batch.tails(n_blocks) for batch in self.batches])

    def norms(self) -> Array:
        """Return each response's norm to a few digits, or a bound for a sum of terms, ``(K,)``."""
        return self._summed([batch.norms for batch in self.batches])

    def _summed(self, parts: list[Array]) -> Array:
        """Add up, for each storage, the rows that its terms have in one array for each batch."""
        return _add_up(list(zip(self.owners, parts)), self.count)


def typical_rate(terms: Sequence[Term]) -> float:
    """Return the geometric mean of the moduli of the continuous systems' poles."""
    logs = [np.linalg.slogdet(term.transition[0])[1] / len(term.transition[0]) for term in terms]
    return float(np.exp(np.mean(logs)))


def state_roots(storage: StationaryStorage, *, of_outputs: bool = False) -> Array:
    """Return a root ``(n, m)`` of the stacked state's covariance or observability Gramian."""
    terms = [
        Term(f, np.eye(f.shape[-1])[None], h, key)
        if of_outputs
        else Term.of(transpose(f), np.eye(f.shape[-1])[None], transpose(g))
        for f, g, h, key in storage.terms
    ]
    batches, positions = _in_batches(terms, typical_rate(terms) if storage.continuous else None, 0)
    rows: list[Any] = [None] * len(terms)
    for index, part in zip(positions, short_responses(batches)[0]):
        for position, each in zip(index, part):
            rows[position] = each
    return np.vstack(rows)


def finite_responses(
    columns: Array, state_dim: int, rate: float | None
) -> Iterator[StationaryStorage]:
    """Yield the storages whose responses are ``columns`` ``(K, p, n_lags * d)``, and then zero."""
    size = columns.shape[-1]
    check_dense_size("the transition", (size, size), "Use fewer lags")
    transition = np.eye(size, k=state_dim)
    if rate is not None:
        transition, loading_map = from_laguerre(transition, np.eye(size), rate)
    term = Term.of(transition[None], transpose(columns[:1]), np.eye(state_dim, size)[None])
    for loading in transpose(columns).copy() if rate is None else loading_map @ transpose(columns):
        yield StationaryStorage([term._replace(loading=loading[None])], rate is not None)


def _compress_late_rows(columns: Array, budget: float) -> tuple[Array, Array]:
    """Project the late rows of columns ``(K, p, m)`` on the few columns that decay slowly.

    Return the shorter columns, and bounds ``(K,)`` on the energy that they lose. The sum of the
    bounds is within the budget.
    """
    count, size, length = columns.shape
    # For longer columns, the solver's own QR decomposition does better.
    if not _FEWEST_ROWS_TO_COMPRESS < length < 2 * count * size:
        return columns, np.zeros(count)

    # For each start of the late rows, count the columns whose tails fit the budget together.
    starts = np.arange(0, length, _SPLIT_SPACING)
    energies = np.add.reduceat(np.einsum("kpm,kpm->km", columns, columns), starts, axis=1)
    tails = np.cumsum(energies[:, ::-1], axis=1)[:, ::-1]
    n_decayed = np.count_nonzero(np.cumsum(np.sort(tails, axis=0), axis=0) <= budget, axis=0)
    new_lengths = starts + size * (count - n_decayed)
    best = int(new_lengths.argmin())
    if new_lengths[best] > _WORTHWHILE_FRACTION * length or not n_decayed[best]:
        return columns, np.zeros(count)

    rows = columns.reshape(count * size, length)
    late = rows[:, starts[best] :]
    slow = np.argsort(tails[:, best])[n_decayed[best] :]
    basis = np.linalg.qr(columns[slow, :, starts[best] :].reshape(-1, late.shape[1]).T)[0]
    rows = np.hstack([rows[:, : starts[best]], late @ basis])
    tails[slow, best] = 0
    return rows.reshape(count, size, -1), tails[:, best]


def _in_batches(
    terms: Sequence[Term], rate: float | None, noise_dim: int
) -> tuple[list[Systems], list[Array]]:
    """Return the discrete-time systems of each size, and their positions among the terms."""
    by_size: dict[int, list[int]] = {}
    for position, term in enumerate(terms):
        by_size.setdefault(term.transition.shape[-1], []).append(position)
    batches = []
    for positions in by_size.values():
        members = [terms[position] for position in positions]
        distinct, which = distinct_dynamics(members)
        transitions = np.concatenate([term.transition for term in distinct])
        observations = np.concatenate([term.observation for term in distinct])
        width = noise_dim or members[0].loading.shape[-1]
        loadings = np.concatenate([pad_to(term.loading, width) for term in members])
        if rate is not None:
            transitions, loadings = laguerre(transitions, loadings, rate, which)
        with np.errstate(over="ignore", invalid="ignore"):
            batches.append(Systems(transitions, loadings, observations, which))
    return batches, [np.array(positions) for positions in by_size.values()]


def _add_up(parts: list[tuple[Array, Array]], count: int) -> Array:
    """Sum the rows of terms for each of ``count`` storages, from pairs (sorted owners, rows)."""
    if len(parts) == 1 and len(parts[0][0]) == count:
        return parts[0][1]
    result = np.zeros((count, *parts[0][1].shape[1:]))
    for owners, rows in parts:
        if len(owners) == 1:
            result[owners[0]] += rows[0]
            continue
        distinct, firsts = np.unique(owners, return_index=True)
        result[distinct] += rows if len(distinct) == len(rows) else np.add.reduceat(rows, firsts)
    return result

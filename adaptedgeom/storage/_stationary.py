"""A stationary factor: one block column of infinite height, as a sum of stable systems."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom._limits import check_dense_size, check_memory
from adaptedgeom.linalg._rank import NEGLIGIBLE_TAIL
from adaptedgeom.storage._terms import Term, distinct_dynamics, merged
from adaptedgeom.systems._laguerre import from_laguerre, laguerre
from adaptedgeom.systems._recursion import FEWEST_STATES, autoregression_response, order_of
from adaptedgeom.systems._responses import BLOCK, Systems, Written, short_responses

#: Faint tails are looked for in columns of more rows than this, at steps of this many rows, and
#: projected away if that leaves at most this share of the rows.
_MANY_ROWS, _ROWS_IN_A_STEP, _WORTHWHILE_SHARE = 512, 64, 0.8
#: The rounding allowed in a response, as a share of its norm: the first keeps four digits of
#: processes 1e-9 apart, and the second ten digits of those that are far apart.
_EXACT_ROUNDING, _ROUGH_ROUNDING = 1e-13, 1e-11
#: A recursion goes on until its tail is this far below the share, since many tails may add up.
_TAIL_MARGIN = 8


class StationaryStorage:
    """Its terms have a time axis of length one."""

    __slots__ = ("continuous", "noise_dim", "state_dim", "terms")
    n_times = 1

    def __init__(self, terms: Iterable[Term], continuous: bool) -> None:
        self.terms, self.continuous = merged(terms), continuous
        self.state_dim = self.terms[0].observation.shape[1]
        self.noise_dim = self.terms[0].loading.shape[2]

    def with_terms(self, terms: Iterable[Term]) -> "StationaryStorage":
        return StationaryStorage(terms, self.continuous)

    @property
    def state_size(self) -> int:
        return sum(term.transition.shape[-1] for term in self.terms)


class Responses:
    """The impulse responses of several storages, with their terms in batches of equal size.

    In continuous time, the "lags" are those of the Laguerre basis of the given rate. The caller
    does not need the last ``energy_tolerance`` of the energy.
    """

    def __init__(
        self,
        storages: Sequence[StationaryStorage],
        rate: float | None = None,
        energy_tolerance: float = 0.0,
    ) -> None:
        self._energy_tolerance = energy_tolerance
        self.count, self.state_dim = len(storages), storages[0].state_dim
        self.noise_dim = max(storage.noise_dim for storage in storages)
        terms = [term for storage in storages for term in storage.terms]
        owners = np.repeat(np.arange(self.count), [len(storage.terms) for storage in storages])
        self.rate = rate or (typical_rate(terms) if storages[0].continuous else None)
        self._n_terms = np.bincount(owners)
        written = {} if self.rate else self._written_out(terms)
        others = np.array([j for j in range(len(terms)) if j not in written], dtype=int)
        systems, places = _in_batches([terms[j] for j in others], self.rate, self.noise_dim)
        self.batches: list[Systems | Written] = [*systems, *written.values()]
        self.owners = [owners[others[index]] for index in places] + [owners[[j]] for j in written]

    def _written_out(self, terms: list[Term]) -> dict[int, Written]:
        """The large autoregressions among the terms, by their places."""
        tail = max(
            (self._energy_tolerance / self._n_terms.max()) ** 0.5 / _TAIL_MARGIN, NEGLIGIBLE_TAIL
        )
        rounding, result = _ROUGH_ROUNDING if self._energy_tolerance else _EXACT_ROUNDING, {}
        for j in (j for j, term in enumerate(terms) if term.transition.shape[-1] >= FEWEST_STATES):
            [transition], [loading], [observation], _ = terms[j]
            if order := order_of(transition, loading, observation):
                d = len(transition) // order
                system = transition[:d], loading[:d], observation[:, :d]
                if found := autoregression_response(*system, tail, rounding):
                    result[j] = Written(pad_to(found[0], self.noise_dim, axis=0), found[1])
        return result

    def columns(self) -> tuple[Array, Array]:
        """Columns ``(K, p, m)`` with the true cross products, and a bound on the energy each loses.

        The losses add up to about the share of all the energy, at most.
        """
        if not self._energy_tolerance:
            return self._summed(short_responses(self.batches)[0]), np.zeros(self.count)
        # By Cauchy and Schwarz, a sum of n terms has at most n times their energy.
        by_term = [self._n_terms[owners] for owners in self.owners]
        budget = (
            self._energy_tolerance * sum(batch.norms @ batch.norms for batch in self.batches) / 2
        )
        rows, losses = short_responses(self.batches, by_term, budget)
        columns, lost = _without_faint_tails(self._summed(rows), budget)
        return columns, lost + self._summed(losses) ** 2

    def head(self, n_lags: int, index: Array | None = None) -> Array:
        """The first lags ``(K, p, n_lags * d)``, of all storages or of those at sorted places."""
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
        """The lags of the blocks from ``first`` to ``stop``, ``(K, p, lags * d)``."""
        return self._summed([batch.head(stop, first=first) for batch in self.batches])

    def tails(self, n_blocks: int) -> Array:
        """Upper bounds on the norm of each response from each block of lags on."""
        return self._summed([batch.tails(n_blocks) for batch in self.batches])

    def norms(self) -> Array:
        """The norm of each response to a few digits; an upper bound for a sum of terms."""
        return self._summed([batch.norms for batch in self.batches])

    def _summed(self, parts: list[Array]) -> Array:
        return _add_up(list(zip(self.owners, parts)), self.count)


def typical_rate(terms: Sequence[Term]) -> float:
    """The geometric mean of the moduli of the continuous systems' roots."""
    logs = [np.linalg.slogdet(term.transition[0])[1] / len(term.transition[0]) for term in terms]
    return float(np.exp(np.mean(logs)))


def state_roots(storage: StationaryStorage, *, of_outputs: bool = False) -> Array:
    """A root ``(n, m)`` of the stacked state's covariance, or of its observability Gramian."""
    terms = [
        Term(f, np.eye(f.shape[-1])[None], h, key)
        if of_outputs
        else Term.of(transpose(f), np.eye(f.shape[-1])[None], transpose(g))
        for f, g, h, key in storage.terms
    ]
    batches, places = _in_batches(terms, typical_rate(terms) if storage.continuous else None, 0)
    rows: list[Any] = [None] * len(terms)
    for index, part in zip(places, short_responses(batches)[0]):
        for place, each in zip(index, part):
            rows[place] = each
    return np.vstack(rows)


def finite_responses(
    columns: Array, state_dim: int, rate: float | None
) -> Iterator[StationaryStorage]:
    """The storages whose responses are ``columns`` ``(K, p, n_lags * d)``, and zero afterwards."""
    size = columns.shape[-1]
    check_dense_size("the transition", (size, size), "Use fewer lags")
    transition = np.eye(size, k=state_dim)
    if rate is not None:
        transition, mixer = from_laguerre(transition, np.eye(size), rate)
    term = Term.of(transition[None], transpose(columns[:1]), np.eye(state_dim, size)[None])
    for loading in transpose(columns).copy() if rate is None else mixer @ transpose(columns):
        yield StationaryStorage([term._replace(loading=loading[None])], rate is not None)


def _without_faint_tails(columns: Array, budget: float) -> tuple[Array, Array]:
    """Project the late rows on the span of the few columns that have not faded by then.

    Returns the shorter columns, and bounds on the energy they lose, whose sum is within the budget.
    """
    count, size, length = columns.shape
    if not _MANY_ROWS < length < 2 * count * size:  # else the solver's own QR does better
        return columns, np.zeros(count)
    starts = np.arange(0, length, _ROWS_IN_A_STEP)
    energies = np.add.reduceat(np.einsum("kpm,kpm->km", columns, columns), starts, axis=1)
    tails = np.cumsum(energies[:, ::-1], axis=1)[:, ::-1]
    sums = np.cumsum(np.sort(tails, axis=0), axis=0)
    n_faint = np.count_nonzero(sums <= budget, axis=0)
    heights = starts + size * (count - n_faint)
    best = int(heights.argmin())
    if heights[best] > _WORTHWHILE_SHARE * length or not n_faint[best]:
        return columns, np.zeros(count)
    rows, loud = columns.reshape(count * size, length), np.argsort(tails[:, best])[n_faint[best] :]
    late = rows[:, starts[best] :]
    basis = np.linalg.qr(columns[loud, :, starts[best] :].reshape(-1, late.shape[1]).T)[0]
    rows = np.hstack([rows[:, : starts[best]], late @ basis])
    tails[loud, best] = 0
    return rows.reshape(count, size, -1), tails[:, best]


def _in_batches(
    terms: Sequence[Term], rate: float | None, noise_dim: int
) -> tuple[list[Systems], list[Array]]:
    """The systems of each size, and their places among the terms."""
    by_size: dict[int, list[int]] = {}
    for place, term in enumerate(terms):
        by_size.setdefault(term.transition.shape[-1], []).append(place)
    batches = []
    for places in by_size.values():
        members = [terms[place] for place in places]
        distinct, which = distinct_dynamics(members)
        transitions = np.concatenate([term.transition for term in distinct])
        observations = np.concatenate([term.observation for term in distinct])
        width = noise_dim or members[0].loading.shape[-1]
        loadings = np.concatenate([pad_to(term.loading, width) for term in members])
        if rate is not None:
            transitions, loadings = laguerre(transitions, loadings, rate, which)
        with np.errstate(over="ignore", invalid="ignore"):
            batches.append(Systems(transitions, loadings, observations, which))
    return batches, [np.array(places) for places in by_size.values()]


def _add_up(parts: list[tuple[Array, Array]], count: int) -> Array:
    """Sum the rows of the terms by their sorted owners."""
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

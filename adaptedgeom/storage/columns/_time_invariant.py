"""State-space factors whose transitions and observations do not vary in time.

Each block column is then its loading times the first lags of one observability matrix.
``_lag_walk.py`` turns that into chunks of columns.
"""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom.linalg._rank import NEGLIGIBLE_TAIL
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage.columns._groups import group_terms
from adaptedgeom.systems._powers import observability

#: For a path with fewer values than this, the backward pass is faster.
_SHORTEST_PATH = 48
#: The observability matrix has at most this many numbers, which is 128 MiB.
_MOST_ENTRIES = 2**24


class TimeInvariant:
    """The stacked observability matrix of ``K`` factors, up to the lag at which it has decayed."""

    def __init__(self, storages: Sequence[StateSpaceStorage]) -> None:
        self.n_times, self.state_dim = storages[0].n_times, storages[0].state_dim
        self.count, self.noise_dim = len(storages), max(each.noise_dim for each in storages)
        self.groups = group_terms(storages, self.noise_dim)
        #: The transposed observability matrix, with a row for each state and ``d`` columns for
        #: each lag. :meth:`of` fills it.
        self.lags = np.empty((0, 0))

    @staticmethod
    def may_serve(storages: Sequence[object]) -> bool:
        """Return whether all are state-space factors with constant dynamics on a long horizon."""
        return all(
            isinstance(s, StateSpaceStorage)
            and s.n_times * s.state_dim >= _SHORTEST_PATH
            and all(len(term.transition) == len(term.observation) == 1 for term in s.terms)
            for s in storages
        )

    @classmethod
    def of(cls, storages: Sequence[StateSpaceStorage]) -> "TimeInvariant | None":
        """Build it, unless the dynamics vary, the horizon is short, or the lags would not fit."""
        if not cls.may_serve(storages):
            return None
        self = cls(storages)
        parts = []
        n_states = self.groups[-1].states.stop
        for group in self.groups:
            most = _MOST_ENTRIES * (group.states.stop - group.states.start) // n_states
            transitions = group.transitions[:, 0].swapaxes(1, 2)
            observations = group.observations[:, 0].swapaxes(1, 2)
            part = observability(transitions, observations, self.n_times, most)
            if part is None:
                return None
            parts.append(part.reshape(-1, part.shape[-1]))
        width = max(part.shape[1] for part in parts)
        self.lags = parts[0] if len(parts) == 1 else np.vstack([pad_to(p, width) for p in parts])
        return self

    def loading_changes(self) -> Array:
        """Return whether each time has other loadings than the time before, ``(T,)``."""
        changed = np.zeros(self.n_times, dtype=bool)
        for loadings in (g.loadings for g in self.groups if g.loadings.shape[1] > 1):
            changed[1:] |= (loadings[:, 1:] != loadings[:, :-1]).any(axis=(0, 2, 3))
        return changed

    def responses(self, energy_tolerance: float) -> Array:
        """Return the first time's columns ``(K, p, lags * d)``, with only the significant lags."""
        n_lags, _ = self.significant_lags(energy_tolerance)
        rows = self.apply_first_loadings(self.lags[:, : n_lags * self.state_dim])
        return rows.reshape(self.count, self.noise_dim, -1)

    def significant_lags(self, energy_tolerance: float) -> tuple[int, Array]:
        """Return the number of lags that matter, and each state's energy in the later ones.

        The later ones have at most the fraction ``energy_tolerance / 2`` of any state's energy.
        """
        by_lag = self.lags.reshape(len(self.lags), -1, self.state_dim)
        energies = np.einsum("nlj,nlj->nl", by_lag, by_lag)
        tails = pad_to(np.cumsum(energies[:, ::-1], axis=1)[:, ::-1], energies.shape[1] + 1)
        # The other half of the tolerance is for compressing the lags that are kept.
        significant = tails > max(energy_tolerance / 2, NEGLIGIBLE_TAIL**2) * tails[:, :1]
        n_lags = max(1, int(significant.any(axis=0).sum()))
        return n_lags, tails[:, n_lags]

    def apply_loadings(self, roots: Array, times: Array, absolute: bool = False) -> Array:
        """Multiply roots ``(blocks, n, m)`` by the loadings of ``times`` ``(blocks or 1, length)``.

        The result is ``(blocks, length, K, p, m)``. With the loadings' ``absolute`` values, it
        turns norms by state into the triangle inequality's bounds by noise.
        """
        columns = np.zeros(
            (len(roots), times.shape[1], self.count, self.noise_dim, roots.shape[-1])
        )
        for group in self.groups:
            varies = group.loadings.shape[1] > 1
            loadings = group.loadings[:, times] if varies else group.loadings[:, None]
            states = group.rows_of(roots).swapaxes(0, 1)
            group.add_by_owner(np.abs(loadings) if absolute else loadings, states, columns)
        return columns

    def apply_first_loadings(self, rows: Array, absolute: bool = False) -> Array:
        """Multiply a matrix ``(n, m)`` by the first time's loadings, which gives ``(K p, m)``."""
        columns = self.apply_loadings(rows[None], np.zeros((1, 1), int), absolute)
        return columns.reshape(self.count * self.noise_dim, rows.shape[1])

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

#: A path with fewer values is done sooner by the general pass.
_SHORTEST_PATH = 48
#: The most numbers in the observability matrix, which is 128 MiB.
_MOST_ENTRIES = 2**24


class TimeInvariant:
    """The stacked observability matrix of some factors, up to the lag at which it has faded."""

    def __init__(self, storages: Sequence[StateSpaceStorage]) -> None:
        self.n_times, self.state_dim = storages[0].n_times, storages[0].state_dim
        self.count, self.noise_dim = len(storages), max(each.noise_dim for each in storages)
        self.groups = group_terms(storages, self.noise_dim)
        #: A row for each state, and ``d`` columns for each lag.
        self.lags = np.empty((0, 0))

    @staticmethod
    def may_serve(storages: Sequence[object]) -> bool:
        return all(
            isinstance(s, StateSpaceStorage)
            and s.n_times * s.state_dim >= _SHORTEST_PATH
            and all(len(term.transition) == len(term.observation) == 1 for term in s.terms)
            for s in storages
        )

    @classmethod
    def of(cls, storages: Sequence[StateSpaceStorage]) -> "TimeInvariant | None":
        """``None`` if the dynamics vary, the horizon is short, or the lags would not fit."""
        if not cls.may_serve(storages):
            return None
        self, parts = cls(storages), []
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

    def changes(self) -> Array:
        """Whether the loadings of each time differ from those of the time before, ``(T,)``."""
        changed = np.zeros(self.n_times, dtype=bool)
        for loadings in (g.loadings for g in self.groups if g.loadings.shape[1] > 1):
            changed[1:] |= (loadings[:, 1:] != loadings[:, :-1]).any(axis=(0, 2, 3))
        return changed

    def responses(self, energy_tolerance: float) -> Array:
        """The first time's column ``(K, p, lags * d)``, up to where all but ``energy_tolerance``
        has faded."""
        rows = self.loaded_at_first(
            self.lags[:, : self.faded(energy_tolerance)[0] * self.state_dim]
        )
        return rows.reshape(self.count, self.noise_dim, -1)

    def faded(self, energy_tolerance: float) -> tuple[int, Array]:
        """The lags that hold all but a share of each state's energy, and what each has left."""
        by_lag = self.lags.reshape(len(self.lags), -1, self.state_dim)
        energies = np.einsum("nlj,nlj->nl", by_lag, by_lag)
        tails = pad_to(np.cumsum(energies[:, ::-1], axis=1)[:, ::-1], energies.shape[1] + 1)
        # The other half of the share is for compressing the lags that are kept.
        alive = tails > max(energy_tolerance / 2, NEGLIGIBLE_TAIL**2) * tails[:, :1]
        n_lags = max(1, int(alive.any(axis=0).sum()))
        return n_lags, tails[:, n_lags]

    def loaded(self, roots: Array, times: Array, absolute: bool = False) -> Array:
        """The loadings of ``times`` ``(blocks or 1, length)`` times roots ``(blocks, n, m)``.

        With their ``absolute`` values, that is the triangle inequality's bound.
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

    def loaded_at_first(self, rows: Array, absolute: bool = False) -> Array:
        """The first time's loadings times rows by state, as rows by factor and noise."""
        columns = self.loaded(rows[None], np.zeros((1, 1), int), absolute)
        return columns.reshape(self.count * self.noise_dim, rows.shape[1])

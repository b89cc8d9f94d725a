"""Columns of state-space factors whose transitions and observations do not vary in time.

Each block column is then its loading times the first lags of one observability matrix. Going back
in time only adds lags, and once they have faded, equal loadings give the same step over and over.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import EPS, Array, pad_to
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._powers import observability
from adaptedgeom.linalg._triangular import shorten
from adaptedgeom.storage._groups import group_terms
from adaptedgeom.storage._state_space import StateSpaceStorage

_SHORTEST_PATH = 48
_MOST_ENTRIES = 2**24
_SMALL_STATE = 64


class Chunk(NamedTuple):
    """Columns ``(n, K, p, m)`` of some times. A single step stands for each of its ``times``."""

    times: slice
    columns: Array
    #: A bound on the squared norm of the rows that each column has lost, ``(n, K)``, or ``None``.
    lost: Array | None = None

    @property
    def repeats(self) -> int:
        return (self.times.stop - self.times.start) // len(self.columns)


class TimeInvariant:
    """The stacked observability matrix of some factors, up to the lag at which it has faded."""

    def __init__(self, storages: Sequence[StateSpaceStorage]) -> None:
        self.n_times, self.state_dim, self.count = (
            storages[0].n_times,
            storages[0].state_dim,
            len(storages),
        )
        self.noise_dim = max(storage.noise_dim for storage in storages)
        self.groups = group_terms(storages, self.noise_dim)
        self.lags = np.empty((0, 0))
        self._rows: Array | None = (
            None  # once ``lags`` is loaded: its row for each factor and noise
        )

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
        for group in self.groups:
            most = (
                _MOST_ENTRIES
                * (group.states.stop - group.states.start)
                // self.groups[-1].states.stop
            )
            system = (a[:, 0].swapaxes(1, 2) for a in (group.transitions, group.observations))
            part = observability(next(system), next(system), self.n_times, most)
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

    def responses(self, share: float) -> Array:
        """The first time's column ``(K, p, lags * d)``, up to where all but ``share`` has faded."""
        rows = self._loaded(self.lags[:, : self._faded(share)[0] * self.state_dim])
        return rows.reshape(self.count, self.noise_dim, -1)

    def chunks(self, entries: int, share: float) -> Iterator[Chunk]:
        """Latest first. Each state's response may lose about ``share`` of its energy."""
        d, n_states, size = self.state_dim, len(self.lags), self.count * self.noise_dim
        (n_lags, faded), changes = self._faded(share), self.changes()
        block = -(-max(16, min(n_states, _SMALL_STATE) // 2) // d)
        root, lost, room, lag = np.zeros((n_states, 0)), np.zeros(n_states), _SMALL_STATE, 0
        # An SVD of m columns costs about as much as carrying them through m / gain_a_step steps.
        gain_a_step = (self.noise_dim * n_states + 200 * size) / (30 * n_states)
        first_change = int(np.append(changes, True).argmax())
        while lag < n_lags:
            if self.n_times - lag <= first_change and max(size, _SMALL_STATE // 4) < n_states:
                root, lost, faded = self._load_for_good(root, lost, faded, n_lags)
                n_states = len(root)
            steps = min(n_lags - lag, max(1, entries // (size * (root.shape[1] + block * d))))
            length = min(block, steps)
            roots: list[Array] = []
            for _ in range(steps // length):
                if n_states <= _SMALL_STATE and root.shape[1] > n_states:
                    root = shorten(root)
                elif room < root.shape[1] < (self.n_times - lag) * gain_a_step:
                    root, dropped = _compress(root, max((share * n_states) ** 0.5 / 8, 8 * EPS))
                    lost, room = lost + dropped, max(root.shape[1] * 5 // 4, root.shape[1] + 48)
                root = np.hstack([root, self.lags[:, lag * d : (lag + length) * d]])
                roots, lag = [root, *roots], lag + length
                if max(size * length, n_states) * root.shape[1] * (len(roots) + 1) > entries:
                    break
            times = self.n_times - lag + np.arange(len(roots) * length).reshape(-1, length)
            columns = self._growing(roots, times, bool(changes[times.ravel()[1:]].any()))
            yield self._chunk(times.ravel(), columns, lost if share else None)
        root = shorten(root) if root.shape[1] > n_states else root
        most = max(1, entries // (size * root.shape[1]))
        for part, repeated in _runs(changes[: self.n_times - n_lags], most):
            times = np.arange(part.start, part.start + 1 if repeated else part.stop)
            [columns] = self._columns(root[None], times[None])
            yield self._chunk(times, columns, lost + faded if share else None)._replace(times=part)

    def _load_for_good(
        self, root: Array, lost: Array, faded: Array, n_lags: int
    ) -> tuple[Array, Array, Array]:
        """Turn rows by state into the fewer rows by noise, as the loadings will not change again.

        Equal rows are kept once, so that equal factors stay equal to the last digit.
        """
        rows = self._loaded(np.hstack([root, self.lags[:, : n_lags * self.state_dim]]))
        energies = self._loaded(np.sqrt(np.stack([lost, faded], axis=1)), absolute=True) ** 2
        first: dict[bytes, int] = {}
        twins = [
            first.setdefault(r.tobytes(), i) for i, r in enumerate(np.hstack([rows, energies]))
        ]
        kept, self._rows = np.unique(twins, return_inverse=True)
        root, self.lags = np.hsplit(rows[kept], [root.shape[1]])
        return root, energies[kept, 0], energies[kept, 1]

    def _loaded(self, rows: Array, absolute: bool = False) -> Array:
        """The first time's loadings times rows by state, as rows by factor and noise."""
        columns = self._columns(rows[None], np.zeros((1, 1), int), absolute)
        return columns.reshape(self.count * self.noise_dim, rows.shape[1])

    def _growing(self, roots: list[Array], times: Array, varies: bool) -> Array:
        """The columns of blocks of ``times``, whose first steps have these roots.

        Each later step of a block has one lag less, so it drops the root's last ``d`` columns.
        """
        length, d = times.shape[1], self.state_dim
        stacked = roots[0][None]
        if len(roots) > 1:
            stacked = np.zeros((len(roots), len(self.lags), max(root.shape[1] for root in roots)))
            for padded, root in zip(stacked, roots):
                padded[:, -root.shape[1] :] = root
        columns = self._columns(stacked, times if varies else times[:1, :1])
        columns = columns if varies else np.repeat(columns, length, axis=1)
        kept = np.arange(length * d) < d * np.arange(length, 0, -1)[:, None]
        columns[..., -length * d :] *= kept[:, None, None]
        return columns.reshape(-1, *columns.shape[2:])

    def _faded(self, share: float) -> tuple[int, Array]:
        """The lags that hold all but a share of each state's energy, and what each has left."""
        energies = np.einsum(
            "nlj,nlj->nl", *[self.lags.reshape(len(self.lags), -1, self.state_dim)] * 2
        )
        tails = pad_to(np.cumsum(energies[:, ::-1], axis=1)[:, ::-1], energies.shape[1] + 1)
        n_lags = max(
            1, int((tails > max(share / 2, (EPS / 4) ** 2) * tails[:, :1]).any(axis=0).sum())
        )
        return n_lags, tails[:, n_lags]

    def _columns(self, roots: Array, times: Array, absolute: bool = False) -> Array:
        """The loadings of ``times`` ``(blocks or 1, length)`` times roots ``(blocks, n, m)``."""
        shape = (len(roots), times.shape[1], self.count, self.noise_dim, roots.shape[-1])
        if self._rows is not None:
            return roots[:, self._rows].reshape(len(roots), 1, *shape[2:]).repeat(shape[1], axis=1)
        columns = np.zeros(shape)
        for group in self.groups:
            loadings = (
                group.loadings[:, times] if group.loadings.shape[1] > 1 else group.loadings[:, None]
            )
            group.add_by_owner(
                np.abs(loadings) if absolute else loadings,
                group.rows_of(roots).swapaxes(0, 1),
                columns,
            )
        return columns

    def _chunk(self, times: Array, columns: Array, lost: Array | None) -> Chunk:
        bounds = None
        if lost is not None and lost.any():  # by the triangle inequality over the states
            bounds = (self._columns(np.sqrt(lost)[None, :, None], times[None], True) ** 2).sum(
                axis=(0, 3, 4)
            )
        return Chunk(slice(int(times[0]), int(times[-1]) + 1), check_overflow(columns), bounds)


def _compress(root: Array, tolerance: float) -> tuple[Array, Array]:
    """An orthogonal projection of the rows on fewer columns, and the energy that each loses."""
    scales = np.linalg.norm(root, axis=1, keepdims=True)
    left, values, right = np.linalg.svd(
        root / np.where(scales > 0, scales, 1.0), full_matrices=False
    )
    kept = values > tolerance
    return root @ right[kept].T, np.sum((scales * left[:, ~kept] * values[~kept]) ** 2, axis=1)


def _runs(changes: Array, most: int) -> Iterator[tuple[slice, bool]]:
    """Long runs of equal steps whole, and what lies between them in pieces of ``most`` steps."""
    edges, done = np.unique([0, *np.flatnonzero(changes), len(changes)]), 0
    long = np.flatnonzero(np.diff(edges) >= max(min(most // 8, 256), 2))
    for start, stop in [*zip(edges[long].tolist(), edges[long + 1].tolist()), (len(changes),) * 2]:
        yield from ((slice(t, min(t + most, start)), False) for t in range(done, start, most))
        if stop > start:
            yield slice(start, stop), True
        done = stop

"""Columns of time-invariant factors, from the last time back to the first.

Each step back adds one lag to the column. The lags so far are kept as a *root*, which has their
inner products in as few columns as pays. Once the lags have faded, the root stays as it is, and
equal loadings give the same step over and over.
"""

from collections.abc import Iterator

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._rank import SUM_ROUNDING
from adaptedgeom.linalg._triangular import shorten
from adaptedgeom.storage.columns._backward_pass import FEWEST_ROWS, SMALL_STATE
from adaptedgeom.storage.columns._chunk import Chunk
from adaptedgeom.storage.columns._time_invariant import TimeInvariant

#: What a column of the root costs at a later step for each noise, and in an SVD for each state.
_COST_IN_A_STEP, _COST_IN_AN_SVD = 200, 30
#: After a compression, the root may grow by this factor, and by this many columns, before the next.
_GROWTH, _FEWEST_NEW_COLUMNS = 1.25, 48
#: The root is copied with this many of the coming columns, and then grows without being copied.
_AHEAD = 512
#: Singular values are dropped this far below what the share allows, since many may add up.
_MARGIN = 8
#: A run of equal steps gets a chunk of its own from this length, or this share of a full chunk.
_LONG_RUN, _SHARE_OF_A_CHUNK = 256, 1 / 8


class LagWalk:
    """One walk, with chunks of about ``entries`` numbers.

    Each state's response may lose about ``energy_tolerance`` of its energy.
    """

    def __init__(self, system: TimeInvariant, entries: int, energy_tolerance: float) -> None:
        self._system, self._entries, self._energy_tolerance = system, entries, energy_tolerance
        self._size, n_states = system.count * system.noise_dim, len(system.lags)
        self._n_lags, self._faded = system.faded(energy_tolerance)
        self._changes = system.changes()
        self._first_change = int(np.append(self._changes, True).argmax())
        self._lags, self._lag = system.lags, 0
        #: The root of the lags before ``_lag``, and the energy that each of its rows has lost.
        self._root, self._lost = np.zeros((n_states, 0)), np.zeros(n_states)
        #: Once the rows are by noise and no longer by state: the row of each factor's noises.
        self._rows: Array | None = None
        self._room, self._buffer = SMALL_STATE, np.empty((0, 0))
        #: The times that share one product, and the columns whose SVD one later step pays for.
        self._block = -(-max(FEWEST_ROWS, min(n_states, SMALL_STATE) // 2) // system.state_dim)
        step_cost = system.noise_dim * n_states + _COST_IN_A_STEP * self._size
        self._paid_by_a_step = step_cost / (_COST_IN_AN_SVD * n_states)

    def chunks(self) -> Iterator[Chunk]:
        """Latest first."""
        while self._lag < self._n_lags:
            if self._fewer_rows_by_noise():
                self._load_for_good()
            yield self._growing_chunk()
        yield from self._steady_chunks()

    @property
    def _times_left(self) -> int:
        return self._system.n_times - self._lag

    def _fewer_rows_by_noise(self) -> bool:
        """Whether the loadings will not change again, and applying them now leaves fewer rows."""
        settled = self._times_left <= self._first_change
        return settled and max(self._size, FEWEST_ROWS) < len(self._root)

    def _load_for_good(self) -> None:
        """Equal rows are kept once, so that equal factors stay equal to the last digit."""
        system, width = self._system, self._root.shape[1]
        lags = self._lags[:, : self._n_lags * system.state_dim]
        rows = system.loaded_at_first(np.hstack([self._root, lags]))
        losses = np.sqrt(np.stack([self._lost, self._faded], axis=1))
        energies = system.loaded_at_first(losses, absolute=True) ** 2
        first: dict[bytes, int] = {}
        twins = [
            first.setdefault(r.tobytes(), i) for i, r in enumerate(np.hstack([rows, energies]))
        ]
        kept, self._rows = np.unique(twins, return_inverse=True)
        self._root, self._lags = np.hsplit(rows[kept], [width])
        self._lost, self._faded = energies[kept].T

    def _growing_chunk(self) -> Chunk:
        """The next blocks of times, in each of which the root gains lags."""
        height = self._root.shape[1] + self._block * self._system.state_dim
        steps = min(self._n_lags - self._lag, max(1, self._entries // (self._size * height)))
        length, roots = min(self._block, steps), []
        for _ in range(steps // length):
            self._compress_if_it_pays()
            roots.append(self._add_lags(length))
            rows = max(self._size * length, len(self._root))
            if rows * self._root.shape[1] * (len(roots) + 1) > self._entries:
                break
        times = self._times_left + np.arange(len(roots) * length).reshape(-1, length)
        return self._chunk(times.ravel(), self._of_blocks(roots[::-1], times), self._lost)

    def _add_lags(self, count: int) -> Array:
        d = self._system.state_dim
        width = self._root.shape[1] + count * d
        if self._root.base is not self._buffer or width > self._buffer.shape[1]:
            ahead = count * d + (_AHEAD if len(self._root) > SMALL_STATE else 0)
            coming = self._lags[:, self._lag * d : self._lag * d + ahead]
            self._buffer = check_overflow(np.hstack([self._root, coming]))
        self._root, self._lag = self._buffer[:, :width], self._lag + count
        return self._root

    def _compress_if_it_pays(self) -> None:
        n_rows, width = self._root.shape
        if n_rows <= SMALL_STATE and width > n_rows:
            self._root = shorten(self._root)
        elif self._room < width < self._times_left * self._paid_by_a_step:
            tolerance = max((self._energy_tolerance * n_rows) ** 0.5 / _MARGIN, SUM_ROUNDING)
            self._root, dropped = _projected(self._root, tolerance)
            self._lost, kept = self._lost + dropped, self._root.shape[1]
            growth = _GROWTH if kept < width else 2  # a root of full rank is left alone for longer
            self._room = max(int(kept * growth), kept + _FEWEST_NEW_COLUMNS)

    def _of_blocks(self, roots: list[Array], times: Array) -> Array:
        """The columns of blocks of ``times``, whose first steps have these roots.

        Each later step of a block has one lag less, so it drops the root's last ``d`` columns.
        """
        length, d = times.shape[1], self._system.state_dim
        stacked = roots[0][None]
        if len(roots) > 1:
            stacked = np.zeros((len(roots), len(self._root), max(root.shape[1] for root in roots)))
            for padded, root in zip(stacked, roots):
                padded[:, -root.shape[1] :] = root
        varies = self._changes[times.ravel()[1:]].any()
        columns = self._loaded(stacked, times if varies else times[:1, :1])
        if length > 1:
            columns = columns if varies else np.repeat(columns, length, axis=1)
            kept = np.arange(length * d) < d * np.arange(length, 0, -1)[:, None]
            columns[..., -length * d :] *= kept[:, None, None]
        return columns.reshape(-1, *columns.shape[2:])

    def _steady_chunks(self) -> Iterator[Chunk]:
        """The times whose columns have all the lags that count."""
        root = shorten(self._root) if self._root.shape[1] > len(self._root) else self._root
        most = max(1, self._entries // (self._size * root.shape[1]))
        for part, repeated in _runs(self._changes[: self._times_left], most):
            times = np.arange(part.start, part.start + 1 if repeated else part.stop)
            [columns] = self._loaded(root[None], times[None])
            yield self._chunk(times, columns, self._lost + self._faded)._replace(times=part)

    def _loaded(self, roots: Array, times: Array, absolute: bool = False) -> Array:
        if self._rows is None:
            return self._system.loaded(roots, times, absolute)
        rows = roots if len(self._rows) == roots.shape[1] else roots[:, self._rows]
        columns = rows.reshape(len(roots), 1, self._system.count, self._system.noise_dim, -1)
        return columns if times.shape[1] == 1 else columns.repeat(times.shape[1], axis=1)

    def _chunk(self, times: Array, columns: Array, lost: Array) -> Chunk:
        bounds = None
        if self._energy_tolerance and lost.any():
            norms = self._loaded(np.sqrt(lost)[None, :, None], times[None], absolute=True)
            bounds = (norms**2).sum(axis=(0, 3, 4))
        if self._rows is None:  # otherwise they are the root's own rows, which have been checked
            check_overflow(columns)
        return Chunk(slice(int(times[0]), int(times[-1]) + 1), columns, bounds)


def _projected(root: Array, tolerance: float) -> tuple[Array, Array]:
    """An orthogonal projection of the rows on fewer columns, and the energy that each loses."""
    scales = np.linalg.norm(root, axis=1, keepdims=True)
    relative = root / np.where(scales > 0, scales, 1.0)
    left, values, right = np.linalg.svd(relative, full_matrices=False)
    kept = values > tolerance
    return root @ right[kept].T, np.sum((scales * left[:, ~kept] * values[~kept]) ** 2, axis=1)


def _runs(changes: Array, most: int) -> Iterator[tuple[slice, bool]]:
    """Long runs of equal steps whole, and what lies between them in pieces of ``most`` steps."""
    edges, done = np.unique([0, *np.flatnonzero(changes), len(changes)]), 0
    shortest = max(min(int(most * _SHARE_OF_A_CHUNK), _LONG_RUN), 2)
    long = np.flatnonzero(np.diff(edges) >= shortest)
    runs = [*zip(edges[long].tolist(), edges[long + 1].tolist()), (len(changes), len(changes))]
    for start, stop in runs:
        yield from ((slice(t, min(t + most, start)), False) for t in range(done, start, most))
        if stop > start:
            yield slice(start, stop), True
        done = stop

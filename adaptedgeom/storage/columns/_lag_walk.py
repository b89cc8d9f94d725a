"""Block columns of time-invariant factors, from the last time back to the first.

The block column of time ``t`` is that time's loading times the first ``T - t`` lags of the
observability matrix, so each step back in time adds one lag. Only cross products of columns are
needed. So the lags so far are kept as a *root* ``(n, m)``: a square root of their observability
Gramian, which is compressed to fewer columns whenever that saves work.

The walk has two phases. While the lags still matter, the root grows. Once they have decayed, the
root is steady, and a run of times with equal loadings needs only one column.
"""

from collections.abc import Iterator

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._rank import SUM_ROUNDING
from adaptedgeom.linalg._triangular import at_most_square, shorten
from adaptedgeom.storage.columns._backward_pass import FEWEST_BLOCK_ROWS, MOST_STATES_FOR_QR
from adaptedgeom.storage.columns._chunk import Chunk
from adaptedgeom.storage.columns._time_invariant import TimeInvariant

#: The solver spends about this many operations on a column of the root, for each noise and time.
_SOLVER_COST = 200
#: An SVD of an ``(n, m)`` root takes about this many times ``n m**2`` operations.
_SVD_COST = 30
#: After an SVD, the root may grow by this factor before the next, so that their costs are spread.
_GROWTH_BETWEEN_SVDS = 1.25
#: If the SVD found no lower rank, the next is unlikely to, and waits for this growth instead.
_GROWTH_AFTER_FULL_RANK = 2
#: In either case the root gains at least this many columns, as a small SVD is mostly overhead.
_FEWEST_NEW_COLUMNS = 48
#: A large root is copied together with this many coming columns, and then grows without copies.
_PREFETCHED_COLUMNS = 512
#: Singular values are dropped only this far below the tolerance, since many losses may add up.
_TRUNCATION_MARGIN = 8
#: A run of equal steps of this length is worth the overhead of a chunk of its own.
_LONG_RUN = 256
#: So is a run that would fill this fraction of a chunk.
_LONG_RUN_FRACTION = 1 / 8


class LagWalk:
    """One walk back in time, which yields chunks of about ``entries`` numbers.

    The response to each state may lose the fraction ``energy_tolerance`` of its energy: half by
    ignoring late lags, and half by compressing the root. Each chunk bounds what it has lost.
    """

    def __init__(self, system: TimeInvariant, entries: int, energy_tolerance: float) -> None:
        self._system = system
        self._entries = entries
        self._energy_tolerance = energy_tolerance
        n_states = len(system.lags)
        #: The number of noises of all factors together, ``K p``.
        self._n_noises = system.count * system.noise_dim

        #: The observability matrix, with a row for each row of the root.
        self._lags = system.lags
        #: The number of lags that matter, and each row's energy in the later ones.
        self._n_lags, self._ignored_energy = system.significant_lags(energy_tolerance)
        #: Whether each time has other loadings than the time before.
        self._changes = system.loading_changes()
        self._first_change = int(np.append(self._changes, True).argmax())

        #: The number of lags that the root has taken in, which is the number of times done.
        self._n_done = 0
        self._root = np.zeros((n_states, 0))
        #: The energy that compression has removed from each row of the root.
        self._truncated_energy = np.zeros(n_states)
        #: The array of which the root is a view, with the coming lags to its right.
        self._buffer = np.empty((0, 0))
        #: The next SVD is due once the root is wider than this.
        self._width_limit = MOST_STATES_FOR_QR
        #: ``None`` while the root has a row for each state. After the loadings have been absorbed
        #: into it, this has the root's row for each noise, ``(K p,)``.
        self._row_of_noise: Array | None = None

        #: The number of consecutive times whose columns come from one matrix product.
        block_rows = max(FEWEST_BLOCK_ROWS, min(n_states, MOST_STATES_FOR_QR) // 2)
        self._block_length = -(-block_rows // system.state_dim)
        #: An SVD pays if the root's width is below this number times the steps still to come.
        step_cost = system.noise_dim * n_states + _SOLVER_COST * self._n_noises
        self._svd_width_per_step = step_cost / (_SVD_COST * n_states)

    def chunks(self) -> Iterator[Chunk]:
        """Yield the chunks of the growing phase, latest first, and then the steady ones."""
        while self._n_done < self._n_lags:
            if self._absorbing_loadings_pays():
                self._absorb_loadings()
            yield self._growing_chunk()
        yield from self._steady_chunks()

    @property
    def _times_left(self) -> int:
        return self._system.n_times - self._n_done

    def _absorbing_loadings_pays(self) -> bool:
        """Return whether all earlier times have one loading, with fewer noises than states."""
        constant_from_here = self._times_left <= self._first_change
        return constant_from_here and max(self._n_noises, FEWEST_BLOCK_ROWS) < len(self._root)

    def _absorb_loadings(self) -> None:
        """Multiply the root and the lags by the loadings once, and go on with a row for each noise.

        Equal rows are kept once, so that equal factors stay equal to the last digit.
        """
        system = self._system
        width = self._root.shape[1]
        lags = self._lags[:, : self._n_lags * system.state_dim]
        rows = system.apply_first_loadings(np.hstack([self._root, lags]))
        # The triangle inequality carries the two kinds of loss over to the new rows.
        norms = np.sqrt(np.stack([self._truncated_energy, self._ignored_energy], axis=1))
        energies = system.apply_first_loadings(norms, absolute=True) ** 2
        distinct, self._row_of_noise = _distinct_rows(np.hstack([rows, energies]))
        self._root, self._lags = np.hsplit(rows[distinct], [width])
        self._truncated_energy, self._ignored_energy = energies[distinct].T

    def _growing_chunk(self) -> Chunk:
        """Take in the lags of as many blocks of times as fit one chunk, and return its columns."""
        width = self._root.shape[1] + self._block_length * self._system.state_dim
        steps_that_fit = max(1, self._entries // (self._n_noises * width))
        n_steps = min(self._n_lags - self._n_done, steps_that_fit)
        length = min(self._block_length, n_steps)
        roots = []
        for _ in range(n_steps // length):
            self._compress_if_it_pays()
            self._add_lags(length)
            roots.append(self._root)
            # The root has grown since the estimate above, so another block may not fit after all.
            rows = max(self._n_noises * length, len(self._root))
            if rows * self._root.shape[1] * (len(roots) + 1) > self._entries:
                break
        times = self._times_left + np.arange(len(roots) * length).reshape(-1, length)
        columns = self._columns_of_blocks(roots[::-1], times)
        return self._chunk(times.ravel(), columns, self._truncated_energy)

    def _add_lags(self, count: int) -> None:
        """Append the next ``count`` lags to the root, as ``d`` columns each."""
        d = self._system.state_dim
        width = self._root.shape[1] + count * d
        if self._root.base is not self._buffer or width > self._buffer.shape[1]:
            prefetched = _PREFETCHED_COLUMNS if len(self._root) > MOST_STATES_FOR_QR else 0
            coming = self._lags[:, self._n_done * d : (self._n_done + count) * d + prefetched]
            self._buffer = check_overflow(np.hstack([self._root, coming]))
        self._root = self._buffer[:, :width]
        self._n_done += count

    def _compress_if_it_pays(self) -> None:
        """Make a small root square by QR, or cut a large one to its numerical rank by an SVD."""
        n_rows, width = self._root.shape
        if n_rows <= MOST_STATES_FOR_QR and width > n_rows:
            self._root = shorten(self._root)
        elif self._width_limit < width < self._times_left * self._svd_width_per_step:
            # With its rows scaled to norm one, the root has the energy ``n_rows``.
            threshold = (self._energy_tolerance * n_rows) ** 0.5 / _TRUNCATION_MARGIN
            self._root, dropped = _truncated_svd(self._root, max(threshold, SUM_ROUNDING))
            self._truncated_energy = self._truncated_energy + dropped
            rank = self._root.shape[1]
            growth = _GROWTH_BETWEEN_SVDS if rank < width else _GROWTH_AFTER_FULL_RANK
            self._width_limit = max(int(rank * growth), rank + _FEWEST_NEW_COLUMNS)

    def _columns_of_blocks(self, roots: list[Array], times: Array) -> Array:
        """Return the columns ``(blocks * length, K, p, m)`` of ``times`` ``(blocks, length)``.

        Each root is that of its block's first time, and ends in the block's own lags, uncompressed.
        Each later time of the block has one lag less, so it zeroes ``d`` more of the last columns.
        """
        length = times.shape[1]
        d = self._system.state_dim
        loadings_vary = self._changes[times.ravel()[1:]].any()
        stacked = _stacked_flush_right(roots)
        columns = self._apply_loadings(stacked, times if loadings_vary else times[:1, :1])
        if length > 1:
            columns = columns if loadings_vary else np.repeat(columns, length, axis=1)
            within_horizon = np.arange(length * d) < d * np.arange(length, 0, -1)[:, None]
            columns[..., -length * d :] *= within_horizon[:, None, None]
        return columns.reshape(-1, *columns.shape[2:])

    def _steady_chunks(self) -> Iterator[Chunk]:
        """Yield the remaining early times, whose columns all have every lag that matters."""
        root = at_most_square(self._root)
        lost = self._truncated_energy + self._ignored_energy
        steps_that_fit = max(1, self._entries // (self._n_noises * root.shape[1]))
        for part, all_equal in _split_into_runs(self._changes[: self._times_left], steps_that_fit):
            times = np.arange(part.start, part.start + 1 if all_equal else part.stop)
            [columns] = self._apply_loadings(root[None], times[None])
            yield self._chunk(times, columns, lost)._replace(times=part)

    def _apply_loadings(self, roots: Array, times: Array, absolute: bool = False) -> Array:
        """Do as :meth:`TimeInvariant.apply_loadings`, unless the roots have absorbed them."""
        if self._row_of_noise is None:
            return self._system.apply_loadings(roots, times, absolute)
        # If no two noises share a row, the rows are in the noises' order and need no copy.
        rows = roots if self._n_noises == roots.shape[1] else roots[:, self._row_of_noise]
        columns = rows.reshape(len(roots), 1, self._system.count, self._system.noise_dim, -1)
        return columns if times.shape[1] == 1 else columns.repeat(times.shape[1], axis=1)

    def _chunk(self, times: Array, columns: Array, lost: Array) -> Chunk:
        """Wrap the columns, with bounds that follow from the energy ``lost`` by each row."""
        bounds = None
        if self._energy_tolerance and lost.any():
            norms = self._apply_loadings(np.sqrt(lost)[None, :, None], times[None], absolute=True)
            bounds = (norms**2).sum(axis=(0, 3, 4))
        if self._row_of_noise is None:  # Otherwise they are rows of the root, which were checked.
            check_overflow(columns)
        return Chunk(slice(int(times[0]), int(times[-1]) + 1), columns, bounds)


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the index of the first of each set of equal rows, and the number of each row's set."""
    first: dict[bytes, int] = {}
    representatives = [first.setdefault(row.tobytes(), i) for i, row in enumerate(rows)]
    return np.unique(representatives, return_inverse=True)


def _stacked_flush_right(roots: list[Array]) -> Array:
    """Stack roots of different widths as ``(blocks, n, m)``, with zeros on the left."""
    if len(roots) == 1:
        return roots[0][None]
    stacked = np.zeros((len(roots), len(roots[0]), max(root.shape[1] for root in roots)))
    for padded, root in zip(stacked, roots):
        padded[:, -root.shape[1] :] = root
    return stacked


def _truncated_svd(root: Array, threshold: float) -> tuple[Array, Array]:
    """Project the rows on the leading right singular vectors, and return the energy each loses.

    The SVD sees the rows scaled to norm one, so that the units of the states do not matter.
    """
    scales = np.linalg.norm(root, axis=1, keepdims=True)
    relative = root / np.where(scales > 0, scales, 1.0)
    left, values, right = np.linalg.svd(relative, full_matrices=False)
    kept = values > threshold
    return root @ right[kept].T, np.sum((scales * left[:, ~kept] * values[~kept]) ** 2, axis=1)


def _split_into_runs(changes: Array, most_steps: int) -> Iterator[tuple[slice, bool]]:
    """Cover the times with slices, and say of each whether its loadings are all equal.

    A long run of equal loadings comes whole. Other times come in pieces of up to ``most_steps``.
    """
    n_times = len(changes)
    edges = np.unique([0, *np.flatnonzero(changes), n_times])
    shortest = max(min(int(most_steps * _LONG_RUN_FRACTION), _LONG_RUN), 2)
    long = np.flatnonzero(np.diff(edges) >= shortest)
    # An empty run at the end brings out the times after the last long one.
    runs = [*zip(edges[long].tolist(), edges[long + 1].tolist()), (n_times, n_times)]
    done = 0
    for start, stop in runs:
        for t in range(done, start, most_steps):
            yield slice(t, min(t + most_steps, start)), False
        if stop > start:
            yield slice(start, stop), True
        done = stop

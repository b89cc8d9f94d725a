"""When a sequence of models changed."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import generator, integer, number
from adaptedgeom._limits import count
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.inputs.labels._keys import key_index
from adaptedgeom.inputs.times._order import as_times, is_dated, row_order
from adaptedgeom.linalg._rank import RANK_TOLERANCE
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several, check_lists
from adaptedgeom.processes._family import Family
from adaptedgeom.stats._samples import centered, check_size, pvalue

#: The pairs in a batch of permutations.
_BATCH_ENTRIES = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class ChangePoints:
    """The outcome of :func:`change_points`, with one entry for each change, in order of time."""

    #: The position of the first model of each new segment. The start, 0, is no change.
    positions: Array
    #: The key of that model, or its position if the models have no keys.
    keys: list[Any]
    #: The p-value with which each change was accepted, given those that were found before it.
    pvalues: Array
    #: The p-value of the best further change, which was not accepted; ``None`` if none fits.
    next_pvalue: float | None
    _index: Any = field(repr=False)
    _scores: Array = field(repr=False)

    def to_frame(self) -> Any:
        """A pandas table of the position and the p-value of each change, by key."""
        import pandas

        columns = {"position": self.positions, "pvalue": self.pvalues}
        return pandas.DataFrame(columns, self._index[self.positions])

    def plot(self, *, ax: Any = None, **style: Any) -> Any:
        """Each model along the direction in which the segments differ most, and their means."""
        from adaptedgeom.plotting._samples import plot_segments

        return plot_segments(self._scores, self.positions, self._index, ax, style)

    def __repr__(self) -> str:
        changes = ", ".join(f"{key} (p={p:.3g})" for key, p in zip(self.keys, self.pvalues))
        found = f"at {changes}" if changes else "none found"
        return f"ChangePoints({len(self._index)} models, {found})"


def change_points(
    xs: Several[P],
    level: float = 0.05,
    min_size: int = 5,
    block: int = 1,
    n_resamples: int = 999,
    rng: Seed = None,
) -> ChangePoints:
    """Find where the average of a sequence of models jumps.

    The split that explains the largest share of a segment's variance, among the logarithms at the
    barycenter, is compared with the best split of each random reordering within the segments. So
    its p-value allows for the search. Splits are added while they pass, and each is then placed
    anew between its neighbours. A steady drift shows as several changes.

    Parameters
    ----------
    xs : sequence, dict or series of processes
        In order of time. Keys that are dates are put in order.
    level : float, default 0.05
        The chance of finding a change where there is none.
    min_size : int, default 5
        The fewest models in a segment.
    block : int, default 1
        Neighbours are reordered in blocks of this many, which keeps their dependence. For fits to
        overlapping windows, use at least twice the number of windows that share a value.
    n_resamples : int, default 999
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> coefs = np.random.default_rng(0).normal([0.2] * 12 + [0.6] * 8, 0.05)
    >>> ag.stats.change_points([ag.stationary.ar(a, 1.0) for a in coefs], rng=0)
    ChangePoints(20 models, at 12 (p=0.001))
    """
    [models] = check_lists(Process, xs=xs)
    level, min_size = number(level, "level", 0, 1, strict=True), integer(min_size, "min_size")
    block, random = integer(block, "block"), generator(rng)
    n_resamples = count(n_resamples, "n_resamples", len(models))
    check_size(models, "xs", 2 * min_size, f"two segments of min_size={min_size}")
    check_size(models, "xs", block + 1, f"two blocks of block={block}")
    if level * (1 + n_resamples) < 1:
        raise ValueError(
            f"n_resamples={n_resamples} gives no p-value as small as level={level:g}; raise it."
        )
    index = key_index(models.labels, len(models))
    # A list states its order, and the keys that it carries overrule that only if they are dates.
    is_listed = isinstance(xs, list) and not is_dated(as_times(index))
    order = np.arange(len(index)) if is_listed else row_order(index, "xs")
    aligned, _ = aligned_to_barycenter(Family([models[k] for k in order]).cached())
    gram, index = aligned.gram * (not aligned.has_no_spread()), index[order]
    found: dict[int, float] = {}
    while (
        split := _next_split(gram, sorted(found), min_size, block, n_resamples, random)
    ) and split[1] <= level:
        found[split[0]] = split[1]
    positions = _placed_anew(gram, sorted(found), min_size)
    return ChangePoints(
        frozen(positions),
        index[positions].tolist(),
        frozen(np.array([found[position] for position in sorted(found)])),
        split[1] if split else None,
        index,
        _main_scores(gram, positions),
    )


def _next_split(
    gram: Array,
    known: list[int],
    min_size: int,
    block: int,
    n_resamples: int,
    rng: np.random.Generator,
) -> tuple[int, float] | None:
    """The best further split of any segment, and its p-value."""
    best, null = (-1.0, 0), np.zeros(n_resamples)
    for start, stop in itertools.pairwise([0, *known, len(gram)]):
        if stop - start >= 2 * min_size:
            segment = _Segment(gram, start, stop, min_size)
            best = max(best, segment.best_split())
            null = np.maximum(null, segment.null_distribution(block, n_resamples, rng))
    return (best[1], pvalue(best[0], null)) if best[1] else None


def _placed_anew(gram: Array, positions: list[int], min_size: int) -> Array:
    """An early split was placed while its segment still held other changes."""
    edges = [0, *positions, len(gram)]
    for i in range(1, len(edges) - 1):
        edges[i] = _Segment(gram, edges[i - 1], edges[i + 1], min_size).best_split()[1]
    return np.array(edges[1:-1], dtype=int)


class _Segment:
    """Some successive models, around their own mean and at a mean square of one."""

    def __init__(self, gram: Array, start: int, stop: int, min_size: int) -> None:
        size, part = stop - start, gram[start:stop, start:stop]
        self._gram = centered(part, np.full(size, 1 / size))
        spread = np.trace(self._gram)
        self._gram *= size / spread if spread > RANK_TOLERANCE * np.trace(part) else 0
        self._start, self._splits = start, np.arange(min_size, size - min_size + 1)

    def best_split(self) -> tuple[float, int]:
        [explained] = self._explained(np.arange(len(self._gram))[None])
        return float(explained.max()), self._start + int(self._splits[explained.argmax()])

    def null_distribution(self, block: int, n_resamples: int, rng: np.random.Generator) -> Array:
        size = len(self._gram)
        blocks, batch = np.arange(size) // block, max(1, _BATCH_ENTRIES // size**2)
        draws = rng.random((n_resamples, blocks[-1] + 1))
        orders = np.argsort(draws[:, blocks], axis=1, kind="stable")
        parts = np.split(orders, range(batch, n_resamples, batch))
        return np.concatenate([self._explained(part).max(axis=1) for part in parts])

    def _explained(self, orders: Array) -> Array:
        """The sum of squares between the two sides of each split, for each order of the models."""
        ranks, size = np.argsort(orders, axis=1), len(self._gram)
        with_earlier = np.einsum("ij,bij->bi", self._gram, ranks[:, :, None] > ranks[:, None])
        gains = np.take_along_axis(np.diagonal(self._gram) + 2 * with_earlier, orders, axis=1)
        squared_sums = gains.cumsum(axis=1)[:, self._splits - 1]
        return squared_sums * size / (self._splits * (size - self._splits))


def _main_scores(gram: Array, positions: Array) -> Array:
    """Along the main direction of the segments' means; without a change, of the two halves'."""
    segments = np.searchsorted(
        positions if len(positions) else [len(gram) // 2], range(len(gram)), "right"
    )
    members = np.eye(segments[-1] + 1)[segments]
    contrasts = members / members.sum(axis=0) - 1 / len(gram)
    values, vectors = np.linalg.eigh(contrasts.T @ gram @ contrasts)
    scores = gram @ contrasts @ vectors[:, -1] / (np.sqrt(max(values[-1], 0)) or 1.0)
    return scores if scores[segments == 0].mean() <= scores.mean() else -scores

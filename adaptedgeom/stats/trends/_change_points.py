"""When a sequence of models changed."""

import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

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
from adaptedgeom.stats._permutations import null_distribution, pvalue
from adaptedgeom.stats._samples import centered, check_size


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

    This is binary segmentation of the models' tangent vectors at their barycenter. The split that
    explains the largest fraction of a segment's variance is compared with the best split of each
    random reordering within the segments, so its p-value allows for the search. Splits are added
    while they pass, and each is then located again between its neighbours. A steady drift shows as
    several changes.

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
    # Models that differ only by rounding would show changes in that rounding.
    gram = np.zeros_like(aligned.gram) if aligned.has_no_spread() else aligned.gram
    index = index[order]
    found: dict[int, float] = {}
    while True:
        split = _next_split(gram, sorted(found), min_size, block, n_resamples, random)
        if split is None or split.pvalue > level:
            break
        found[split.position] = split.pvalue
    positions = _relocated(gram, sorted(found), min_size)
    return ChangePoints(
        frozen(positions),
        index[positions].tolist(),
        frozen(np.array([found[position] for position in sorted(found)])),
        split.pvalue if split else None,
        index,
        _main_scores(gram, positions),
    )


class _Split(NamedTuple):
    """The position of the first model after a change, and the change's p-value."""

    position: int
    pvalue: float


def _next_split(
    gram: Array,
    known: list[int],
    min_size: int,
    block: int,
    n_resamples: int,
    rng: np.random.Generator,
) -> _Split | None:
    """Return the best further split of any segment, or ``None`` if all are too short to split."""
    segments = [
        _Segment(gram, start, stop, min_size)
        for start, stop in itertools.pairwise([0, *known, len(gram)])
        if stop - start >= 2 * min_size
    ]
    if not segments:
        return None
    statistic, position = max(segment.best_split() for segment in segments)
    nulls = [segment.null_distribution(block, n_resamples, rng) for segment in segments]
    return _Split(position, pvalue(statistic, np.max(nulls, axis=0)))


def _relocated(gram: Array, positions: list[int], min_size: int) -> Array:
    """Find each change again between its neighbours, as in Bai's repartition.

    An early split was found while its segment still held other changes, which can displace it.
    """
    edges = [0, *positions, len(gram)]
    for i in range(1, len(edges) - 1):
        edges[i] = _Segment(gram, edges[i - 1], edges[i + 1], min_size).best_split()[1]
    return np.array(edges[1:-1], dtype=int)


class _Segment:
    """Some successive models, centred at their own mean and scaled to a mean square of one."""

    def __init__(self, gram: Array, start: int, stop: int, min_size: int) -> None:
        size = stop - start
        own = gram[start:stop, start:stop]
        self._gram = centered(own, np.full(size, 1 / size))
        sum_of_squares = np.trace(self._gram)
        is_constant = sum_of_squares <= RANK_TOLERANCE * np.trace(own)
        self._gram *= 0 if is_constant else size / sum_of_squares
        self._start = start
        #: The numbers of models that may come before a split.
        self._splits = np.arange(min_size, size - min_size + 1)

    def best_split(self) -> tuple[float, int]:
        """Return the largest statistic of a split, and that split's position in the sequence."""
        [explained] = self._between_sides(np.arange(len(self._gram))[None])
        return float(explained.max()), self._start + int(self._splits[explained.argmax()])

    def null_distribution(self, block: int, n_resamples: int, rng: np.random.Generator) -> Array:
        """Return the statistic of the best split under each random reordering."""
        return null_distribution(
            lambda orders: self._between_sides(orders).max(axis=1),
            len(self._gram),
            n_resamples,
            rng,
            entries_each=self._gram.size,
            block=block,
        )

    def _between_sides(self, orders: Array) -> Array:
        """Return the sum of squares between the two sides, for each order and each split.

        This is the CUSUM statistic: the squared norm of a partial sum, over its variance. Each
        model raises that squared norm by its own, and by twice its products with the earlier ones.
        """
        size = len(self._gram)
        ranks = np.argsort(orders, axis=1)
        with_earlier = np.einsum("ij,bij->bi", self._gram, ranks[:, :, None] > ranks[:, None])
        increments = np.take_along_axis(np.diagonal(self._gram) + 2 * with_earlier, orders, axis=1)
        squared_sums = increments.cumsum(axis=1)[:, self._splits - 1]
        return squared_sums * size / (self._splits * (size - self._splits))


def _main_scores(gram: Array, positions: Array) -> Array:
    """Project the models on the first principal direction of the segments' means.

    Without a change, the two halves stand in for the segments. The first segment scores low.
    """
    edges = positions if len(positions) else [len(gram) // 2]
    segments = np.searchsorted(edges, range(len(gram)), "right")
    members = np.eye(segments[-1] + 1)[segments]
    contrasts = members / members.sum(axis=0) - 1 / len(gram)
    values, vectors = np.linalg.eigh(contrasts.T @ gram @ contrasts)
    length = np.sqrt(max(values[-1], 0))
    scores = gram @ contrasts @ vectors[:, -1] / (length or 1.0)
    return scores if scores[segments == 0].mean() <= scores.mean() else -scores

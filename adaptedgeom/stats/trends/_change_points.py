"""When a sequence of models changed."""

import functools
import itertools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import generator, integer, number
from adaptedgeom._exceptions import warn
from adaptedgeom._limits import count
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.inputs.labels._keys import key_index, listed_keys
from adaptedgeom.inputs.times._key_order import key_order
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several, check_lists
from adaptedgeom.processes._family import Family
from adaptedgeom.stats._permutations import least_pvalue_of_signs, pvalue
from adaptedgeom.stats._printing import printed, rounded
from adaptedgeom.stats._samples import check_size
from adaptedgeom.stats.trends._outliers import lone_outliers
from adaptedgeom.stats.trends._segment import Segment

#: An interval with this F ratio is plain to the eye. Among ten independent models it explains nine
#: tenths of the variance, and chance gives that less than once in a thousand.
_PLAIN_RATIO = 72
#: Fewer blocks than ten must explain as much as ten do.
_LEAST_DEGREES = 8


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
    #: The positions of the lone outliers, which were set aside.
    outliers: Array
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

        return plot_segments(self._scores, self.positions, self.outliers, self._index, ax, style)

    def __repr__(self) -> str:
        changes = ", ".join(
            f"{key} (p={rounded(p)})" for key, p in zip(self.keys, self.pvalues.tolist())
        )
        phrases = [f"{len(self._index)} models", f"at {changes}" if changes else "none found"]
        if len(self.outliers):
            phrases.append(f"set aside {listed_keys(self._index, self.outliers)}")
        return printed(self, *phrases)


def change_points(
    xs: Several[P],
    level: float = 0.05,
    min_size: int = 5,
    block: int = 1,
    n_resamples: int = 999,
    rng: Seed = None,
) -> ChangePoints:
    """Find where the average of a sequence of models jumps.

    This is circular binary segmentation of the models' tangent vectors at their barycenter. Each
    interval of a segment is compared with the rest, so that an episode is found as well as a step.
    The p-value comes from the wild bootstrap, and allows for that search and for a spread that
    changes. Changes are added while they pass, and each is then located again between its
    neighbours. A steady drift shows as several changes. A model that is far from all its
    neighbours, such as a broken fit, is set aside and listed in ``outliers``.

    The models must be independent, or else dependent only within about half a ``block``.

    Parameters
    ----------
    xs : sequence, dict or series of processes
        In order of time. Keys that are dates or numbers count as times, and are put in order.
        Numbers that repeat may come round, as weeks do, and stay as listed.
    level : float, default 0.05
        The chance of finding a change where there is none.
    min_size : int, default 5
        The fewest models in a segment.
    block : int, default 1
        Neighbours are resampled in blocks of this many, which keeps their dependence. For fits to
        overlapping windows, use at least twice the number of windows that share a value. It takes
        six blocks to reach a level of 5%, and fewer give a warning. So does a plain change that
        spans too few blocks to pass.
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
    order = key_order(xs, index, "xs")
    index, family = index[order], Family([models[k] for k in order]).cached()
    gram = _gram(family)
    kept = ~lone_outliers(gram, min_size)
    if not kept.all():  # An outlier may have dragged the barycenter far from all the others.
        gram = _gram(family.with_weights(kept / kept.sum()))
    n_blocks = math.ceil(kept.sum() / block)
    if least_pvalue_of_signs(n_blocks) > level:
        warn(
            f"xs has only {n_blocks} blocks of block={block}, so no p-value can fall below "
            f"{least_pvalue_of_signs(n_blocks):.3g}, and no change can be found at "
            f"level={level:g}. Give more models or a smaller block, or raise the level.",
            UserWarning,
        )
    search = _Search(gram, kept, min_size, block, n_resamples, random)
    found: dict[int, float] = {}
    while (change := search.next_change(sorted(found))) and change.pvalue <= level:
        found[change.position] = change.pvalue
    positions = search.relocated(sorted(found))
    if change and change.is_plain(block) and least_pvalue_of_signs(n_blocks) <= level:
        units = "models" if block == 1 else f"blocks of block={block}"
        warn(
            f"there seems to be a change at {index[change.position]}, which explains "
            f"{change.explained:.0%} of its segment's variance. But one side has too few {units} "
            f"to tell it from a wider spread, and its p-value is {change.pvalue:.3g}. Give more "
            f"models{'' if block == 1 else ' or a smaller block'}.",
            UserWarning,
        )
    return ChangePoints(
        frozen(positions),
        index[positions].tolist(),
        frozen(np.array([found[position] for position in sorted(found)])),
        change.pvalue if change else None,
        frozen(np.flatnonzero(~kept)),
        index,
        _main_scores(gram, kept, positions),
    )


def _gram(family: Family[P]) -> Array:
    """Return the inner products of the members' tangent vectors at their barycenter."""
    aligned, _ = aligned_to_barycenter(family)
    # Models that differ only by rounding would show changes in that rounding.
    return np.zeros_like(aligned.gram) if aligned.has_no_spread() else aligned.gram


class _Change(NamedTuple):
    """The position of the first model after a change, and the change's p-value."""

    position: int
    pvalue: float
    #: The fraction of its segment's variance that the interval which it bounds explains.
    explained: float
    #: The number of models in that segment.
    size: int

    def is_plain(self, block: int) -> bool:
        """Whether the change is far beyond chance, if the spread is the same on both sides."""
        degrees = max(self.size / block - 2, _LEAST_DEGREES)
        return self.explained * degrees > _PLAIN_RATIO * (1 - self.explained)


class _Search:
    """Binary segmentation, which tests each segment once."""

    def __init__(
        self,
        gram: Array,
        kept: Array,
        min_size: int,
        block: int,
        n_resamples: int,
        rng: np.random.Generator,
    ) -> None:
        self._size, self._min_size = len(gram), min_size
        self._least_pvalue = least_pvalue_of_signs(math.ceil(kept.sum() / block))

        @functools.cache
        def segment(start: int, stop: int) -> Segment:
            return Segment(gram, kept, start, stop, min_size)

        @functools.cache
        def test(start: int, stop: int) -> tuple[float, Array]:
            return segment(start, stop).test(block, n_resamples, rng)

        self._segment, self._test = segment, test

    def next_change(self, known: list[int]) -> _Change | None:
        """Return the best further change in any segment, or ``None`` if all are too short."""
        segments = itertools.pairwise([0, *known, self._size])
        tests = {ends: self._test(*ends) for ends in segments if self._can_split(*ends)}
        if not tests:
            return None
        start, stop = max(tests, key=lambda ends: tests[ends][0])
        null = np.max([null for _, null in tests.values()], axis=0)
        found = max(pvalue(tests[start, stop][0], null), self._least_pvalue)
        # An inner interval has two ends. The clearer one is taken, and the other must then pass
        # a test of its own.
        first, last, explained = self._segment(start, stop).best_interval()
        if first == start:
            return _Change(last, found, explained, stop - start)
        sides = self._segment(start, last), self._segment(first, stop)
        return _Change(max(side.best_split() for side in sides)[1], found, explained, stop - start)

    def relocated(self, positions: list[int]) -> Array:
        """Find each change again between its neighbours, as in Bai's repartition.

        An early change was found while its segment still held others, which can displace it.
        """
        edges = [0, *positions, self._size]
        for i in range(1, len(edges) - 1):
            edges[i] = self._segment(edges[i - 1], edges[i + 1]).best_split()[1]
        return np.array(edges[1:-1], dtype=int)

    def _can_split(self, start: int, stop: int) -> bool:
        return stop - start >= 2 * self._min_size


def _main_scores(gram: Array, kept: Array, positions: Array) -> Array:
    """Project the models on the first principal direction of the segments' means.

    Without a change, the two halves stand in for the segments. The first segment scores low.
    """
    edges = positions if len(positions) else [len(gram) // 2]
    segments = np.searchsorted(edges, range(len(gram)), "right")
    members = np.eye(segments[-1] + 1)[segments] * kept[:, None]
    means = members / np.maximum(members.sum(axis=0), 1)
    contrasts = means - kept[:, None] / kept.sum()
    values, vectors = np.linalg.eigh(contrasts.T @ gram @ contrasts)
    length = np.sqrt(max(values[-1], 0))
    scores = gram @ contrasts @ vectors[:, -1] / (length or 1.0)
    return scores if scores @ contrasts[:, 0] <= 0 else -scores

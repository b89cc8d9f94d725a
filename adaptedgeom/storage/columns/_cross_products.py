"""The cross products of many pairs of block columns, in pieces that fit the processor's cache."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, squared_norm
from adaptedgeom.linalg._rank import TINY
from adaptedgeom.storage._stationary import Responses, StationaryStorage
from adaptedgeom.storage.columns._columns import column_chunks, distinct_chunks
from adaptedgeom.storage.columns._products import (
    NEGLIGIBLE,
    STRIP,
    CrossProducts,
    by_fading,
    cached_steps,
    products_of,
    strip_height,
    unit_columns,
)
from adaptedgeom.storage.columns._summed_lags import by_summing_lags
from adaptedgeom.storage.columns._time_invariant import TimeInvariant
from adaptedgeom.systems._recursion import FEWEST_STATES
from adaptedgeom.systems._responses import BLOCK

#: Writing lags out pays for up to this many for each model.
_LAGS_FOR_A_MODEL = 64
#: The most numbers of impulse responses that are written out at once.
_MOST_ENTRIES = 2**24
#: On this share of a cross product, float32 errs by no more than the whole sum's rounding.
_FAINT = 1e-8


def cross_products(storages: Sequence[Any], n_first: int | None) -> Iterator[CrossProducts]:
    """Of the first ``n_first`` factors with the others, or of all with all."""
    if isinstance(storages[0], StationaryStorage):
        if max(storage.state_size for storage in storages) < FEWEST_STATES:
            return _of_responses(storages, n_first)
        return _of_columns(storages, np.arange(len(storages)), n_first)
    constant = TimeInvariant.may_serve(storages) and all(
        len(term.loading) == 1 or (term.loading == term.loading[0]).all()
        for storage in storages
        for term in storage.terms
    )
    if constant and (invariant := TimeInvariant.of(storages)):
        return by_summing_lags(invariant, n_first)
    return _of_columns(storages, np.arange(len(storages)), n_first)


def _strips(count: int, n_first: int | None, size: int) -> Iterator[tuple[slice, slice, int]]:
    """Rows, the others that they meet, and how many time steps of their products fit the cache."""
    n_rows = n_first or count
    height = strip_height(size)
    for start in range(0, n_rows, height):
        stop, first = min(start + height, n_rows), n_first or start
        yield (
            slice(start, stop),
            slice(first, count),
            cached_steps(size, (stop - start) * (count - first)),
        )


def _of_columns(
    storages: Sequence[Any], index: Array, n_first: int | None
) -> Iterator[CrossProducts]:
    for chunk in distinct_chunks([storages[k] for k in index], energy_tolerance=NEGLIGIBLE):
        units, norms = unit_columns(chunk.columns)
        first_rows, norms = units.any(axis=(1, 2)).argmax(axis=1), norms * chunk.repeats**0.5
        for rows, others, batch in _strips(len(index), n_first, units.shape[1]):
            for times in (slice(t, t + batch) for t in range(0, len(units), batch)):
                part = units[times, :, :, first_rows[times].min() :]
                products = products_of(part[:, :, rows], part[:, :, others])
                yield CrossProducts.of_units(
                    index[rows], index[others], products, norms[times, rows], norms[times, others]
                )


def _of_responses(
    storages: Sequence[StationaryStorage], n_first: int | None
) -> Iterator[CrossProducts]:
    """Models are sorted by how fast they forget, and each pair of strips stops where it may."""
    responses = Responses(storages)
    size, width = responses.noise_dim, BLOCK * responses.state_dim
    fitting = _MOST_ENTRIES // (responses.count * size * width)
    tails = _relative_tails(responses, min(fitting, _LAGS_FOR_A_MODEL * responses.count // BLOCK))
    sides = by_fading(tails, n_first)
    strips: list[list[_Strip]] = []
    for side, opposite in zip(sides, sides[::-1]):
        places = map(np.sort, np.split(side, _cuts(len(side))))
        slowest = tails[opposite].max(axis=0)
        strips.append([_Strip(storages, responses, index, tails, slowest) for index in places])
    for i, a in enumerate(strips[0]):
        for b in strips[-1][i if n_first is None else 0 :]:
            overlap = a.tails * b.tails
            if overlap[-1] <= NEGLIGIBLE:
                middle, stop = (width * np.count_nonzero(overlap > t) for t in (_FAINT, NEGLIGIBLE))
                product = a.rows[:, :middle] @ b.rows[:, :middle].T
                product += a.coarse[:, middle:stop] @ b.coarse[:, middle:stop].T
                blocks = product.reshape(1, len(a.index), size, len(b.index), size)
                products = blocks.transpose(2, 4, 0, 1, 3).copy()
                yield CrossProducts.of_units(a.index, b.index, products, a.norms, b.norms)
            elif a is b:
                yield from _of_columns(storages, a.index, None)
            else:
                yield from _of_columns(storages, np.append(a.index, b.index), len(a.index))


def _cuts(count: int) -> list[int]:
    """Where strips begin. The few slowest models get one to themselves, so that they delay none."""
    if count <= 2 * STRIP:
        return list(range(STRIP, count, STRIP))
    last = count - STRIP // 4
    return [*range(STRIP, last, STRIP), last]


def _relative_tails(responses: Responses, most: int) -> Array:
    """Each response's share of its norm from each block on, for up to ``most`` blocks."""
    norms, n_blocks = np.maximum(responses.norms(), TINY)[:, None], 2
    while True:
        tails = responses.tails(n_blocks) / norms
        if tails[:, -1].max() ** 2 <= NEGLIGIBLE or 2 * n_blocks > most:
            return tails
        n_blocks *= 2


class _Strip:
    """Some responses at norm one, for as long as they count against the ``slowest`` tails."""

    def __init__(
        self,
        storages: Sequence[StationaryStorage],
        responses: Responses,
        index: Array,
        tails: Array,
        slowest: Array,
    ) -> None:
        self.index, self.tails = index, tails[index].max(axis=0)
        overlap = self.tails * np.maximum(self.tails, slowest)
        head = responses.head(max(int(np.count_nonzero(overlap > NEGLIGIBLE)), 1) * BLOCK, index)
        columns = head[None]
        if self.tails[-1] ** 2 > NEGLIGIBLE:  # they outlast what is written
            [(_, columns)] = column_chunks([storages[k] for k in index])
        self.norms = np.sqrt(squared_norm(columns))
        head *= 1 / np.where(self.norms > 0, self.norms, 1.0)[0, :, None, None]
        rows = head.reshape(-1, head.shape[-1])
        n_blocks = np.count_nonzero(overlap > _FAINT)
        self.rows = rows[:, : n_blocks * BLOCK * responses.state_dim].copy()
        self.coarse = rows.astype(np.float32)

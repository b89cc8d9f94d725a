"""The cross products of many pairs of block columns, in pieces that fit the processor's cache."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._responses import BLOCK
from adaptedgeom.storage._columns import column_chunks, distinct_chunks
from adaptedgeom.storage._stationary import Responses, StationaryStorage
from adaptedgeom.storage._time_invariant import TimeInvariant

_STRIP = 50
_CACHED_ENTRIES = 2**17
#: The most numbers of impulse responses that are written out at once.
_MOST_ENTRIES = 2**24
#: The share of a cross product that may be left out, which is about its rounding.
_NEGLIGIBLE = 1e-15
#: On this share of a cross product, float32 errs by no more than the whole sum's rounding.
_FAINT = 1e-8


class CrossProducts(NamedTuple):
    """For some time steps, and the factors at the sorted places ``rows`` and ``others``.

    Together the pieces cover each pair at each time once, in at least one of its two orders.
    """

    rows: Array
    others: Array
    #: Of the columns scaled to norm one or less, entry first: ``(p, p, steps, rows, others)``.
    products: Array
    #: What undoes that scaling, ``(steps, len(rows))`` and ``(steps, len(others))``.
    scales: tuple[Array, Array]
    #: The squared norms of the columns, summed over the steps, for ``rows`` and for ``others``.
    energies: tuple[Array, Array]

    @classmethod
    def of_units(
        cls, rows: Array, others: Array, products: Array, a: Array, b: Array
    ) -> "CrossProducts":
        """For columns that were divided by their norms ``a`` and ``b``."""
        return cls(rows, others, products, (a, b), ((a * a).sum(axis=0), (b * b).sum(axis=0)))


def cross_products(storages: Sequence[Any], n_first: int | None) -> Iterator[CrossProducts]:
    """Of the first ``n_first`` factors with the others, or of all with all."""
    if isinstance(storages[0], StationaryStorage):
        return _of_responses(storages, n_first)
    constant = TimeInvariant.may_serve(storages) and all(
        len(term.loading) == 1 or (term.loading == term.loading[0]).all()
        for storage in storages
        for term in storage.terms
    )
    if constant and (invariant := TimeInvariant.of(storages)):
        return _by_summing_lags(invariant, n_first)
    return _of_columns(storages, np.arange(len(storages)), n_first)


def _strips(count: int, n_first: int | None, size: int) -> Iterator[tuple[slice, slice, int]]:
    """Rows, the others that they meet, and how many time steps of their products fit the cache."""
    n_rows, height = n_first or count, _STRIP if size <= 3 else max(8, 2 * _STRIP // size)
    for start in range(0, n_rows, height):
        stop, first = min(start + height, n_rows), n_first or start
        steps = _CACHED_ENTRIES // (size * size * (stop - start) * (count - first))
        yield slice(start, stop), slice(first, count), max(steps, 1)


def _of_columns(
    storages: Sequence[Any], index: Array, n_first: int | None
) -> Iterator[CrossProducts]:
    for chunk in distinct_chunks([storages[k] for k in index], share=_NEGLIGIBLE):
        units, norms = _unit_columns(chunk.columns)
        first_rows, norms = units.any(axis=(1, 2)).argmax(axis=1), norms * chunk.repeats**0.5
        for rows, others, batch in _strips(len(index), n_first, units.shape[1]):
            for times in (slice(t, t + batch) for t in range(0, len(units), batch)):
                part = units[times, :, :, first_rows[times].min() :]
                products = _products(part[:, :, rows], part[:, :, others])
                yield CrossProducts.of_units(
                    index[rows], index[others], products, norms[times, rows], norms[times, others]
                )


def _by_summing_lags(invariant: TimeInvariant, n_first: int | None) -> Iterator[CrossProducts]:
    """With constant loadings, each step back in time adds one lag's product to the last step's."""
    [units], [norms] = _unit_columns(check_overflow(invariant.responses(_NEGLIGIBLE))[None])
    size, count, _ = units.shape
    by_lag = np.ascontiguousarray(
        units.reshape(size, count, -1, invariant.state_dim).transpose(2, 0, 1, 3)
    )
    repeats = np.append(np.ones(len(by_lag) - 1), invariant.n_times - len(by_lag) + 1)[:, None]
    scales, index = norms * np.sqrt(repeats), np.arange(count)
    energies = scales**2 * np.einsum("lpkd,lpkd->lk", by_lag, by_lag).cumsum(axis=0)
    for rows, others, batch in _strips(count, n_first, size):
        carried: Any = 0.0
        for lags in (slice(lag, lag + batch) for lag in range(0, len(by_lag), batch)):
            products = _products(by_lag[lags, :, rows], by_lag[lags, :, others])
            if products[0, 0, 0].size < 256:
                products[:, :, 0] += carried
                carried = np.cumsum(products, axis=2, out=products)[:, :, -1]
            else:  # faster than cumsum along an outer axis
                for step in products.transpose(2, 0, 1, 3, 4):
                    carried = np.add(step, carried, out=step)
            sums = energies[lags].sum(axis=0)
            yield CrossProducts(
                index[rows],
                index[others],
                products,
                (scales[lags, rows], scales[lags, others]),
                (sums[rows], sums[others]),
            )


def _of_responses(
    storages: Sequence[StationaryStorage], n_first: int | None
) -> Iterator[CrossProducts]:
    """Models are sorted by how fast they forget, and each pair of strips stops where it may."""
    responses = Responses(storages)
    tails, width = _relative_tails(responses), BLOCK * responses.state_dim
    size = responses.noise_dim
    order = np.argsort(np.log(tails + 1e-20).sum(axis=1), kind="stable")
    sides = [order] if n_first is None else [order[order < n_first], order[order >= n_first]]
    strips: list[list[_Strip]] = []
    for side, opposite in zip(sides, sides[::-1]):
        places = map(np.sort, np.split(side, _cuts(len(side))))
        slowest = tails[opposite].max(axis=0)
        strips.append([_Strip(storages, responses, index, tails, slowest) for index in places])
    for i, a in enumerate(strips[0]):
        for b in strips[-1][i if n_first is None else 0 :]:
            overlap = a.tails * b.tails
            if overlap[-1] <= _NEGLIGIBLE:
                middle, stop = (
                    width * np.count_nonzero(overlap > t) for t in (_FAINT, _NEGLIGIBLE)
                )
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
    if count <= 2 * _STRIP:
        return list(range(_STRIP, count, _STRIP))
    last = count - _STRIP // 4
    return [*range(_STRIP, last, _STRIP), last]


def _relative_tails(responses: Responses) -> Array:
    """Each response's share of its norm from each block on, for as long as writing lags pays."""
    entries = responses.count * responses.noise_dim * BLOCK * responses.state_dim
    most = min(_MOST_ENTRIES // entries, 64 * responses.count // BLOCK)
    norms, n_blocks = np.maximum(responses.norms(), 1e-300)[:, None], 2
    while True:
        tails = responses.tails(n_blocks) / norms
        if tails[:, -1].max() ** 2 <= _NEGLIGIBLE or 2 * n_blocks > most:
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
        head = responses.head(max(int(np.count_nonzero(overlap > _NEGLIGIBLE)), 1) * BLOCK, index)
        columns = head[None]
        if self.tails[-1] ** 2 > _NEGLIGIBLE:  # they outlast what is written
            [(_, columns)] = column_chunks([storages[k] for k in index])
        self.norms = np.sqrt(squared_norm(columns))
        head *= 1 / np.where(self.norms > 0, self.norms, 1.0)[0, :, None, None]
        rows = head.reshape(-1, head.shape[-1])
        n_blocks = np.count_nonzero(overlap > _FAINT)
        self.rows = rows[:, : n_blocks * BLOCK * responses.state_dim].copy()
        self.coarse = rows.astype(np.float32)


def _unit_columns(columns: Array) -> tuple[Array, Array]:
    """Columns of norm one with axes (time, noise, factor, row), and the norms (time, factor)."""
    norms = np.sqrt(squared_norm(columns))
    factors = 1 / np.where(norms > 0, norms, 1.0)[:, None, :, None]
    return np.multiply(columns.swapaxes(1, 2), factors, order="C"), norms


def _products(a: Array, b: Array) -> Array:
    """Each entry of the cross products at each time is one matrix product."""
    count, size, n_rows, length = a.shape
    if count == 1 and length > 128:  # long rows: one large product is worth a transposition
        product = a.reshape(-1, length) @ b.reshape(-1, length).T
        return product.reshape(size, 1, n_rows, size, -1).transpose(0, 3, 1, 2, 4).copy()
    products = np.empty((size, size, count, n_rows, b.shape[2]))
    multiply = np.multiply if length == 1 else np.matmul
    multiply(a.swapaxes(0, 1)[:, None], transpose(b.swapaxes(0, 1))[None], out=products)
    return products

"""The cross products of many pairs of block columns, in pieces that fit the processor's cache."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._responses import BLOCK
from adaptedgeom.storage._columns import column_chunks
from adaptedgeom.storage._stationary import Responses, StationaryStorage

_STRIP = 50
_CACHED_ENTRIES = 2**17
#: The most numbers of impulse responses that are written out at once.
_MOST_ENTRIES = 2**24
#: Two tails count as orthogonal once the product of their relative norms is below this.
_NEGLIGIBLE = 1e-15


class CrossProducts(NamedTuple):
    """For some time steps, and the factors at the sorted places ``rows`` and ``others``.

    Together the pieces cover each pair at each time once, in at least one of its two orders.
    """

    rows: Array
    others: Array
    #: Of the columns scaled to norm one, entry first: ``(p, p, steps, len(rows), len(others))``.
    products: Array
    #: The norms of the columns, ``(steps, len(rows))`` and ``(steps, len(others))``.
    row_norms: Array
    other_norms: Array


def cross_products(storages: Sequence[Any], n_first: int | None) -> Iterator[CrossProducts]:
    """Of the first ``n_first`` factors with the others, or of all with all."""
    if isinstance(storages[0], StationaryStorage):
        return _of_responses(storages, n_first)
    return _of_columns(storages, np.arange(len(storages)), n_first)


def _of_columns(
    storages: Sequence[Any], index: Array, n_first: int | None
) -> Iterator[CrossProducts]:
    for _, columns in column_chunks([storages[k] for k in index]):
        count, _, size, _ = columns.shape
        units, norms = _unit_columns(columns)
        first_rows, n_rows = units.any(axis=(1, 2)).argmax(axis=1), n_first or len(index)
        strip = _STRIP if size <= 3 else max(8, 3 * _STRIP // size)
        for start in range(0, n_rows, strip):
            rows, others = slice(start, min(start + strip, n_rows)), slice(n_first or start, None)
            batch = max(1, _CACHED_ENTRIES // (size * size * len(index[rows]) * len(index[others])))
            for times in (slice(t, t + batch) for t in range(0, count, batch)):
                part = units[times, :, :, first_rows[times].min() :]
                products = _products(part[:, :, rows], part[:, :, others])
                yield CrossProducts(
                    index[rows], index[others], products, norms[times, rows], norms[times, others]
                )


def _of_responses(
    storages: Sequence[StationaryStorage], n_first: int | None
) -> Iterator[CrossProducts]:
    """Models are sorted by how fast they forget, and each pair of strips stops where it may."""
    responses, count = Responses(storages), len(storages)
    width = BLOCK * responses.state_dim
    most = max(2, min(_MOST_ENTRIES // (count * responses.noise_dim * width), 64 * count // BLOCK))
    scales, n_blocks = np.maximum(responses.norms(), 1e-300)[:, None], 2
    while (tails := responses.tails(n_blocks) / scales)[
        :, -1
    ].max() ** 2 > _NEGLIGIBLE and 2 * n_blocks <= most:
        n_blocks *= 2
    order = np.argsort(np.log(tails + 1e-20).sum(axis=1), kind="stable")
    sides = [order] if n_first is None else [order[order < n_first], order[order >= n_first]]
    strips = [
        [np.sort(side[i : i + _STRIP]) for i in range(0, len(side), _STRIP)] for side in sides
    ]
    decays = [np.array([tails[strip].max(axis=0) for strip in side]) for side in strips]
    written = []
    for side, own, opposite in zip(strips, decays, decays[::-1]):
        lengths = np.count_nonzero(
            own * np.maximum(own, opposite.max(axis=0)) > _NEGLIGIBLE, axis=1
        )
        heads = (responses.head(max(n, 1) * BLOCK, strip)[None] for n, strip in zip(lengths, side))
        written.append([_unit_columns(head) for head in heads])
    # Where a response outlasts what is written, its norm needs the square root of its Gramian.
    for side, own, parts in zip(strips, decays, written):
        for i in np.flatnonzero(own[:, -1] ** 2 > _NEGLIGIBLE):
            [(_, columns)] = column_chunks([storages[k] for k in side[i]])
            (units, part), whole = parts[i], np.sqrt(squared_norm(columns))
            parts[i] = units * (part / np.where(whole > 0, whole, 1.0))[:, None, :, None], whole
    for i, rows in enumerate(strips[0]):
        for j in range(i if n_first is None else 0, len(strips[-1])):
            others, overlap = strips[-1][j], decays[0][i] * decays[-1][j] > _NEGLIGIBLE
            if not overlap[-1]:
                (a, a_norms), (b, b_norms) = written[0][i], written[-1][j]
                length = max(np.count_nonzero(overlap), 1) * width
                yield CrossProducts(
                    rows, others, _products(a[..., :length], b[..., :length]), a_norms, b_norms
                )
            elif rows is others:
                yield from _of_columns(storages, rows, None)
            else:
                yield from _of_columns(storages, np.append(rows, others), len(rows))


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
    np.matmul(a.swapaxes(0, 1)[:, None], transpose(b.swapaxes(0, 1))[None], out=products)
    return products

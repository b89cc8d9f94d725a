"""One block of a matrix of squared distances, through matrix products."""

from itertools import groupby
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._polar import nuclear_norm
from adaptedgeom.linalg._procrustes import align
from adaptedgeom.processes._base import P
from adaptedgeom.processes._family import Family

#: Below this share of two processes' energy, the expanded square has under ten digits left.
_CLOSE = 1e-5
_BATCH_ENTRIES = 2**19


def squared_distances(xs: list[P], ys: list[P] | None) -> Array:
    """The matrix for ``xs`` against ``ys``, or against themselves."""
    family, offset = Family(xs + (ys or [])), len(xs) if ys else 0
    sums = np.zeros((2, len(xs), len(family) - offset))
    pieces = family.cross_products(offset or None)
    for _, same_pairs in groupby(pieces, lambda p: (p.rows.tobytes(), p.others.tobytes())):
        part: Any = None
        for piece in same_pairs:
            values = nuclear_norm(piece.products)
            values *= piece.scales[1][:, None]
            new = (*piece.energies, np.einsum("tij,ti->ij", values, piece.scales[0]))
            part = new if part is None else [a + b for a, b in zip(part, new)]
        _add_at(sums, piece.rows, piece.others - offset, (np.add.outer(*part[:2]), part[2]))
    totals, overlaps = sums if ys else np.maximum(sums, transpose(sums))
    result = totals - 2 * overlaps

    close = result <= _CLOSE * totals
    rows, others = np.nonzero(close if ys else np.triu(close, 1))
    if rows.size:
        involved, pairs = np.unique(np.concatenate([rows, others + offset]), return_inverse=True)
        result[rows, others] = 0
        for chunk in Family([family.processes[k] for k in involved]).distinct_columns():
            result[rows, others] += chunk.repeats * _exact_costs(
                chunk.columns, *pairs.reshape(2, -1)
            )

    means = family.means.reshape(len(family), -1)
    if means.any():
        from scipy.spatial.distance import cdist

        result += cdist(means[: len(xs)], means[offset:], "sqeuclidean")
    if ys is None:
        result = np.triu(result, 1)
        result += result.T
    return result


def _add_at(sums: Array, rows: Array, others: Array, parts: tuple[Array, Array]) -> None:
    """Add to these sorted rows and columns; through slices, which are faster, where they serve."""
    contiguous = all(index[-1] - index[0] == len(index) - 1 for index in (rows, others))
    for whole, part in zip(sums, parts):
        if contiguous:
            whole[rows[0] : rows[-1] + 1, others[0] : others[-1] + 1] += part
        else:
            whole.ravel()[(rows[:, None] * whole.shape[1] + others).ravel()] += part.ravel()


def _exact_costs(columns: Array, first: Array, second: Array) -> Array:
    batch = max(1, _BATCH_ENTRIES // columns[:, 0].size)
    costs = []
    for i in range(0, len(first), batch):
        pair = (transpose(columns[:, index[i : i + batch]]) for index in (second, first))
        costs.append(align(*pair)[1].sum(axis=0))
    return np.concatenate(costs)

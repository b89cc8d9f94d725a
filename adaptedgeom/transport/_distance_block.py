"""One block of a matrix of squared distances, through matrix products."""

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
    totals = np.zeros((len(xs), len(family) - offset))
    overlaps = np.zeros(totals.shape)
    for rows, others, products, scales, energies in family.cross_products(offset or None):
        values, block = nuclear_norm(products), _block(rows, others - offset)
        values *= scales[1][:, None]
        overlaps[block] += np.einsum("tij,ti->ij", values, scales[0])
        totals[block] += np.add.outer(*energies)
    if ys is None:
        totals, overlaps = np.maximum(totals, totals.T), np.maximum(overlaps, overlaps.T)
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


def _block(rows: Array, others: Array) -> tuple[slice, slice] | tuple[Array, Array]:
    """An index for these sorted rows and columns; slices, which are faster, where they serve."""
    if all(index[-1] - index[0] == len(index) - 1 for index in (rows, others)):
        return slice(rows[0], rows[-1] + 1), slice(others[0], others[-1] + 1)
    return rows[:, None], others


def _exact_costs(columns: Array, first: Array, second: Array) -> Array:
    batch = max(1, _BATCH_ENTRIES // columns[:, 0].size)
    costs = []
    for i in range(0, len(first), batch):
        pair = (transpose(columns[:, index[i : i + batch]]) for index in (second, first))
        costs.append(align(*pair)[1].sum(axis=0))
    return np.concatenate(costs)

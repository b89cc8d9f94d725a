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
    sums = np.zeros((2, len(xs), len(family) - offset))
    for rows, others, products, scales, energies in family.cross_products(offset or None):
        values, part = nuclear_norm(products), np.empty((2, len(rows), len(others)))
        values *= scales[1][:, None]
        np.add.outer(*energies, out=part[0])
        np.einsum("tij,ti->ij", values, scales[0], out=part[1])
        _add_at(sums, rows, others - offset, part)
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


def _add_at(sums: Array, rows: Array, others: Array, part: Array) -> None:
    """Add to these sorted rows and columns; through slices, which are faster, where they serve."""
    if all(index[-1] - index[0] == len(index) - 1 for index in (rows, others)):
        sums[:, rows[0] : rows[-1] + 1, others[0] : others[-1] + 1] += part
    else:
        places = (rows[:, None] * sums.shape[2] + others).ravel()
        for whole, new in zip(sums, part):
            whole.ravel()[places] += new.ravel()


def _exact_costs(columns: Array, first: Array, second: Array) -> Array:
    batch = max(1, _BATCH_ENTRIES // columns[:, 0].size)
    costs = []
    for i in range(0, len(first), batch):
        pair = (transpose(columns[:, index[i : i + batch]]) for index in (second, first))
        costs.append(align(*pair)[1].sum(axis=0))
    return np.concatenate(costs)

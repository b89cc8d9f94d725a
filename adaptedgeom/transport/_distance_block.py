"""One block of a matrix of squared distances, through matrix products."""

from itertools import groupby
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._polar import nuclear_norm
from adaptedgeom.linalg._procrustes import align
from adaptedgeom.linalg._rank import CLOSE
from adaptedgeom.processes._base import P
from adaptedgeom.processes._family import Family

_BATCH_ENTRIES = 2**19


def squared_distances(xs: list[P], ys: list[P] | None) -> Array:
    """The matrix for ``xs`` against ``ys``, or against themselves."""
    family, offset = Family(xs + (ys or [])), len(xs) if ys else 0
    result, energies = _expanded_squares(family, offset)
    if ys is None:
        result = np.maximum(result, result.T)
    limits = CLOSE * energies
    close = result <= np.add.outer(limits[: len(xs)], limits[offset:])
    rows, others = np.divmod(np.flatnonzero(close), close.shape[1])
    if ys is None:
        rows, others = rows[rows < others], others[rows < others]
    if rows.size:
        involved, pairs = np.unique(np.concatenate([rows, others + offset]), return_inverse=True)
        result[rows, others] = 0
        for chunk in Family([family.processes[k] for k in involved]).distinct_columns():
            result[rows, others] += chunk.repeats * _exact_costs(
                chunk.columns, *pairs.reshape(2, -1)
            )
    if ys is None:
        result[others, rows] = result[rows, others]
        np.fill_diagonal(result, 0)

    means = family.means.reshape(len(family), -1)
    if means.any():
        from scipy.spatial.distance import cdist

        result += cdist(means[: len(xs)], means[offset:], "sqeuclidean")
    return result


def _expanded_squares(family: Family, offset: int) -> tuple[Array, Array]:
    """Energies minus twice the overlaps, in at least one order of each pair; and the energies."""
    result = np.zeros((offset or len(family), len(family) - offset))
    by_side: dict[tuple[bytes, bytes], tuple[Array, Array]] = {}
    pieces = family.cross_products(offset or None)
    for key, same_pairs in groupby(pieces, lambda p: (p.rows.tobytes(), p.others.tobytes())):
        part: Any = None
        for piece in same_pairs:
            values = nuclear_norm(piece.products)
            values *= piece.scales[1][:, None]
            new = (*piece.energies, np.einsum("tij,ti->ij", values, -2 * piece.scales[0]))
            part = new if part is None else [a + b for a, b in zip(part, new)]
        _add_at(result, piece.rows, piece.others - offset, np.add.outer(*part[:2]) + part[2])
        so_far = by_side[key][1] if key in by_side else 0.0
        by_side[key] = np.append(piece.rows, piece.others), so_far + np.append(*part[:2])
    energies = np.zeros(len(family))
    for places, sums in by_side.values():
        energies[places] = sums
    return result, energies


def _add_at(whole: Array, rows: Array, others: Array, part: Array) -> None:
    """Add to these sorted rows and columns; through slices, which are faster, where they serve."""
    if all(index[-1] - index[0] == len(index) - 1 for index in (rows, others)):
        whole[rows[0] : rows[-1] + 1, others[0] : others[-1] + 1] += part
    else:
        np.add.at(whole.ravel(), (rows[:, None] * whole.shape[1] + others).ravel(), part.ravel())


def _exact_costs(columns: Array, first: Array, second: Array) -> Array:
    batch = max(1, _BATCH_ENTRIES // columns[:, 0].size)
    costs = []
    for i in range(0, len(first), batch):
        pair = (transpose(columns[:, index[i : i + batch]]) for index in (second, first))
        costs.append(align(*pair)[1].sum(axis=0))
    return np.concatenate(costs)

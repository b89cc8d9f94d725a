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

#: Close pairs are aligned in batches of about this many numbers, which stay in the cache.
_BATCH_ENTRIES = 2**19


def squared_distances(xs: list[P], ys: list[P] | None) -> Array:
    """Return the matrix for ``xs`` against ``ys``, or against themselves.

    Expanding the square needs only matrix products, but cancels for close pairs. Those are aligned
    and subtracted instead.
    """
    family = Family(xs + (ys or []))
    offset = len(xs) if ys else 0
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
    """Return ``|L|^2 + |M|^2 - 2 sum_t |L_t' M_t|_*`` for the pairs, and each ``|L|^2``.

    The members before ``offset`` meet those from it on. If it is zero, all meet all, and only one
    order of a pair may be filled in. The cross products come in pieces, each for some times and for
    two groups of members, and a group's energies are complete within each pair of groups.
    """
    result = np.zeros((offset or len(family), len(family) - offset))
    by_groups: dict[tuple[bytes, bytes], tuple[Array, Array]] = {}
    pieces = family.cross_products(offset or None)
    for key, same_pairs in groupby(pieces, lambda p: (p.rows.tobytes(), p.others.tobytes())):
        sums: Any = None
        for piece in same_pairs:
            norms = nuclear_norm(piece.products)
            norms *= piece.scales[1][:, None]
            terms = (*piece.energies, np.einsum("tij,ti->ij", norms, -2 * piece.scales[0]))
            sums = terms if sums is None else [a + b for a, b in zip(sums, terms)]
        row_energies, other_energies, cross_terms = sums
        squares = np.add.outer(row_energies, other_energies) + cross_terms
        _add_at(result, piece.rows, piece.others - offset, squares)
        so_far = by_groups[key][1] if key in by_groups else 0.0
        members = np.append(piece.rows, piece.others)
        by_groups[key] = members, so_far + np.append(row_energies, other_energies)
    energies = np.zeros(len(family))
    for members, totals in by_groups.values():
        energies[members] = totals
    return result, energies


def _add_at(whole: Array, rows: Array, others: Array, part: Array) -> None:
    """Add to these sorted rows and columns. Slices are far faster where they have no gaps."""
    if all(index[-1] - index[0] == len(index) - 1 for index in (rows, others)):
        whole[rows[0] : rows[-1] + 1, others[0] : others[-1] + 1] += part
    else:
        np.add.at(whole.ravel(), (rows[:, None] * whole.shape[1] + others).ravel(), part.ravel())


def _exact_costs(columns: Array, first: Array, second: Array) -> Array:
    """Return the cost of aligning each member in ``first`` to its partner in ``second``."""
    batch = max(1, _BATCH_ENTRIES // columns[:, 0].size)
    costs = []
    for i in range(0, len(first), batch):
        pair = (transpose(columns[:, index[i : i + batch]]) for index in (second, first))
        costs.append(align(*pair)[1].sum(axis=0))
    return np.concatenate(costs)

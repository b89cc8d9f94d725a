"""One block of a matrix of squared distances, through matrix products."""

import numpy as np

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._polar import nuclear_norm
from adaptedgeom.linalg._procrustes import align
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._filtered import FilteredGaussian

#: Below this share of two processes' energy, the expanded square has under ten digits left.
_CLOSE = 1e-5
_STRIP = 50
_CACHED_ENTRIES = 2**17


def squared_distances(xs: list[FilteredGaussian], ys: list[FilteredGaussian] | None) -> Array:
    """The matrix for ``xs`` against ``ys``, or against themselves."""
    processes = xs + (ys or [])
    family, offset = Family(processes), len(xs) if ys else 0
    energies, overlaps = np.zeros(len(processes)), np.zeros((len(xs), len(processes) - offset))
    for _, columns in family.columns():
        energies += _add_overlaps(columns, len(xs), offset, overlaps)
    totals = energies[: len(xs), None] + energies[offset:]
    result = totals - 2 * overlaps

    close = result <= _CLOSE * totals
    rows, others = np.nonzero(close if ys else np.triu(close, 1))
    if rows.size:
        involved, pairs = np.unique(np.concatenate([rows, others + offset]), return_inverse=True)
        result[rows, others] = 0
        for _, columns in Family([processes[k] for k in involved]).columns():
            result[rows, others] += _exact_costs(columns, *pairs.reshape(2, -1))

    means = family.means.reshape(len(processes), -1)
    if means.any():
        from scipy.spatial.distance import cdist

        result += cdist(means[: len(xs)], means[offset:], "sqeuclidean")
    if ys is None:
        result = np.triu(result, 1)
        result += result.T
    return result


def _add_overlaps(columns: Array, n_rows: int, offset: int, overlaps: Array) -> Array:
    """Add the nuclear norms of the cross products to ``overlaps``; return the energies.

    With ``offset == 0`` the lists are the same, and only the upper triangle is filled.
    """
    count, _, size, _ = columns.shape
    energies = squared_norm(columns)
    norms = np.sqrt(energies)
    units = np.divide(  # (time, noise, process, row): each entry of the products is one matrix
        columns.swapaxes(1, 2), np.where(norms > 0, norms, 1.0)[:, None, :, None], order="C"
    )
    first_rows = units.any(axis=(1, 2)).argmax(axis=1)
    for start in range(0, n_rows, _STRIP):
        rows, others = slice(start, min(start + _STRIP, n_rows)), slice(offset or start, None)
        target = overlaps[rows, 0 if offset else start :]
        batch = max(1, _CACHED_ENTRIES // (size * size * target.size))
        for t in range(0, count, batch):
            times = slice(t, t + batch)
            part = units[times, :, :, first_rows[times].min() :].swapaxes(0, 1)
            products = np.empty((size, size, part.shape[1], *target.shape))
            np.matmul(part[:, None, :, rows], transpose(part[None, :, :, others]), out=products)
            values = nuclear_norm(products)
            values *= norms[times, None, others]
            target += np.einsum("tij,ti->ij", values, norms[times, rows])
    return energies.sum(axis=0)


def _exact_costs(columns: Array, first: Array, second: Array) -> Array:
    batch = max(1, 4 * _CACHED_ENTRIES // columns[:, 0].size)
    costs = []
    for i in range(0, len(first), batch):
        pair = (transpose(columns[:, index[i : i + batch]]) for index in (second, first))
        costs.append(align(*pair)[1].sum(axis=0))
    return np.concatenate(costs)

"""The Cholesky factor of ``A A'``, found from ``A``, with a zero column for each dependent row."""

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom.linalg._rank import ROUNDING

#: A row counts as dependent when its residual on earlier rows is below this fraction of it.
DEPENDENCE_TOLERANCE = 1e-11
#: Rows shorter than this cost less to carry along than to shorten.
WORTH_SHORTENING = 128
#: Compressing piece by piece pays while there are this many rows for each column that is kept.
_ROWS_FOR_A_COLUMN = 4


def shorten(rows: Array) -> Array:
    """Reduce rows ``(..., n, q)`` to at most ``n`` columns with the same inner products, by QR."""
    return transpose(np.asarray(np.linalg.qr(transpose(rows), mode="r")))


def at_most_square(rows: Array) -> Array:
    """Shorten rows ``(..., n, q)`` if ``q`` exceeds ``n``, and otherwise return them unchanged."""
    return shorten(rows) if rows.shape[-1] > rows.shape[-2] else rows


def row_basis(rows: Array, floors: Array | None = None) -> tuple[Array, Array]:
    """Orthonormalise the rows of an ``(n, q)`` matrix in their order.

    Returns the ``(n, q)`` basis and the length of each row's residual on the earlier ones. Where
    that length is at most ``floors``, the row is dependent and its basis vector is zero.
    """
    if floors is None:
        floors = DEPENDENCE_TOLERANCE * np.linalg.norm(rows, axis=1)
    vectors, triangle = np.linalg.qr(rows.T)
    pivots = np.diagonal(triangle)
    basis = pad_to(vectors.T * np.sign(pivots)[:, None], len(rows), axis=0)
    residuals = pad_to(np.abs(pivots), len(rows))
    dependent = np.flatnonzero(residuals[: len(pivots)] <= floors[: len(pivots)])
    if dependent.size:  # QR spent a direction on the first dependent row: redo it from there
        basis[dependent[0] :] = 0
        for i in range(dependent[0], len(rows)):
            new = rows[i] - (basis[:i] @ rows[i]) @ basis[:i]
            new -= (basis[:i] @ new) @ basis[:i]
            residuals[i] = np.linalg.norm(new)
            if residuals[i] > floors[i]:
                basis[i] = new / residuals[i]
    return basis, residuals


def triangularize(root: Array) -> Array:
    """Return the lower triangular ``L`` with ``L L' = root root'``, with a zero column at each zero
    pivot.
    """
    return np.tril(root @ row_basis(root)[0].T)


def row_bases(blocks: Array, floors: Array) -> Array:
    """Return the basis of :func:`row_basis` for small matrices ``(..., n, q)``, by Gram-Schmidt."""
    bases = np.zeros(blocks.shape)
    for i in range(blocks.shape[-2]):
        new, earlier = blocks[..., i : i + 1, :], bases[..., :i, :]
        for _ in range(2 * bool(i)):
            new = new - (new @ transpose(earlier)) @ earlier
        length = np.linalg.norm(new[..., 0, :], axis=-1)
        bases[..., i, :] = (
            new[..., 0, :] / np.where(length > floors[..., i], length, np.inf)[..., None]
        )
    return bases


def fewest_columns(root: Array, tolerance: float, scales: Array | None = None) -> Array:
    """Return a root of ``root @ root.T`` without its negligible directions, by a truncated SVD.

    A direction is negligible if it is below ``tolerance`` in every row. Each row is judged against
    its scale, by default its own length, so units do not matter.
    """
    scales = np.linalg.norm(root, axis=1) if scales is None else scales
    relative = root / np.where(scales > 0, scales, 1.0)[:, None]
    relative[np.abs(relative).max(axis=1, initial=0) <= tolerance] = 0
    _, values, right = np.linalg.svd(relative, full_matrices=False)
    return scales[:, None] * (relative @ right[values > tolerance].T)


def narrowed(rows: Array) -> Array:
    """Return rows with the same inner products, at most square, and far narrower at low rank.

    The columns are compressed a piece at a time from the end, where decaying responses have the
    lowest rank, for as long as that pays.
    """
    scales = np.linalg.norm(rows, axis=1)
    stop = rows.shape[1]
    root = rows[:, :0]  # stands for the columns from stop on
    while stop and len(rows) > _ROWS_FOR_A_COLUMN * max(WORTH_SHORTENING, root.shape[1]):
        start = max(stop - WORTH_SHORTENING - root.shape[1], 0)
        root = fewest_columns(np.hstack([rows[:, start:stop], root]), ROUNDING, scales)
        stop = start
    return at_most_square(np.hstack([rows[:, :stop], root]))

"""Cross products of block columns, in the form in which nuclear norms read them."""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._triangular import WORTH_SHORTENING

#: This fraction of a cross product may be left out, since it is about its rounding error.
NEGLIGIBLE = 1e-15
#: A *strip* is a group of factors whose products with others are formed together. With this many,
#: the matrix products are efficient and their results fit the processor's cache.
STRIP = 50
#: That holds for up to this many noises. With more, a strip has fewer factors.
_MOST_NOISES_FOR_A_FULL_STRIP = 3
#: It never has fewer than this, or the loop over the strips would dominate.
_THINNEST_STRIP = 8
#: This many numbers, 1 MiB, fit the processor's cache.
_CACHED_ENTRIES = 2**17


class CrossProducts(NamedTuple):
    """One piece of the cross products: some time steps, for some pairs of factors.

    The factors at the sorted positions ``rows`` meet those at ``others``. Together the pieces cover
    each pair at each time once, in at least one of its two orders.
    """

    rows: Array
    others: Array
    #: The products of the columns scaled to norm one or less, ``(p, p, steps, rows, others)``.
    products: Array
    #: The factors that undo that scaling, ``(steps, len(rows))`` and ``(steps, len(others))``.
    scales: tuple[Array, Array]
    #: The squared norms of the columns, summed over the steps, for ``rows`` and for ``others``.
    energies: tuple[Array, Array]

    @classmethod
    def of_units(
        cls, rows: Array, others: Array, products: Array, a: Array, b: Array
    ) -> "CrossProducts":
        """Wrap the products of columns that were divided by their norms ``a`` and ``b``."""
        return cls(rows, others, products, (a, b), ((a * a).sum(axis=0), (b * b).sum(axis=0)))


def strip_height(noise_dim: int) -> int:
    """Return the number of factors in a strip."""
    if noise_dim <= _MOST_NOISES_FOR_A_FULL_STRIP:
        return STRIP
    return max(_THINNEST_STRIP, 2 * STRIP // noise_dim)


def cached_steps(noise_dim: int, n_pairs: int) -> int:
    """Return how many time steps of the products of so many pairs fit the cache."""
    return max(_CACHED_ENTRIES // (noise_dim * noise_dim * n_pairs), 1)


def sorted_by_decay(tails: Array, n_first: int | None) -> list[Array]:
    """Sort the factors by their relative ``tails`` ``(K, lags)``, the fastest to decay first.

    Return one array of positions or, given ``n_first``, one for the first factors and one for the
    others.
    """
    order = np.argsort(np.log(np.maximum(tails, NEGLIGIBLE)).sum(axis=1), kind="stable")
    return [order] if n_first is None else [order[order < n_first], order[order >= n_first]]


def unit_columns(columns: Array) -> tuple[Array, Array]:
    """Scale columns ``(n, K, p, m)`` to norm one, as ``(n, p, K, m)``, and add the norms."""
    norms = np.sqrt(squared_norm(columns))
    factors = 1 / np.where(norms > 0, norms, 1.0)[:, None, :, None]
    return np.multiply(columns.swapaxes(1, 2), factors, order="C"), norms


def products_of(a: Array, b: Array) -> Array:
    """Multiply columns ``(steps, p, rows, m)`` and ``(steps, p, others, m)`` pair by pair.

    The result is ``(p, p, steps, rows, others)``, with one matrix product for each of the ``p**2``
    entries and each step.
    """
    count, size, n_rows, length = a.shape
    if count == 1 and length > WORTH_SHORTENING:
        # For long columns, one large product is worth the transposition of its result.
        product = a.reshape(-1, length) @ b.reshape(-1, length).T
        return product.reshape(size, 1, n_rows, size, -1).transpose(0, 3, 1, 2, 4).copy()
    products = np.empty((size, size, count, n_rows, b.shape[2]))
    multiply = np.multiply if length == 1 else np.matmul
    multiply(a.swapaxes(0, 1)[:, None], transpose(b.swapaxes(0, 1))[None], out=products)
    return products

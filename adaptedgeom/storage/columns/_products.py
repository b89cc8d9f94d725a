"""Cross products of block columns, in the form in which nuclear norms read them."""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._triangular import WORTH_SHORTENING

#: The share of a cross product that may be left out, which is about its rounding.
NEGLIGIBLE = 1e-15
#: The factors in a strip, for up to three noises. With more, as many noises, but some factors.
STRIP, _FEW_NOISES, _THINNEST_STRIP = 50, 3, 8
#: The products that fit the processor's cache.
_CACHED_ENTRIES = 2**17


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


def strip_height(noise_dim: int) -> int:
    """The factors whose products with the others are formed together."""
    return STRIP if noise_dim <= _FEW_NOISES else max(_THINNEST_STRIP, 2 * STRIP // noise_dim)


def cached_steps(noise_dim: int, n_pairs: int) -> int:
    """How many time steps of the products of these pairs fit the cache."""
    return max(_CACHED_ENTRIES // (noise_dim * noise_dim * n_pairs), 1)


def by_fading(tails: Array, n_first: int | None) -> list[Array]:
    """The places of all factors, or of each of the two sides, those that forget fastest first."""
    order = np.argsort(np.log(np.maximum(tails, NEGLIGIBLE)).sum(axis=1), kind="stable")
    return [order] if n_first is None else [order[order < n_first], order[order >= n_first]]


def unit_columns(columns: Array) -> tuple[Array, Array]:
    """Columns of norm one with axes (time, noise, factor, row), and the norms (time, factor)."""
    norms = np.sqrt(squared_norm(columns))
    factors = 1 / np.where(norms > 0, norms, 1.0)[:, None, :, None]
    return np.multiply(columns.swapaxes(1, 2), factors, order="C"), norms


def products_of(a: Array, b: Array) -> Array:
    """Of ``(steps, p, factors, m)``. Each entry of the cross products is one matrix product."""
    count, size, n_rows, length = a.shape
    if (
        count == 1 and length > WORTH_SHORTENING
    ):  # long rows: one large product is worth a transposition
        product = a.reshape(-1, length) @ b.reshape(-1, length).T
        return product.reshape(size, 1, n_rows, size, -1).transpose(0, 3, 1, 2, 4).copy()
    products = np.empty((size, size, count, n_rows, b.shape[2]))
    multiply = np.multiply if length == 1 else np.matmul
    multiply(a.swapaxes(0, 1)[:, None], transpose(b.swapaxes(0, 1))[None], out=products)
    return products

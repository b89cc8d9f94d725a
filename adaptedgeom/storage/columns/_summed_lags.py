"""Cross products of time-invariant factors with constant loadings.

Each step back in time adds one lag's product to the last step's. Once those additions are small,
the earlier steps hardly differ, and their average stands for them all.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._limits import check_overflow
from adaptedgeom.storage.columns._products import (
    NEGLIGIBLE,
    CrossProducts,
    by_fading,
    cached_steps,
    products_of,
    strip_height,
    unit_columns,
)
from adaptedgeom.storage.columns._time_invariant import TimeInvariant

#: The steps that are averaged differ by at most this share of a pair's energy, all together. A norm
#: of the average errs by the square of that, and by this much only where the product is singular.
_HARDLY_DIFFERENT = 1e-10
#: Below this many pairs, NumPy's cumsum beats a loop over the steps.
_FEW_PAIRS = 256


def by_summing_lags(invariant: TimeInvariant, n_first: int | None) -> Iterator[CrossProducts]:
    """Models are sorted by how fast they forget, and each pair of strips stops where it may."""
    [units], [norms] = unit_columns(check_overflow(invariant.responses(NEGLIGIBLE))[None])
    size, count, _ = units.shape
    by_lag = units.reshape(size, count, -1, invariant.state_dim)
    energies = np.einsum("pkld,pkld->kl", by_lag, by_lag)
    tails = np.sqrt(np.cumsum(energies[:, ::-1], axis=1)[:, ::-1])
    n_steps = invariant.n_times - np.arange(by_lag.shape[2])  # in which each lag occurs
    totals, height = norms**2 * (energies @ n_steps), strip_height(size)
    sides = [
        [np.sort(side[start : start + height]) for start in range(0, len(side), height)]
        for side in by_fading(tails, n_first)
    ]
    lags = [
        [np.ascontiguousarray(by_lag[:, k].transpose(2, 0, 1, 3)) for k in side] for side in sides
    ]
    for i, rows in enumerate(sides[0]):
        for j in range(i if n_first is None else 0, len(sides[-1])):
            others, sums = sides[-1][j], (totals[rows], totals[sides[-1][j]])
            changes = tails[rows].max(axis=0) * tails[others].max(axis=0)
            spreads = np.cumsum(changes[::-1])[::-1]
            n_apart = int(np.count_nonzero(spreads[1:] > _HARDLY_DIFFERENT * invariant.n_times))
            for products, repeats in _steps(lags[0][i], lags[-1][j], n_apart, n_steps):
                scales = repeats * norms[rows], np.tile(norms[others], (products.shape[2], 1))
                yield CrossProducts(rows, others, products, scales, sums)
                sums = 0 * sums[0], 0 * sums[1]  # the first piece carries all the energy


def _steps(a: Array, b: Array, n_apart: int, n_steps: Array) -> Iterator[tuple[Array, Array]]:
    """The products of the last ``n_apart`` steps, then the others' average; and their counts."""
    size, batch = a.shape[1], cached_steps(a.shape[1], a.shape[2] * b.shape[2])
    carried: Any = 0.0
    for start in range(0, n_apart, batch):
        lags = slice(start, min(start + batch, n_apart))
        products = products_of(a[lags], b[lags])
        if products[0, 0, 0].size < _FEW_PAIRS:
            products[:, :, 0] += carried
            carried = np.cumsum(products, axis=2, out=products)[:, :, -1]
        else:
            for step in products.transpose(2, 0, 1, 3, 4):
                carried = np.add(step, carried, out=step)
        yield products, np.ones((products.shape[2], 1))
    shares = n_steps[n_apart:, None, None, None] / n_steps[n_apart]
    a, b = (
        x.transpose(1, 2, 0, 3).reshape(1, size, x.shape[2], -1)
        for x in (shares * a[n_apart:], b[n_apart:])
    )
    average = products_of(a, b)
    average[:, :, 0] += carried
    yield average, n_steps[n_apart, None, None]

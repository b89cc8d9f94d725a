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
    cached_steps,
    products_of,
    sorted_by_decay,
    strip_height,
    unit_columns,
)
from adaptedgeom.storage.columns._time_invariant import TimeInvariant

#: The steps that are averaged differ in all by at most this fraction of a pair's energy. A nuclear
#: norm of the average errs by the square of that, and by this much only for a singular product.
_AVERAGING_TOLERANCE = 1e-10
#: Below this many pairs, NumPy's cumsum beats a loop over the steps.
_MOST_PAIRS_FOR_CUMSUM = 256


def from_summed_lags(invariant: TimeInvariant, n_first: int | None) -> Iterator[CrossProducts]:
    """Yield the cross products of the first ``n_first`` with the others, or of all with all.

    The models are sorted by how fast they decay and cut into strips. Each pair of strips then keeps
    only as many of the last steps apart as it needs.
    """
    [units], [norms] = unit_columns(check_overflow(invariant.responses(NEGLIGIBLE))[None])
    noise_dim, count, _ = units.shape
    by_lag = units.reshape(noise_dim, count, -1, invariant.state_dim)
    energies = np.einsum("pkld,pkld->kl", by_lag, by_lag)
    tails = np.sqrt(np.cumsum(energies[:, ::-1], axis=1)[:, ::-1])
    # Lag l lies within the horizon in T - l block columns.
    occurrences = invariant.n_times - np.arange(by_lag.shape[2])
    total_energies = norms**2 * (energies @ occurrences)

    height = strip_height(noise_dim)
    sides = [
        [np.sort(side[start : start + height]) for start in range(0, len(side), height)]
        for side in sorted_by_decay(tails, n_first)
    ]
    lags = [
        [np.ascontiguousarray(by_lag[:, k].transpose(2, 0, 1, 3)) for k in side] for side in sides
    ]
    for i, rows in enumerate(sides[0]):
        for j in range(i if n_first is None else 0, len(sides[-1])):
            others = sides[-1][j]
            n_apart = _steps_to_keep_apart(tails[rows], tails[others], invariant.n_times)
            sums = (total_energies[rows], total_energies[others])
            for products, repeats in _partial_sums(lags[0][i], lags[-1][j], n_apart, occurrences):
                scales = repeats * norms[rows], np.tile(norms[others], (products.shape[2], 1))
                yield CrossProducts(rows, others, products, scales, sums)
                sums = 0 * sums[0], 0 * sums[1]  # The first piece carries all the energy.


def _steps_to_keep_apart(tails: Array, other_tails: Array, n_times: int) -> int:
    """Return how many of the last steps differ too much from the earlier ones to be averaged.

    The tails ``(models, lags)`` are the norms of two strips' unit responses from each lag on. By
    Cauchy and Schwarz, their product bounds what those lags can still add to a cross product.
    """
    remainders = tails.max(axis=0) * other_tails.max(axis=0)
    total_errors = np.cumsum(remainders[::-1])[::-1]
    return int(np.count_nonzero(total_errors[1:] > _AVERAGING_TOLERANCE * n_times))


def _partial_sums(
    a: Array, b: Array, n_apart: int, occurrences: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield the cross products of the last ``n_apart`` steps, and then the average of the others.

    ``a`` and ``b`` are responses ``(lags, p, models, d)``. Each batch ``(p, p, steps, a's, b's)``
    comes with the number of times that each of its steps stands for, ``(steps, 1)``.
    """
    noise_dim = a.shape[1]
    batch = cached_steps(noise_dim, a.shape[2] * b.shape[2])
    carried: Any = 0.0
    for start in range(0, n_apart, batch):
        lags = slice(start, min(start + batch, n_apart))
        products = products_of(a[lags], b[lags])
        if products[0, 0, 0].size < _MOST_PAIRS_FOR_CUMSUM:
            products[:, :, 0] += carried
            carried = np.cumsum(products, axis=2, out=products)[:, :, -1]
        else:
            for step in products.transpose(2, 0, 1, 3, 4):
                carried = np.add(step, carried, out=step)
        yield products, np.ones((products.shape[2], 1))

    # In the average, a later lag is weighted by the fraction of the remaining steps that have it.
    weights = occurrences[n_apart:, None, None, None] / occurrences[n_apart]
    a, b = (
        x.transpose(1, 2, 0, 3).reshape(1, noise_dim, x.shape[2], -1)
        for x in (weights * a[n_apart:], b[n_apart:])
    )
    average = products_of(a, b)
    average[:, :, 0] += carried
    yield average, occurrences[n_apart, None, None]

"""The null distribution and the p-value of a test by random permutations or random signs."""

from collections.abc import Callable

import numpy as np

from adaptedgeom._arrays import Array

#: A batch of permutations works on about this many numbers, which is 8 MiB.
_BATCH_ENTRIES = 2**20
#: Ratios that differ by this fraction are a tie, which rounding must not break. It is far above
#: their rounding errors, and far below any gap that changes a p-value.
_TIE_OF_RATIOS = 1e-9


def random_orders(count: int, size: int, rng: "np.random.Generator") -> Array:
    """Return ``count`` permutations of ``size`` items."""
    return rng.permuted(np.tile(np.arange(size), (count, 1)), axis=1)


def random_signs(count: int, size: int, rng: "np.random.Generator") -> Array:
    """Return ``count`` rows of ``size`` independent signs, which are Rademacher's multipliers."""
    return np.where(rng.random((count, size)) < 0.5, -1.0, 1.0)


def least_pvalue_of_signs(size: int) -> float:
    """Return the chance that ``size`` random signs all agree, which reproduces the statistic."""
    return 0.5 ** (size - 1)


def null_distribution(
    statistics_of: Callable[[Array], Array],
    size: int,
    n_resamples: int,
    rng: "np.random.Generator",
    *,
    entries_each: int,
    draw: Callable[[int, int, "np.random.Generator"], Array] = random_orders,
) -> Array:
    """Return a statistic under random permutations or signs of ``size`` items, ``(n_resamples,)``.

    ``statistics_of`` maps a batch ``(b, size)`` from ``draw`` to its statistics ``(b,)``, and needs
    about ``entries_each`` numbers for each. The result does not depend on the size of the batches.
    """
    batch = max(1, _BATCH_ENTRIES // entries_each)
    counts = [min(batch, n_resamples - start) for start in range(0, n_resamples, batch)]
    return np.concatenate([statistics_of(draw(count, size, rng)) for count in counts])


def pvalue(statistic: float, null: Array, tolerance: float | None = None) -> float:
    """Return the fraction of the resamples, the observed one included, that are at least as large.

    Statistics within the ``tolerance`` are a tie. Only the caller knows the rounding of one that
    has units. The default is for a ratio, which is about 1 where there is no effect.
    """
    if tolerance is None:
        tolerance = _TIE_OF_RATIOS * max(abs(statistic), 1)
    return (1 + int(np.count_nonzero(null >= statistic - tolerance))) / (1 + len(null))

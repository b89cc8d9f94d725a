"""The null distribution and the p-value of a permutation test."""

from collections.abc import Callable

import numpy as np

from adaptedgeom._arrays import Array

#: A batch of permutations works on about this many numbers, which is 8 MiB.
_BATCH_ENTRIES = 2**20
#: Statistics that differ by this fraction of their typical size are a tie, which rounding must not
#: break. It is far above their rounding errors, and far below any gap that changes a p-value.
_TIE_TOLERANCE = 1e-9


def null_distribution(
    statistics_of: Callable[[Array], Array],
    size: int,
    n_resamples: int,
    rng: "np.random.Generator",
    *,
    entries_each: int,
    block: int | None = None,
) -> Array:
    """Return a statistic under random permutations of ``size`` items, ``(n_resamples,)``.

    ``statistics_of`` maps a batch of permutations ``(b, size)`` to their statistics ``(b,)``, and
    needs about ``entries_each`` numbers for each. With ``block``, runs of that many neighbours move
    together. The result does not depend on the size of the batches.
    """
    batch = max(1, _BATCH_ENTRIES // entries_each)
    counts = [min(batch, n_resamples - start) for start in range(0, n_resamples, batch)]
    return np.concatenate([statistics_of(_draw(count, size, block, rng)) for count in counts])


def pvalue(statistic: float, null: Array) -> float:
    """Return the fraction of the resamples, the observed one included, that are at least as large.

    A statistic of zero has no size, so the null distribution also sets the scale of ties.
    """
    tolerance = _TIE_TOLERANCE * max(abs(statistic), float(np.median(np.abs(null))))
    return (1 + int(np.count_nonzero(null >= statistic - tolerance))) / (1 + len(null))


def _draw(count: int, size: int, block: int | None, rng: "np.random.Generator") -> Array:
    items = np.arange(size)
    if block is None:
        return rng.permuted(np.tile(items, (count, 1)), axis=1)
    # Sorting by one random number for each block keeps the order within the blocks.
    blocks = items // block
    return np.argsort(rng.random((count, blocks[-1] + 1))[:, blocks], axis=1, kind="stable")

"""The restricted problem of scalar inputs, solved exactly by trying every choice of signs."""

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.solvers._problems import Ascent, LocalProblems

#: Half a million sums take about as long as the local search.
MOST_INPUTS = 20
#: About this many gains are formed at once, which keeps them in the processor's cache.
_BATCH_ENTRIES = 2**18


def can_enumerate(problems: LocalProblems, rank: int) -> bool:
    """Whether :func:`enumerate_signs` applies."""
    return problems.block_size == rank == 1 and problems.n_inputs <= MOST_INPUTS


def enumerate_signs(problems: LocalProblems) -> Ascent:
    """Split the inputs in halves, so that all ``2^(K-1)`` gains are one matrix product."""
    count, n_inputs = len(problems), problems.n_inputs
    half = (n_inputs + 1) // 2
    left, right = _all_signs(half)[::2], _all_signs(n_inputs - half)  # the first sign is free
    signs = np.empty((count, n_inputs))
    batch = max(1, _BATCH_ENTRIES >> n_inputs)
    for start in range(0, count, batch):
        rows = problems.rows[start : start + batch]
        gram = rows @ transpose(rows)
        gains = (left @ (2 * gram[:, :half, half:])) @ right.T
        gains += ((left @ gram[:, :half, :half]) * left).sum(axis=-1)[:, :, None]
        gains += ((right @ gram[:, half:, half:]) * right).sum(axis=-1)[:, None, :]
        i, j = np.divmod(gains.reshape(len(rows), -1).argmax(axis=1), len(right))
        signs[start : start + batch] = np.hstack([left[i], right[j]])
    alignments = signs[:, :, None, None]
    return Ascent(
        alignments,
        problems.average(alignments),
        np.zeros(count),
        np.ones(count, dtype=int),
        np.zeros(count),
    )


def _all_signs(length: int) -> Array:
    """Return all vectors of signs, ``(2^length, length)``, with the first sign alternating."""
    return 1.0 - 2 * (np.arange(2**length)[:, None] >> np.arange(length) & 1)

"""Cross products of many small stationary models, from their impulse responses written out.

The cross product of two responses is a sum over the lags. By Cauchy and Schwarz, the lags from some
point on add at most the product of the norms of the two tails. So the models are sorted by how fast
they decay and cut into strips, and each pair of strips sums only the lags that matter to it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from adaptedgeom._arrays import Array, squared_norm
from adaptedgeom.linalg._rank import TINY
from adaptedgeom.storage._stationary import Responses, StationaryStorage
from adaptedgeom.storage.columns._column_products import from_columns
from adaptedgeom.storage.columns._columns import column_chunks
from adaptedgeom.storage.columns._products import NEGLIGIBLE, STRIP, CrossProducts, sorted_by_decay
from adaptedgeom.systems._responses import BLOCK

#: The alternative is a root of the joint Gramian, whose cost grows with the number of models.
#: Writing lags out is cheaper up to this many lags for each model.
_LAGS_PER_MODEL = 64
#: At most this many numbers of impulse responses are written out, which is 128 MiB.
_MOST_ENTRIES = 2**24
#: Lags that add less than this fraction of a cross product are multiplied in float32. Their error
#: is then no larger than the rounding of the whole sum.
_SINGLE_PRECISION_FRACTION = 1e-8


def from_responses(
    storages: Sequence[StationaryStorage], n_first: int | None
) -> Iterator[CrossProducts]:
    """Yield the cross products of the first ``n_first`` with the others, or of all with all."""
    responses = Responses(storages)
    tails = _relative_tails(responses)

    # There is one side if all meet all, and otherwise there are two, which meet each other.
    sides = sorted_by_decay(tails, n_first)
    strips: list[list[_Strip]] = []
    for side, opposite in zip(sides, sides[::-1]):
        slowest = tails[opposite].max(axis=0)
        groups = map(np.sort, np.split(side, _strip_starts(len(side))))
        strips.append([_Strip(storages, responses, index, tails, slowest) for index in groups])

    for i, a in enumerate(strips[0]):
        for b in strips[-1][i if n_first is None else 0 :]:
            if a.tails[-1] * b.tails[-1] <= NEGLIGIBLE:
                yield a.cross_products(b)
            # Otherwise both decay so slowly that the lags written out are too few.
            elif a is b:
                yield from from_columns(storages, a.index, None)
            else:
                yield from from_columns(storages, np.append(a.index, b.index), len(a.index))


def _relative_tails(responses: Responses) -> Array:
    """Bound the fraction of each response's norm that lies in or after each block, ``(K, blocks)``.

    The blocks double until the last tails are negligible, or too many would have to be written out.
    """
    entries_per_block = responses.count * responses.noise_dim * BLOCK * responses.state_dim
    most_blocks = min(
        _MOST_ENTRIES // entries_per_block, _LAGS_PER_MODEL * responses.count // BLOCK
    )
    norms = np.maximum(responses.norms(), TINY)[:, None]
    n_blocks = 2
    while True:
        tails = responses.tails(n_blocks) / norms
        if tails[:, -1].max() ** 2 <= NEGLIGIBLE or 2 * n_blocks > most_blocks:
            return tails
        n_blocks *= 2


def _strip_starts(count: int) -> list[int]:
    """Return where the strips after the first begin.

    Among many models, the few slowest get a strip to themselves, so that they delay no others.
    """
    if count <= 2 * STRIP:
        return list(range(STRIP, count, STRIP))
    last = count - STRIP // 4
    return [*range(STRIP, last, STRIP), last]


class _Strip:
    """The responses of the models at the sorted positions ``index``, scaled to norm one.

    ``tails`` ``(K, blocks)`` are the relative tails of all models, and ``slowest`` ``(blocks,)`` is
    the largest among those that the strip will meet. They decide how many lags are written out.
    """

    def __init__(
        self,
        storages: Sequence[StationaryStorage],
        responses: Responses,
        index: Array,
        tails: Array,
        slowest: Array,
    ) -> None:
        self.index = index
        #: The largest relative tail of the strip's models, ``(blocks,)``.
        self.tails = tails[index].max(axis=0)
        self._noise_dim = responses.noise_dim
        self._block_width = BLOCK * responses.state_dim

        # The strip also meets itself, in that its norms must be exact.
        remainders = self.tails * np.maximum(self.tails, slowest)
        n_blocks = max(int(np.count_nonzero(remainders > NEGLIGIBLE)), 1)
        head = responses.head(n_blocks * BLOCK, index)
        columns = head[None]
        if self.tails[-1] ** 2 > NEGLIGIBLE:  # The lags written out miss part of the norm.
            [(_, columns)] = column_chunks([storages[k] for k in index])
        self.norms = np.sqrt(squared_norm(columns))
        head *= 1 / np.where(self.norms > 0, self.norms, 1.0)[0, :, None, None]

        # Both copies have a row for each model and noise. That in float64 has only the early lags.
        rows = head.reshape(-1, head.shape[-1])
        self.double = rows[:, : self._width(remainders, _SINGLE_PRECISION_FRACTION)].copy()
        self.single = rows.astype(np.float32)

    def cross_products(self, other: "_Strip") -> CrossProducts:
        """Multiply the early lags in float64 and the later ones in float32, and skip the rest."""
        remainders = self.tails * other.tails
        middle = self._width(remainders, _SINGLE_PRECISION_FRACTION)
        stop = self._width(remainders, NEGLIGIBLE)
        product = self.double[:, :middle] @ other.double[:, :middle].T
        product += self.single[:, middle:stop] @ other.single[:, middle:stop].T
        shape = (1, len(self.index), self._noise_dim, len(other.index), self._noise_dim)
        products = product.reshape(shape).transpose(2, 4, 0, 1, 3).copy()
        return CrossProducts.of_units(self.index, other.index, products, self.norms, other.norms)

    def _width(self, remainders: Array, fraction: float) -> int:
        """Return the number of columns after which at most ``fraction`` of a product remains."""
        return self._block_width * int(np.count_nonzero(remainders > fraction))

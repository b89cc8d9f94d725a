"""Infinite impulse responses as finite rows with the same inner products.

The first lags are written out. What follows them is either below rounding, or is replaced through a
square root of the observability Gramian of all systems together, which Smith's doubling finds in
logarithmically many steps. Nothing is squared, so differences between responses keep their digits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._limits import check_memory
from adaptedgeom.linalg._rank import NEGLIGIBLE_TAIL, SUM_ROUNDING
from adaptedgeom.linalg._triangular import WORTH_SHORTENING, at_most_square, fewest_columns, shorten
from adaptedgeom.systems._responses import BLOCK_LEVELS, ExplicitResponse, Systems

#: Up to this many states, a square root of their Gramian is always cheap, even at full rank.
_MOST_STATES_FOR_A_CHEAP_ROOT = 48
#: A larger root costs the cube of its states. It pays once the lags that were written out have this
#: many entries for each state.
_ENTRIES_PER_STATE = 4


def short_responses(
    batches: Sequence[Systems | ExplicitResponse],
    weights: Sequence[Array] | None = None,
    budget: float = 0.0,
) -> tuple[list[Array], list[Array]]:
    """Return rows ``(k, p, m)`` for each batch, and bounds ``(k,)`` on the norm that they lose.

    The rows have the inner products of the whole responses, within and across batches. Without
    ``weights`` nothing is lost. With them, all responses may instead be truncated at one lag, where
    the weighted sum of their squared losses is within the ``budget``.
    """
    cut = _find_cut(batches, weights, budget)
    n_rows = sum(batch.shape[0] * batch.shape[1] for batch in batches)
    shape = (n_rows, 2 * cut.block * batches[0].shape[-1])
    check_memory("the impulse responses", shape, "Use fewer models at a time")
    rows = [batch.head(cut.block) for batch in batches]
    if not cut.keeps_tails:
        return rows, cut.tails

    # The tails of the systems are appended in compressed form, so they lose nothing.
    systems = {i: batch for i, batch in enumerate(batches) if isinstance(batch, Systems)}
    losses = [np.zeros(len(tail)) if i in systems else tail for i, tail in enumerate(cut.tails)]
    if any(cut.significant[i].any() for i in systems):
        gramian_root = _GramianRoot(list(systems.values()), [cut.significant[i] for i in systems])
        for i, tail_rows in zip(systems, gramian_root.rows(cut.block)):
            rows[i] = np.concatenate([rows[i], tail_rows], axis=-1)
        length = max(part.shape[-1] for part in rows)
        rows = [pad_to(part, length) for part in rows]
    return rows, losses


class _Cut(NamedTuple):
    """The block of lags from which on the responses are no longer written out."""

    block: int
    #: Whether the tails are kept, as a root of their Gramian. That takes few remaining states.
    keeps_tails: bool
    #: For each batch, bounds ``(k,)`` on the norms of the tails.
    tails: list[Array]
    #: For each batch, a mask ``(k,)`` of the tails that are above rounding.
    significant: list[Array]


def _find_cut(
    batches: Sequence[Systems | ExplicitResponse], weights: Sequence[Array] | None, budget: float
) -> _Cut:
    """Find the first block at which a Gramian's root is affordable, or the tails fit the budget."""
    entries_per_block = batches[0].shape[-1]
    n_blocks = 2
    while True:
        tails = [batch.tails(n_blocks) for batch in batches]
        masks = [batch.significant(n_blocks) for batch in batches]
        n_states = np.sum([b.states_in_use(mask) for b, mask in zip(batches, masks)], axis=0)
        affordable = np.arange(n_blocks) * entries_per_block / _ENTRIES_PER_STATE
        keeps_tails = n_states <= np.maximum(affordable, _MOST_STATES_FOR_A_CHEAP_ROOT)
        can_stop = keeps_tails
        if weights is not None:
            can_stop = keeps_tails | (sum(w @ tail**2 for w, tail in zip(weights, tails)) <= budget)
        if can_stop.any():
            break
        n_blocks *= 2
    block = max(int(can_stop.argmax()), 1)
    return _Cut(
        block,
        bool(keeps_tails[block]),
        [tail[:, block] for tail in tails],
        [mask[:, block] for mask in masks],
    )


class _GramianRoot:
    """A root of the joint observability Gramian of the systems whose tails are ``significant``.

    The root has one row for each state of those systems. Its rows have the inner products of the
    responses to the states, so a loading times the root stands for that loading's response.
    """

    def __init__(self, batches: Sequence[Systems], significant: list[Array]) -> None:
        self._batches = batches
        self._significant = significant
        #: For each batch, the indices of the systems that take part.
        self._used = [np.unique(batch.which[mask]) for batch, mask in zip(batches, significant)]
        pairs = list(zip(batches, self._used))
        self._scales = np.concatenate([batch.state_norms[index].ravel() for batch, index in pairs])
        self._ends = np.cumsum([len(index) * batch.size for batch, index in pairs])
        self._first_block = np.vstack([b.outputs[i].reshape(-1, b.shape[-1]) for b, i in pairs])

    def rows(self, block: int) -> list[Array]:
        """Return rows ``(k, p, m)`` for each batch that stand for its lags from ``block`` on."""
        # Delaying the root, and not the loadings, lets the fast modes decay, which lowers its rank.
        root = self._first_block
        for bit in range(block.bit_length()):
            if block >> bit & 1:
                root = self._delayed(root, BLOCK_LEVELS + bit)
        root = self._doubled(root)
        result = []
        for batch, index, mask, part in zip(
            self._batches, self._used, self._significant, self._split(root)
        ):
            rows = np.zeros((*batch.shape[:2], root.shape[1]))
            part = part if len(part) == 1 else part[np.searchsorted(index, batch.which[mask])]
            rows[mask] = batch.start(0)[mask] @ part
            result.append(rows)
        return result

    def _doubled(self, root: Array) -> Array:
        """Extend the root of one block of lags to all later lags, by doubling their number."""
        # A chain of delays may show nothing for as many lags as it has states.
        longest_delay = max(batch.size for batch in self._batches)
        for level in range(BLOCK_LEVELS, max(len(batch.powers) for batch in self._batches)):
            later = self._delayed(root, level)
            sizes = np.abs(later).max(axis=1, initial=0) * 2 ** (level / 2)
            if 2**level >= longest_delay and (sizes <= NEGLIGIBLE_TAIL * self._scales).all():
                break
            root = np.hstack([root, later])
            if len(root) > _MOST_STATES_FOR_A_CHEAP_ROOT:
                root = fewest_columns(root, SUM_ROUNDING, self._scales)
            elif root.shape[1] > WORTH_SHORTENING:
                root = shorten(root)
        return at_most_square(root)

    def _delayed(self, root: Array, level: int) -> Array:
        """Return the root of the lags that come ``2 ** level`` later."""
        parts = [
            (batch.powers[level][index] @ part if level < len(batch.powers) else 0 * part)
            for batch, index, part in zip(self._batches, self._used, self._split(root))
        ]
        return np.vstack([part.reshape(len(part) * part.shape[1], root.shape[1]) for part in parts])

    def _split(self, root: Array) -> list[Array]:
        """Return each batch's rows of the root, as ``(systems, n, m)``."""
        parts = zip(self._batches, self._used, np.split(root, self._ends[:-1]))
        return [part.reshape(len(index), batch.size, root.shape[1]) for batch, index, part in parts]

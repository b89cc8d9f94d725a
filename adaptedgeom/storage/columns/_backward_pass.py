"""Short columns with the cross products of state-space factors, in one pass back in time.

The rows of a block column that lie beyond a block of time depend on the state at the block's end
through a tall matrix. Replacing that *tail* by the triangle of its QR decomposition keeps all
cross products, and makes the cost linear in the horizon. This is the square-root form of the
observability Gramian's recursion, so differences between columns keep their digits.

A large state has many directions that only rounding tells apart, as in an average of similar
models. Dropping them keeps the tail, and so the columns, far shorter than the state.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._rank import SUM_ROUNDING
from adaptedgeom.linalg._triangular import fewest_columns, shorten
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage.columns._groups import Group, group_terms

#: A block of time has at least this many rows, to be worth a call of BLAS.
FEWEST_ROWS = 16
#: Up to this many states, a QR decomposition shortens a tail; beyond, an SVD finds its lower rank.
SMALL_STATE = 64


def backward_pass(
    storages: Sequence[StateSpaceStorage], noise_dim: int, entries: int
) -> Iterator[tuple[int, Array]]:
    """Yield ``(start, columns)``, latest first, with about ``entries`` numbers in each."""
    groups = group_terms(storages, noise_dim)
    n_states, state_dim, stop = groups[-1].states.stop, storages[0].state_dim, storages[0].n_times
    width = sum(len(group.systems) * max(noise_dim, group.size) for group in groups)
    small, height = n_states <= SMALL_STATE, stop * state_dim
    block = _block_length(n_states, state_dim, stop)
    # A tail is shortened once it has doubled, unless the whole column is hardly longer than that.
    tail, room = np.zeros((n_states, 0)), 2 * min(n_states, SMALL_STATE)
    while stop:
        if tail.shape[1] > room and height > 2 * room:
            tail = shorten(tail) if small else fewest_columns(check_overflow(tail), SUM_ROUNDING)
            room = max(room, 2 * tail.shape[1])
        # A small state's tail is square by the next block, so several blocks fit in one chunk.
        tail_rows = max(tail.shape[1], min(n_states, height)) if small else tail.shape[1]
        steps = min(stop, max(1, entries // (width * (block * state_dim + tail_rows))))
        n_blocks, length = max(1, steps // block) if small else 1, min(block, steps)
        stop -= n_blocks * length
        with np.errstate(over="ignore", invalid="ignore"):
            responses = [group.respond(stop, n_blocks, length) for group in groups]
            tails, tail = _carry(groups, [first for _, first in responses], tail, n_blocks)
            columns = _assemble(groups, [noise for noise, _ in responses], tails, len(storages))
        yield stop, check_overflow(columns)


def _block_length(n_states: int, state_dim: int, n_times: int) -> int:
    """The times whose rows are about as many as the tail's; all of them if they are hardly more."""
    length = -(-max(FEWEST_ROWS, min(n_states, SMALL_STATE)) // state_dim)
    return n_times if n_times <= 2 * length else length


def _carry(
    groups: list[Group], responses: list[Array], tail: Array, n_blocks: int
) -> tuple[Array, Array]:
    """The transposed tail after each block, and the one before them all."""
    n_states, tails = len(tail), []
    for block in reversed(range(n_blocks)):
        if n_blocks > 1 and tail.shape[1] > n_states:
            tail = shorten(tail)
        tails.append(pad_to(tail, n_states) if n_blocks > 1 else tail)
        parts = []
        for group, by_block in zip(groups, responses):
            response, size = by_block[:, block % by_block.shape[1]], group.size
            later = response[..., -size:] @ group.rows_of(tail)
            part = np.concatenate([response[..., :-size], later], axis=-1)
            parts.append(part.reshape(-1, part.shape[-1]))
        tail = np.concatenate(parts)
    return np.array(tails[::-1]), tail


def _assemble(groups: list[Group], responses: list[Array], tails: Array, n_inputs: int) -> Array:
    _, _, length, noise_dim, rows = responses[0].shape
    rows -= groups[0].size
    columns = np.zeros((len(tails), length, n_inputs, noise_dim, rows + tails.shape[-1]))
    for group, response in zip(groups, responses):
        group.add_terms(response[..., :rows], columns[..., :rows])
        if tails.size:
            later = group.rows_of(tails).swapaxes(0, 1)
            group.add_by_owner(response[..., rows:], later, columns[..., rows:])
    return columns.reshape(-1, *columns.shape[2:])

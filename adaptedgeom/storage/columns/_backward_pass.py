"""Short columns with the cross products of state-space factors, in one pass back in time.

The rows of a block column that lie beyond a block of time depend on the state at the block's end
through a tall observability matrix. Any square root of its Gramian gives the same cross products.
Keeping such a *root* ``(n, m)`` narrow, by QR decompositions, makes the cost linear in the horizon.
This is the square-root form of the Gramian's recursion, so differences between columns keep their
digits.

A large state has many directions that only rounding tells apart, as in an average of similar
models. Dropping them keeps the root, and so the columns, far smaller than the state.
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
FEWEST_BLOCK_ROWS = 16
#: Up to this many states, a QR decomposition makes a root square. Beyond, an SVD is worth its cost,
#: because it finds the root's lower rank.
MOST_STATES_FOR_QR = 64


def backward_pass(
    storages: Sequence[StateSpaceStorage], noise_dim: int, entries: int
) -> Iterator[tuple[int, Array]]:
    """Yield each chunk's first time and its columns ``(n, K, p, m)``, the latest chunk first.

    A chunk has about ``entries`` numbers.
    """
    groups = group_terms(storages, noise_dim)
    n_states = groups[-1].states.stop
    state_dim = storages[0].state_dim
    stop = storages[0].n_times
    path_size = stop * state_dim
    rows_per_step = sum(len(group.systems) * max(noise_dim, group.size) for group in groups)
    by_qr = n_states <= MOST_STATES_FOR_QR
    block = _block_length(n_states, state_dim, stop)
    root = np.zeros((n_states, 0))
    width_limit = 2 * min(n_states, MOST_STATES_FOR_QR)
    while stop:
        # The root is compressed once it has doubled, unless the whole path is hardly longer.
        if root.shape[1] > width_limit and path_size > 2 * width_limit:
            root = shorten(root) if by_qr else fewest_columns(check_overflow(root), SUM_ROUNDING)
            width_limit = max(width_limit, 2 * root.shape[1])

        # With QR, the root is square by the next block, so several blocks can share one chunk.
        width = max(root.shape[1], min(n_states, path_size)) if by_qr else root.shape[1]
        steps = min(stop, max(1, entries // (rows_per_step * (block * state_dim + width))))
        n_blocks = max(1, steps // block) if by_qr else 1
        length = min(block, steps)
        stop -= n_blocks * length

        with np.errstate(over="ignore", invalid="ignore"):
            responses = [group.block_responses(stop, n_blocks, length) for group in groups]
            roots, root = _propagate(groups, [state for _, state in responses], root, n_blocks)
            columns = _assemble(groups, [noise for noise, _ in responses], roots, len(storages))
        yield stop, check_overflow(columns)


def _block_length(n_states: int, state_dim: int, n_times: int) -> int:
    """Return the times in a block, which has about as many rows as there are states.

    A horizon of at most two such blocks is taken as one.
    """
    length = -(-max(FEWEST_BLOCK_ROWS, min(n_states, MOST_STATES_FOR_QR)) // state_dim)
    return n_times if n_times <= 2 * length else length


def _propagate(
    groups: list[Group], responses: list[Array], root: Array, n_blocks: int
) -> tuple[Array, Array]:
    """Carry the root back through the blocks, given their ``responses`` to their first states.

    Return the roots at the end of each block, ``(blocks, n, m)``, and the root before the first.
    """
    n_states = len(root)
    roots = []
    for block in reversed(range(n_blocks)):
        if n_blocks > 1 and root.shape[1] > n_states:
            root = shorten(root)
        roots.append(pad_to(root, n_states) if n_blocks > 1 else root)
        parts = []
        for group, by_block in zip(groups, responses):
            response = by_block[:, block % by_block.shape[1]]  # Constant dynamics have one block.
            size = group.size
            later = response[..., -size:] @ group.rows_of(root)
            part = np.concatenate([response[..., :-size], later], axis=-1)
            parts.append(part.reshape(-1, part.shape[-1]))
        root = np.concatenate(parts)
    return np.array(roots[::-1]), root


def _assemble(groups: list[Group], responses: list[Array], roots: Array, n_inputs: int) -> Array:
    """Join each noise's outputs within its block to its final state times the block's root."""
    _, _, length, noise_dim, rows = responses[0].shape
    rows -= groups[0].size
    columns = np.zeros((len(roots), length, n_inputs, noise_dim, rows + roots.shape[-1]))
    for group, response in zip(groups, responses):
        group.add_terms(response[..., :rows], columns[..., :rows])
        if roots.size:
            later = group.rows_of(roots).swapaxes(0, 1)
            group.add_by_owner(response[..., rows:], later, columns[..., rows:])
    return columns.reshape(-1, *columns.shape[2:])

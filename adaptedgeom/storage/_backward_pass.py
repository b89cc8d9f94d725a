"""Short columns with the cross products of state-space factors, in one pass back in time.

The rows of a block column that lie beyond a block of time depend on the state at the block's end
through a tall matrix. Replacing that *tail* by the triangle of its QR decomposition keeps all
cross products, and makes the cost linear in the horizon. This is the square-root form of the
observability Gramian's recursion, so differences between columns keep their digits.

The tail is compressed only once it is much taller than the stacked state. With many inputs or a
large state that never happens, and the pass yields the dense columns, which is then cheaper.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._triangular import shorten
from adaptedgeom.storage._state_space import StateSpaceStorage, Term

_FEWEST_ROWS = 16


class _Group:
    """Terms of one shape, stacked so that they advance together. Equal dynamics share a state."""

    def __init__(self, members: list[tuple[int, Term]], noise_dim: int, offset: int) -> None:
        distinct = {term.dynamics: term for _, term in members}
        position = {key: i for i, key in enumerate(distinct)}
        self.systems = np.array([position[term.dynamics] for _, term in members])
        self.owners, self.firsts = np.unique([owner for owner, _ in members], return_index=True)
        # All transposed, with axes (term or system, time, ...).
        self.transitions = transpose(np.array([term.transition for term in distinct.values()]))
        self.observations = transpose(np.array([term.observation for term in distinct.values()]))
        loadings = [pad_to(term.loading, noise_dim) for _, term in members]
        self.loadings = transpose(np.array(np.broadcast_arrays(*loadings)))
        self.size = self.transitions.shape[-1]
        self.states = slice(offset, offset + len(distinct) * self.size)

    def respond(self, start: int, n_blocks: int, length: int) -> tuple[Array, Array]:
        """How each block's outputs and final state respond to each noise, and to its first state.

        Shapes: ``(terms, blocks, length, r, rows + n)`` and ``(systems, blocks, n, rows + n)``.
        """
        transitions, observations, loadings = (
            _by_block(array, start, n_blocks, length)
            for array in (self.transitions, self.observations, self.loadings)
        )
        count, size, state_dim = len(transitions), self.size, observations.shape[-1]
        distinct_blocks = max(transitions.shape[1], observations.shape[1])
        responses = np.empty((count, distinct_blocks, length, size, length * state_dim + size))
        response = np.zeros_like(responses[:, :, 0])
        response[..., -size:] = np.eye(size)
        for j in reversed(range(length)):
            response[..., j * state_dim : (j + 1) * state_dim] = observations[:, :, j]
            responses[:, :, j] = response
            response = transitions[:, :, j] @ response
        return loadings @ responses[self.systems], response

    def rows_of(self, tail: Array) -> Array:
        """This group's part ``(..., systems, n, q)`` of transposed tails ``(..., states, q)``."""
        count = len(self.transitions)
        return tail[..., self.states, :].reshape(*tail.shape[:-2], count, self.size, tail.shape[-1])


def backward_pass(
    storages: Sequence[StateSpaceStorage], noise_dim: int, entries: int
) -> Iterator[tuple[int, Array]]:
    """Yield ``(start, columns)``, latest first, with about ``entries`` numbers in each."""
    groups = _group(storages, noise_dim)
    n_states, state_dim, stop = groups[-1].states.stop, storages[0].state_dim, storages[0].n_times
    width = sum(len(group.systems) * max(noise_dim, group.size) for group in groups)
    length = -(-max(_FEWEST_ROWS, n_states) // state_dim)
    length = stop if stop <= 2 * length else length
    tail = np.zeros((n_states, 0))
    while stop:
        rows = length * state_dim + max(tail.shape[1], min(n_states, stop * state_dim))
        steps = min(stop, max(1, entries // (width * rows)))
        n_blocks = max(1, steps // length)
        stop -= n_blocks * min(length, steps)
        with np.errstate(over="ignore", invalid="ignore"):
            responses = [group.respond(stop, n_blocks, min(length, steps)) for group in groups]
            tails, tail = _carry(groups, [first for _, first in responses], tail, n_blocks)
            columns = _assemble(groups, [noise for noise, _ in responses], tails, len(storages))
        yield stop, check_overflow(columns)


def _group(storages: Sequence[StateSpaceStorage], noise_dim: int) -> list[_Group]:
    by_shape: dict[tuple, list[tuple[int, Term]]] = {}
    for owner, storage in enumerate(storages):
        for term in storage.terms:
            shape = (term.transition.shape, term.observation.shape)
            by_shape.setdefault(shape, []).append((owner, term))
    groups: list[_Group] = []
    for members in by_shape.values():
        groups.append(_Group(members, noise_dim, groups[-1].states.stop if groups else 0))
    return groups


def _by_block(array: Array, start: int, n_blocks: int, length: int) -> Array:
    """Split the time axis in ``(blocks, length)``; constant matrices need only one block."""
    if array.shape[1] == 1:
        return np.broadcast_to(array[:, None], (len(array), 1, length, *array.shape[2:]))
    part = array[:, start : start + n_blocks * length]
    return part.reshape(len(array), n_blocks, length, *array.shape[2:])


def _carry(
    groups: list[_Group], responses: list[Array], tail: Array, n_blocks: int
) -> tuple[Array, Array]:
    """The transposed tail after each block, and the one before them all."""
    n_states, tails = len(tail), []
    for block in reversed(range(n_blocks)):
        if tail.shape[1] > (n_states if n_blocks > 1 else 2 * n_states):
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


def _assemble(groups: list[_Group], responses: list[Array], tails: Array, n_inputs: int) -> Array:
    _, _, length, noise_dim, rows = responses[0].shape
    rows -= groups[0].size
    columns = np.zeros((len(tails), length, n_inputs, noise_dim, rows + tails.shape[-1]))
    for group, response in zip(groups, responses):
        states = response[..., rows:].reshape(*response.shape[:2], -1, group.size)
        later = states @ group.rows_of(tails).swapaxes(0, 1)[group.systems]
        later = later.reshape(*later.shape[:2], length, noise_dim, tails.shape[-1])
        for part, place in (response[..., :rows], np.s_[:rows]), (later, np.s_[rows:]):
            if len(group.owners) < len(part):
                part = np.add.reduceat(part, group.firsts)
            columns[:, :, group.owners, :, place] += np.moveaxis(part, 0, 2)
    return columns.reshape(-1, *columns.shape[2:])

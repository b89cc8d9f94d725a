"""The terms of several state-space factors, stacked by shape so that they advance together."""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._terms import Term, distinct_dynamics

#: From this many terms for each factor, one product over all of them beats a sum of products.
_TERMS_FOR_ONE_PRODUCT = 4


class Group:
    """The terms of one shape, each given with its *owner*, the index of its factor.

    Terms with equal dynamics share one *system*, and so one part of the stacked state.
    """

    def __init__(self, members: list[tuple[int, Term]], noise_dim: int, offset: int) -> None:
        #: The index of each term's system, among those with distinct dynamics.
        distinct, self.systems = distinct_dynamics([term for _, term in members])
        #: The factors that have a term in this group, and the index of the first such term.
        self.owners, self.firsts = np.unique([owner for owner, _ in members], return_index=True)
        # All matrices are transposed, and have the axes (term or system, time, ...).
        self.transitions = transpose(np.array([term.transition for term in distinct]))
        self.observations = transpose(np.array([term.observation for term in distinct]))
        loadings = [pad_to(term.loading, noise_dim) for _, term in members]
        if len({len(each) for each in loadings}) > 1:
            loadings = list(np.broadcast_arrays(*loadings))
        self.loadings = transpose(np.array(loadings))
        self.size = self.transitions.shape[-1]
        #: The position of the group in the stacked state.
        self.states = slice(offset, offset + len(distinct) * self.size)

    def block_responses(self, start: int, n_blocks: int, length: int) -> tuple[Array, Array]:
        """Return the transposed responses of each block of times to its noises and its first state.

        A response has the block's ``length * d`` outputs, followed by its final state. The shapes
        are ``(terms, blocks, length, r, length * d + n)`` for the noises, and
        ``(systems, blocks, n, length * d + n)`` for the state before the block.
        """
        transitions, observations, loadings = (
            _by_block(array, start, n_blocks, length)
            for array in (self.transitions, self.observations, self.loadings)
        )
        count = len(transitions)
        size = self.size
        state_dim = observations.shape[-1]
        distinct_blocks = max(transitions.shape[1], observations.shape[1])
        responses = np.empty((count, distinct_blocks, length, size, length * state_dim + size))
        response = np.zeros_like(responses[:, :, 0])
        response[..., -size:] = np.eye(size)
        for j in reversed(range(length)):
            response[..., j * state_dim : (j + 1) * state_dim] = observations[:, :, j]
            responses[:, :, j] = response
            response = transitions[:, :, j] @ response
        return loadings @ responses[self.systems], response

    def rows_of(self, root: Array) -> Array:
        """Return this group's part ``(..., systems, n, m)`` of roots ``(..., states, m)``."""
        count = len(self.transitions)
        return root[..., self.states, :].reshape(*root.shape[:-2], count, self.size, root.shape[-1])

    def add_by_owner(self, left: Array, right: Array, columns: Array) -> None:
        """Add ``left @ right`` of each term to ``columns`` ``(blocks, length, K, r, m)``.

        The shapes are ``(terms, blocks or 1, length or 1, r, n)`` and ``(systems, blocks, n, m)``.
        """
        n_terms, _, length, noise_dim, _ = left.shape
        shape = (right.shape[1], length, noise_dim, right.shape[-1])
        if _TERMS_FOR_ONE_PRODUCT * len(self.owners) <= n_terms:
            for owner, terms in zip(self.owners, map(slice, self.firsts, [*self.firsts[1:], None])):
                # The states of the owner's terms are put end to end, so the product sums them.
                by_time = left[terms].transpose(1, 2, 3, 0, 4)
                flat = by_time.reshape(left.shape[1], length * noise_dim, -1)
                by_block = right[self.systems[terms]].swapaxes(0, 1)
                states = by_block.reshape(shape[0], flat.shape[-1], shape[-1])
                columns[:, :, owner] += (flat @ states).reshape(shape)
            return
        right = right if len(right) == n_terms else right[self.systems]
        part = left.reshape(n_terms, left.shape[1], length * noise_dim, -1) @ right
        self.add_terms(part.reshape(n_terms, *shape), columns)

    def add_terms(self, part: Array, columns: Array) -> None:
        """Add ``(terms, blocks or 1, length or 1, r, m)`` to the columns of the terms' owners."""
        if len(self.owners) < len(part):
            part = np.array([each.sum(axis=0) for each in np.split(part, self.firsts[1:])])
        all_factors = len(self.owners) == columns.shape[2]
        columns[:, :, slice(None) if all_factors else self.owners] += np.moveaxis(part, 0, 2)


def group_terms(storages: Sequence[StateSpaceStorage], noise_dim: int) -> list[Group]:
    """Group the terms by shape. The groups' states follow each other in one stacked state."""
    by_shape: dict[tuple, list[tuple[int, Term]]] = {}
    for owner, storage in enumerate(storages):
        for term in storage.terms:
            shape = (term.transition.shape, term.observation.shape)
            by_shape.setdefault(shape, []).append((owner, term))
    groups: list[Group] = []
    for members in by_shape.values():
        groups.append(Group(members, noise_dim, groups[-1].states.stop if groups else 0))
    return groups


def _by_block(array: Array, start: int, n_blocks: int, length: int) -> Array:
    """Split the time axis into ``(blocks, length)``. Constant matrices need only one block."""
    if array.shape[1] == 1:
        return np.broadcast_to(array[:, None], (len(array), 1, length, *array.shape[2:]))
    part = array[:, start : start + n_blocks * length]
    return part.reshape(len(array), n_blocks, length, *array.shape[2:])

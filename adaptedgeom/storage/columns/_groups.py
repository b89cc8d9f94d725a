"""The terms of several state-space factors, stacked by shape so that they advance together."""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._terms import Term, distinct_dynamics

#: From this many terms for each factor, their sum is best left to one product.
_MANY_TERMS = 4


class Group:
    """Terms of one shape. Equal dynamics share a state."""

    def __init__(self, members: list[tuple[int, Term]], noise_dim: int, offset: int) -> None:
        distinct, self.systems = distinct_dynamics([term for _, term in members])
        self.owners, self.firsts = np.unique([owner for owner, _ in members], return_index=True)
        # All transposed, with axes (term or system, time, ...).
        self.transitions = transpose(np.array([term.transition for term in distinct]))
        self.observations = transpose(np.array([term.observation for term in distinct]))
        loadings = [pad_to(term.loading, noise_dim) for _, term in members]
        if len({len(each) for each in loadings}) > 1:
            loadings = list(np.broadcast_arrays(*loadings))
        self.loadings = transpose(np.array(loadings))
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

    def add_by_owner(self, left: Array, right: Array, columns: Array) -> None:
        """Add ``left @ right`` of each term to ``columns`` ``(blocks, length, K, r, m)``.

        The shapes are ``(terms, blocks or 1, length or 1, r, n)`` and ``(systems, blocks, n, m)``.
        """
        n_terms, _, length, noise_dim, _ = left.shape
        shape = (right.shape[1], length, noise_dim, right.shape[-1])
        if _MANY_TERMS * len(self.owners) <= n_terms:
            for owner, terms in zip(self.owners, map(slice, self.firsts, [*self.firsts[1:], None])):
                flat = (
                    left[terms]
                    .transpose(1, 2, 3, 0, 4)
                    .reshape(left.shape[1], length * noise_dim, -1)
                )
                states = (
                    right[self.systems[terms]]
                    .swapaxes(0, 1)
                    .reshape(shape[0], flat.shape[-1], shape[-1])
                )
                columns[:, :, owner] += (flat @ states).reshape(shape)
            return
        right = right if len(right) == n_terms else right[self.systems]
        part = left.reshape(n_terms, left.shape[1], length * noise_dim, -1) @ right
        self.add_terms(part.reshape(n_terms, *shape), columns)

    def add_terms(self, part: Array, columns: Array) -> None:
        """Add ``(terms, blocks or 1, length or 1, r, m)`` to the columns of the terms' owners."""
        if len(self.owners) < len(part):
            part = np.array([each.sum(axis=0) for each in np.split(part, self.firsts[1:])])
        everyone = len(self.owners) == columns.shape[2]
        columns[:, :, slice(None) if everyone else self.owners] += np.moveaxis(part, 0, 2)


def group_terms(storages: Sequence[StateSpaceStorage], noise_dim: int) -> list[Group]:
    """The groups, whose states follow each other in one stacked state."""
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
    """Split the time axis in ``(blocks, length)``; constant matrices need only one block."""
    if array.shape[1] == 1:
        return np.broadcast_to(array[:, None], (len(array), 1, length, *array.shape[2:]))
    part = array[:, start : start + n_blocks * length]
    return part.reshape(len(array), n_blocks, length, *array.shape[2:])

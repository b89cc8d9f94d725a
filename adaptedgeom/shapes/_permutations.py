"""The search for the best matching of the variables: all of them, or swaps from good starts."""

import itertools
import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.shapes._overlap import Overlap
from adaptedgeom.shapes._rotations import Objective, candidates

#: All matchings are tried if that takes at most this many factorisations, about a second's worth.
_MOST_ENUMERATED = 200_000
#: The matchings that are evaluated in one batch, and the starts that are improved by swaps.
_BATCH, _SWAPPED = 256, 4


def best_matching(overlap: Overlap, n_init: int, rng: "np.random.Generator") -> tuple[Array, bool]:
    """An order of ``max(dx, dy)`` variables, and whether it is proved to be the best."""
    (dx, dy), size = overlap.shape, max(overlap.shape)
    if math.perm(size, min(dx, dy)) * overlap.n_steps <= _MOST_ENUMERATED:
        chosen = itertools.permutations(range(size), min(dx, dy))
        orders = np.array([(*some, *sorted(set(range(size)) - set(some))) for some in chosen])
        orders = orders if dx <= dy else np.argsort(orders)
        return orders[_values(overlap, orders).argmax()], True
    rounded = [assignment(abs(matrix)) for matrix in candidates(overlap, n_init, rng)]
    random = [
        improve(overlap.sketch, overlap.shape, rng.permutation(size)) for _ in range(n_init // 4)
    ]
    orders = np.unique([np.arange(size), *rounded, *random], axis=0)
    starts = orders[np.argsort(-_values(overlap, orders))[:_SWAPPED]]
    orders = np.array([improve(overlap, overlap.shape, order) for order in starts])
    return orders[_values(overlap, orders).argmax()], False


def as_matrices(orders: Array, shape: tuple[int, int]) -> Array:
    """Row ``i`` picks the variable ``orders[..., i]``, or none if that is padding."""
    return np.eye(orders.shape[-1])[orders[..., : shape[0]], : shape[1]]


def improve(objective: Objective, shape: tuple[int, int], order: Array) -> Array:
    """Take the best swap of two variables, or the best assignment, while one of them gains."""
    first, second = np.triu_indices(len(order), 1)
    swaps, rows = np.tile(np.arange(len(order)), (len(first), 1)), np.arange(len(first))
    swaps[rows, first], swaps[rows, second] = second, first
    while True:
        [value], [gradient] = objective(as_matrices(order[None], shape))
        orders = np.vstack([assignment(gradient), order[swaps]])
        values = objective(as_matrices(orders, shape))[0]
        if values.max() <= value + ROUNDING:
            return order
        order = orders[values.argmax()]


def assignment(gains: Array) -> Array:
    """The order with the largest sum of gains."""
    size = max(gains.shape)
    return linear_sum_assignment(pad_to(pad_to(gains, size), size, axis=0), maximize=True)[1]


def _values(overlap: Overlap, orders: Array) -> Array:
    batches = np.array_split(orders, -(-len(orders) // _BATCH))
    return np.concatenate([overlap(as_matrices(batch, overlap.shape))[0] for batch in batches])

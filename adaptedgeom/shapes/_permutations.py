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
#: This many matchings are evaluated together, which bounds the memory of an enumeration.
_BATCH = 256
#: This many of the best starts are improved by swaps, each of which costs ``d^2`` evaluations.
_IMPROVED_STARTS = 4


def best_matching(overlap: Overlap, n_init: int, rng: "np.random.Generator") -> tuple[Array, bool]:
    """Return an order of ``max(dx, dy)`` variables, and whether it is proved to be the best.

    Where there are too many to try, a local search starts from the identity, from the best
    orthogonal matrices rounded to permutations, and from local maxima of the surrogate.
    """
    (dx, dy), size = overlap.shape, max(overlap.shape)
    if math.perm(size, min(dx, dy)) * overlap.n_steps <= _MOST_ENUMERATED:
        chosen = itertools.permutations(range(size), min(dx, dy))
        orders = np.array([(*some, *sorted(set(range(size)) - set(some))) for some in chosen])
        orders = orders if dx <= dy else np.argsort(orders)
        return orders[_values(overlap, orders).argmax()], True
    rounded = [assignment(abs(matrix)) for matrix in candidates(overlap, n_init, rng)]
    random = [
        improve(overlap.surrogate, overlap.shape, rng.permutation(size)) for _ in range(n_init // 4)
    ]
    orders = np.unique([np.arange(size), *rounded, *random], axis=0)
    starts = orders[np.argsort(-_values(overlap, orders))[:_IMPROVED_STARTS]]
    orders = np.array([improve(overlap, overlap.shape, order) for order in starts])
    return orders[_values(overlap, orders).argmax()], False


def as_matrices(orders: Array, shape: tuple[int, int]) -> Array:
    """Return matrices whose row ``i`` picks the variable ``orders[..., i]`` if it exists."""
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
    """Return the order with the largest sum of gains, by solving a linear assignment problem."""
    size = max(gains.shape)
    return linear_sum_assignment(pad_to(pad_to(gains, size), size, axis=0), maximize=True)[1]


def _values(overlap: Overlap, orders: Array) -> Array:
    batches = np.array_split(orders, -(-len(orders) // _BATCH))
    return np.concatenate([overlap(as_matrices(batch, overlap.shape))[0] for batch in batches])

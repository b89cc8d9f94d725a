"""Groups of processes around their barycenters, by k-means."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from adaptedgeom import _acceleration, _limits
from adaptedgeom._arrays import Array, Seed
from adaptedgeom._checks import generator
from adaptedgeom._parallel import run_tasks
from adaptedgeom.barycenters._aligned import aligned_to_barycenter
from adaptedgeom.barycenters._barycenter import barycenter
from adaptedgeom.barycenters._by_time import rough_seconds
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.processes._aligned import SAME_PROCESS_TOLERANCE, Aligned
from adaptedgeom.processes._family import Family


def k_means(
    family: Family,
    count: int,
    n_init: int,
    rng: Seed,
    *,
    n_jobs: int | None,
    progress: bool,
    names: tuple[str, str],
    first_squares: Array | None = None,
) -> tuple[Array, Array, list[BarycenterResult]]:
    """The group of each member, and the weight and the barycenter of each group, heaviest first.

    The best of ``n_init`` starts wins. ``names`` are the user's for the family and the count.
    ``first_squares``, the squared distances ``(K, count)`` to given centers, is the only start,
    and the groups then keep its order.
    """
    if first_squares is not None:
        with _acceleration.regardless_of_history():
            labels = _lloyd(family.cached(), first_squares)[1]
        return (
            labels,
            np.bincount(labels, family.weights),
            _barycenters(family, labels, range(count)),
        )
    seeds = generator(rng).integers(2**63, size=_limits.count(n_init, "n_init", 1))
    run = functools.partial(_from_seed, family.cached(), count, names)
    with (
        _acceleration.regardless_of_history(),
        run_tasks(
            run,
            seeds,
            n_jobs=n_jobs,
            progress=progress,
            total=n_init,
            unit="start",
            seconds=len(seeds) * count * rough_seconds(family),
        ) as results,
    ):
        _, labels = min(results, key=lambda result: result[0])
    masses = np.bincount(labels, family.weights, count)
    order = np.argsort(-masses, kind="stable")
    return np.argsort(order)[labels], masses[order], _barycenters(family, labels, order)


def _barycenters(family: Family, labels: Array, order: Iterable[int]) -> list[BarycenterResult]:
    return [barycenter(family.processes, family.weights * (labels == j)) for j in order]


def _from_seed(
    family: Family, count: int, names: tuple[str, str], seed: int
) -> tuple[float, Array]:
    return _lloyd(family, _first_squares(family, count, names, np.random.default_rng(seed)))


def _lloyd(family: Family, squares: Array) -> tuple[float, Array]:
    """Lloyd's iteration. It needs no limit, since no grouping returns while the error falls."""
    weights, error, labels = family.weights, math.inf, np.full(len(family), -1)
    count = squares.shape[1]
    while not np.array_equal(nearest := _assigned(squares, weights), labels):
        for j in range(count):
            if not np.array_equal(nearest == j, labels == j):
                aligned, _ = aligned_to_barycenter(family, weights * (nearest == j))
                squares[:, j] = aligned.squared_distances
        lower = float(weights @ squares[np.arange(len(family)), nearest])
        if lower >= error:
            break
        error, labels = lower, nearest
    return error, labels


def _assigned(squares: Array, weights: Array) -> Array:
    """Each member's nearest center. A center that has no member takes the worst fitted one."""
    labels, count = squares.argmin(axis=1), squares.shape[1]
    errors = weights * squares.min(axis=1)
    for empty in np.flatnonzero(np.bincount(labels, weights, count) == 0):
        sizes = np.bincount(labels[weights > 0], minlength=count)
        can_leave = (weights > 0) & (sizes[labels] > 1)
        labels[np.argmax(np.where(can_leave, errors, -1))] = empty
    return labels


def _first_squares(
    family: Family, count: int, names: tuple[str, str], rng: "np.random.Generator"
) -> Array:
    """The squared distances ``(K, m)`` to centers that k-means++ draws from the inputs."""
    squares, chances = np.empty((len(family), count)), family.weights
    for j in range(count):
        if not chances.any():
            raise ValueError(
                f"{names[0]} has only {j} distinct models of positive weight; use "
                f"{names[1]} <= {j}."
            )
        chosen = int(rng.choice(len(family), p=chances / chances.sum()))
        squares[:, j] = Aligned.to_member(family, chosen).squared_distances
        least = squares[:, : j + 1].min(axis=1)
        distinct = least > SAME_PROCESS_TOLERANCE * family.energies[chosen]
        chances = family.weights * least * distinct
    return squares

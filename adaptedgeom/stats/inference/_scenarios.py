"""A few models that stand for many."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptedgeom import _limits
from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import generator, integer
from adaptedgeom._parallel import run_tasks
from adaptedgeom.barycenters._barycenter import barycenter
from adaptedgeom.inputs._weights import Weights
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._factor import (
    column_energies,
)
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.stats.inference._samples import check_size
from adaptedgeom.transport._pairwise import pairwise_distances


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The outcome of :func:`reduce_scenarios`, the heaviest scenario first."""

    #: The ``m`` representatives, each the unrestricted barycenter of its group.
    processes: tuple[Any, ...] = field(repr=False)
    #: The total weight of each group, ``(m,)``.
    weights: Array
    #: The group of each input, ``(K,)``.
    labels: Array = field(repr=False)
    #: The root of the weighted mean squared distance from each input to its representative.
    error: float
    #: Whether each representative is a certified barycenter. The grouping is never proved best.
    certified: bool


def reduce_scenarios(
    xs: Several[P],
    n_scenarios: int,
    weights: Weights = None,
    *,
    n_init: int = 10,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Scenarios:
    """Replace weighted models by a few representatives, by k-means.

    For a quantity that is Lipschitz in the adapted distance with constant ``c``, the weighted
    average over the scenarios is within ``c * error`` of that over the inputs.

    Parameters
    ----------
    xs : sequence of K processes
    n_scenarios : int
        The number ``m`` of representatives, at most that of distinct inputs of positive weight.
    weights : array of shape (K,), optional
    n_init : int, default 10
        The number of k-means++ starts. The one that ends with the least error wins.
    rng : int or numpy.random.Generator, optional
    n_jobs, progress
        For the starts. The result does not depend on ``n_jobs``.

    Examples
    --------
    >>> xs = [ag.models.ar(a, 1.0, n_times=2) for a in (0.9, 0.7, 0.8, -0.5)]
    >>> scenarios = ag.stats.reduce_scenarios(xs, 2, rng=0)
    >>> scenarios.weights, scenarios.labels, round(scenarios.error, 4)
    (array([0.75, 0.25]), array([0, 0, 0, 1]), 0.0707)
    """
    family, count = Family.checked(xs, weights, Process), integer(n_scenarios, "n_scenarios")
    check_size(family.processes, "xs", count, f"n_scenarios={count}")
    seeds = generator(rng).integers(2**63, size=_limits.count(n_init, "n_init", 1))
    run = functools.partial(_k_means, family.for_repeated_use(), family.weights, count)
    with run_tasks(
        run, seeds, n_jobs=n_jobs, progress=progress, total=n_init, unit="start"
    ) as results:
        _, labels = min(results, key=lambda result: result[0])

    masses = np.bincount(labels, family.weights, count)
    order = np.argsort(-masses, kind="stable")
    groups = [barycenter(family.processes, family.weights * (labels == j)) for j in order]
    return Scenarios(
        tuple(group.process for group in groups),
        frozen(masses[order]),
        frozen(np.argsort(order)[labels]),
        math.sqrt(masses[order] @ [group.value for group in groups]),
        all(group.certified for group in groups),
    )


def _k_means(
    xs: list[FilteredGaussian], weights: Array, count: int, seed: int
) -> tuple[float, Array]:
    """Lloyd's iteration, for as long as it lowers the error and leaves no group empty."""
    squares = _first_squares(xs, weights, count, np.random.default_rng(seed))
    error, labels = math.inf, np.full(len(xs), -1)
    while not np.array_equal(nearest := squares.argmin(axis=1), labels):
        if not np.bincount(nearest, weights, count).all():
            break
        centers = [barycenter(xs, weights * (nearest == j)).process for j in range(count)]
        squares = pairwise_distances(xs, centers) ** 2
        lower = float(weights @ squares[np.arange(len(xs)), nearest])
        if lower >= error:
            break
        error, labels = lower, nearest
    return error, labels


def _first_squares(
    xs: list[FilteredGaussian], weights: Array, count: int, rng: np.random.Generator
) -> Array:
    """The squared distances ``(K, m)`` to centers that k-means++ draws from the inputs."""
    squares, chances = np.empty((len(xs), count)), weights
    for j in range(count):
        if not chances.any():
            raise ValueError(
                f"xs has only {j} distinct models of positive weight; use n_scenarios <= {j}."
            )
        center = xs[rng.choice(len(xs), p=chances / chances.sum())]
        squares[:, j] = pairwise_distances(xs, [center])[:, 0] ** 2
        least = squares[:, : j + 1].min(axis=1)
        chances = weights * least * (least > 1e-24 * column_energies(center).sum())
    return squares

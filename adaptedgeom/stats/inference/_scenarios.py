"""A few models that stand for many."""

import math
from dataclasses import dataclass, field
from typing import Any

from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import integer
from adaptedgeom.barycenters._k_means import k_means
from adaptedgeom.inputs.labels._keys import keyed_frame
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._family import Family
from adaptedgeom.stats._printing import Printed
from adaptedgeom.stats._samples import check_size
from adaptedgeom.transport._pairwise import pairwise_distances


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(Printed):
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
    _inputs: Family[Any] = field(repr=False)

    def to_frame(self) -> Any:
        """A pandas table of each input's scenario, its distance from it and its weight, by key."""
        inputs = self._inputs
        distances = pairwise_distances(inputs.processes, self.processes)
        own = distances[range(len(inputs)), self.labels]
        return keyed_frame(inputs.keys, scenario=self.labels, distance=own, weight=inputs.weights)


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
    labels, masses, groups = k_means(
        family, count, n_init, rng, n_jobs=n_jobs, progress=progress, names=("xs", "n_scenarios")
    )
    return Scenarios(
        tuple(group.process for group in groups),
        frozen(masses),
        frozen(labels),
        math.sqrt(masses @ [group.value for group in groups]),
        all(group.certified for group in groups),
        family,
    )

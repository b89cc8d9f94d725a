"""Whether groups of models differ."""

from dataclasses import dataclass, field

import numpy as np

from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import generator
from adaptedgeom._limits import count
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several, check_lists
from adaptedgeom.stats._permutations import null_distribution, pvalue
from adaptedgeom.stats._printing import Printed
from adaptedgeom.stats._samples import check_size
from adaptedgeom.transport._pairwise import pairwise_distances

#: The statistic is a difference of sums, and errs by less than this fraction of the largest. One
#: far model enlarges them all alike, so a wider margin would make ties of real differences.
_ROUNDING_OF_TERMS = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class PermutationTestResult(Printed):
    """The outcome of :func:`permutation_test` or of :meth:`Regression.test`."""

    #: The test's statistic. For groups it is their dispersion, in the units of the distance.
    statistic: float
    #: The fraction of the resamples, the observed one included, with a statistic as large.
    pvalue: float
    #: The statistic of each resample, ``(n_resamples,)``.
    null_distribution: Array = field(repr=False)


def permutation_test(
    xs: Several[P],
    ys: Several[P],
    *others: Several[P],
    n_resamples: int = 999,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> PermutationTestResult:
    r"""Test whether two or more groups of models come from one distribution.

    For distances :math:`D` among :math:`N` models in groups :math:`g`, the statistic is the
    between-group energy

    .. math:: \frac{1}{2N} \sum_{i,j} D_{ij} - \sum_g \frac{1}{2 n_g} \sum_{i,j \in g} D_{ij}.

    It responds to differences in spread as well as in location. The level holds if the models
    are exchangeable under the null hypothesis; fits to overlapping data are not. Nor are fits to
    recordings of different lengths, since shorter ones give noisier fits. Cut the recordings to
    one length, or test the average alone with :func:`regress` and the group as its covariate.

    Parameters
    ----------
    xs, ys, *others : sequences of at least 2 processes
        The groups.
    n_resamples : int, default 999
        The number of random relabellings.
    rng : int or numpy.random.Generator, optional
    n_jobs, progress
        For the one matrix of :func:`~adaptedgeom.pairwise_distances`.

    Examples
    --------
    >>> xs, ys = ([ag.models.ar(a + 0.02 * i, 1.0, 10) for i in range(8)] for a in (0.2, 0.6))
    >>> ag.stats.permutation_test(xs, ys, rng=0).pvalue < 0.01
    True
    """
    named = {"xs": xs, "ys": ys} | {f"others[{i}]": group for i, group in enumerate(others)}
    groups = check_lists(Process, **named)
    for name, group in zip(named, groups):
        check_size(group, name, 2, "a permutation test")
    n_resamples, random = count(n_resamples, "n_resamples", 1), generator(rng)
    pooled = [x for group in groups for x in group]
    distances = pairwise_distances(pooled, n_jobs=n_jobs, progress=progress)
    labels = np.repeat(np.arange(len(groups)), [len(group) for group in groups])

    def statistics_of(orders: Array) -> Array:
        return _energy_between_groups(distances, labels[orders])

    [statistic] = statistics_of(np.arange(len(labels))[None])
    null = null_distribution(
        statistics_of, len(labels), n_resamples, random, entries_each=len(labels)
    )
    tolerance = _ROUNDING_OF_TERMS * distances.sum() / len(distances)
    return PermutationTestResult(float(statistic), pvalue(statistic, null, tolerance), frozen(null))


def _energy_between_groups(distances: Array, labellings: Array) -> Array:
    """Return Rizzo and Székely's dispersion between the groups, for labellings ``(b, N)``."""
    result = np.full(len(labellings), distances.sum() / len(distances))
    for group, size in enumerate(np.bincount(labellings[0])):
        members = (labellings == group).astype(float)
        result -= np.einsum("bi,bi->b", members @ distances, members) / size
    return result / 2

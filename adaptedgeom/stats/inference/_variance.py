"""How much, and when, models disagree."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, frozen
from adaptedgeom.barycenters._barycenter import barycenter
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.inputs.labels._keys import KeyedList
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._family import Family
from adaptedgeom.stats._printing import Printed
from adaptedgeom.stats._samples import check_size


@dataclass(frozen=True, eq=False, repr=False)
class FrechetVariance(Printed):
    """The outcome of :func:`frechet_variance`."""

    #: The weighted mean of the squared distances to the barycenter, ``means + dynamics``.
    variance: float
    #: The part due to different means.
    means: float
    #: The part due to different responses to noise.
    dynamics: float
    #: ``means`` at each time, ``(T,)``.
    means_by_time: Array = field(repr=False)
    #: ``dynamics`` by the time at which the noise is revealed, ``(T,)``.
    dynamics_by_time: Array = field(repr=False)
    #: ``dynamics`` by the time at which the optimally coupled paths differ, ``(T,)``.
    dynamics_by_outcome: Array = field(repr=False)
    #: The unrestricted barycenter, with its certificate.
    barycenter: BarycenterResult = field(repr=False)

    def to_frame(self) -> Any:
        """A pandas table of the three splits."""
        import pandas

        columns = {
            "means": self.means_by_time,
            "dynamics": self.dynamics_by_time,
            "dynamics_by_outcome": self.dynamics_by_outcome,
        }
        return pandas.DataFrame(columns, self.barycenter.to_frame().index)


def frechet_variance(
    xs: Several[P],
    weights: Weights = None,
    *,
    n_jobs: int | None = None,
    progress: bool = False,
) -> FrechetVariance:
    r"""The spread :math:`\min_y \sum_k λ_k AW_2^2(x_k, y)` of a sample, by cause and by time.

    There is no small-sample correction. For stationary models the splits by time have one entry.

    Parameters
    ----------
    xs : sequence of at least 2 processes
    weights, n_jobs, progress
        As for :func:`~adaptedgeom.barycenter`.

    Examples
    --------
    These disagree about what the first noise does at the second time:

    >>> spread = ag.stats.frechet_variance([ag.models.ar(a, 1.0, n_times=2) for a in (0.5, -0.5)])
    >>> spread.dynamics_by_time.round(9), spread.dynamics_by_outcome.round(9)
    (array([0.25, 0.  ]), array([0.  , 0.25]))
    """
    family = Family.checked(xs, weights, Process)
    check_size(family.processes, "xs", 2, "a variance")
    models = KeyedList(family.processes, family.keys)
    result = barycenter(models, family.weights, n_jobs=n_jobs, progress=progress)
    means = family.spread_around(family.support().mean())
    dynamics = np.maximum(result.values - means, 0)
    outcomes = dynamics if family.n_times == 1 else _excess_variances(family, result.process)
    return FrechetVariance(
        result.value,
        float(means.sum()),
        float(dynamics.sum()),
        frozen(means),
        frozen(dynamics),
        frozen(np.maximum(outcomes, 0)),
        result,
    )


def _excess_variances(family: Family, center: Any) -> Array:
    """Return by how much the members' mean variance exceeds their barycenter's at each time."""
    variances = [np.einsum("tii->t", x.marginal_covariances()) for x in family.processes]
    return family.weights @ variances - np.einsum("tii->t", center.marginal_covariances())

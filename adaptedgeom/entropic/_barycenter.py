"""The entropic barycenter, with a proof of how good it is."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, frozen
from adaptedgeom._exceptions import warn
from adaptedgeom.barycenters._barycenter import assemble, checked_settings
from adaptedgeom.barycenters._by_time import solve_by_time
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.entropic._local import checked_epsilon
from adaptedgeom.entropic._solve import solve, thresholds
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._family import Family
from adaptedgeom.solvers._solve import MAX_ITER


@dataclass(frozen=True, eq=False, repr=False)
class EntropicBarycenterResult(BarycenterResult[P]):
    """A :class:`~adaptedgeom.BarycenterResult` whose ``value`` is the mean entropic cost.

    ``ranks`` may be below ``d``, and is 0 at the times whose noise has collapsed. In ``coupling``
    the inputs are independent given the barycenter, which is the conditional mean of their weighted
    average. ``history`` starts from the value of the mean path.
    """

    #: The regularisation.
    epsilon: float

    @functools.cached_property
    def thresholds(self) -> Array:
        """The noise of each time vanishes exactly when ``epsilon`` is at least this, ``(T,)``."""
        family, result = Family(self.coupling.processes, self.weights), np.empty(len(self.values))
        for times, columns, _ in family.distinct_columns(ROUNDING):
            result[times] = thresholds(columns, self.weights)
        return frozen(result)

    @property
    def collapsed(self) -> bool:
        """Whether the barycenter is only its mean."""
        return not self.ranks.any()

    @property
    def collapse_epsilon(self) -> float:
        """Below this ``epsilon`` the barycenter has some noise."""
        return float(self.thresholds.max())

    def to_frame(self) -> Any:
        """A pandas table of the value, gap, rank and threshold by time."""
        return super().to_frame().assign(threshold=self.thresholds)

    def __repr__(self) -> str:
        text, count = f"Entropic{super().__repr__()}", int((self.ranks == 0).sum())
        if not count:
            return text
        limit = self.thresholds[self.thresholds > 0].min(initial=self.collapse_epsilon)
        times = f"{count} of {len(self.ranks)} times"
        return f"{text[:-1]}, collapsed at {times}, the first at epsilon={limit:.6g})"


def barycenter(
    xs: Several[P],
    weights: Weights = None,
    epsilon: float | None = None,
    *,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    n_jobs: int | None = None,
    progress: bool = False,
) -> EntropicBarycenterResult[P]:
    r"""The Gaussian process of least weighted mean :func:`cost` to ``xs``, with a certificate.

    Regularisation shrinks it. The noise of time ``t`` vanishes once
    :math:`ε \ge 2 λ_{\max}(\sum_k λ_k L^k_t L^{k\top}_t)`, and if all of it does, a warning says
    below which ``epsilon`` it would not. As ``epsilon`` tends to 0, the value tends to that of the
    unrestricted :func:`~adaptedgeom.barycenter`.

    Parameters
    ----------
    xs, weights
        As for :func:`~adaptedgeom.barycenter`.
    epsilon : float
        Positive and finite, in the units of a squared distance. It has no default.
    tol, max_iter, n_jobs, progress
        As for :func:`~adaptedgeom.barycenter`.

    Examples
    --------
    Even a process by itself loses ``epsilon / 2`` of each variance:

    >>> result = ag.entropic.barycenter([ag.FilteredGaussian([[1.0]])], epsilon=0.5)
    >>> result.process.covariance().round(6), result.certified, result.collapse_epsilon
    (array([[0.75]]), True, 2.0)
    """
    family, epsilon = Family.checked(xs, weights, Process), checked_epsilon(epsilon)
    settings, support = (
        checked_settings(1, None, "alternating", tol, max_iter, None),
        family.support(),
    )
    solution = solve_by_time(support, functools.partial(solve, epsilon), settings, n_jobs, progress)
    fields = assemble(family, solution, family.spread_around(support.mean()), settings)
    result = EntropicBarycenterResult(kind="entropic", epsilon=epsilon, **fields)
    if result.collapsed and result.collapse_epsilon:
        warn(
            f"epsilon={epsilon:g} has collapsed the barycenter to its mean. It would keep some "
            f"noise below epsilon={result.collapse_epsilon:.6g}.",
            UserWarning,
        )
    return result

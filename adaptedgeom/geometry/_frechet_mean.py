"""The certified barycenter behind geomstats' estimator interface."""

from typing import Any

from sklearn.base import BaseEstimator

from adaptedgeom._arrays import Seed, is_tensor
from adaptedgeom.autodiff._guard import guarded
from adaptedgeom.autodiff._interface import like, to_numpy
from adaptedgeom.barycenters._barycenter import checked_settings, solve_family
from adaptedgeom.geometry._process_space import ProcessSpace
from adaptedgeom.geometry._spaces import MartingaleSpace
from adaptedgeom.inputs.labels._matching import is_table
from adaptedgeom.inputs.labels._weights import Weights, normalized_weights
from adaptedgeom.processes._family import Family
from adaptedgeom.solvers._solve import MAX_ITER


class AdaptedFrechetMean(BaseEstimator):
    """The Fréchet mean in a space of processes, with a proof of how good it is.

    It is the best process with at most ``space.noise_dim`` noises: the restricted barycenter by
    default, and the unrestricted one once ``noise_dim`` is large enough. Assign it to the
    ``mean_estimator`` of a geomstats estimator to replace gradient descent.

    Parameters
    ----------
    space : FilteredGaussianSpace, MartingaleSpace or StationarySpace
    solver, tol, max_iter, rng, n_jobs
        As for :func:`~adaptedgeom.barycenter`.

    Attributes
    ----------
    estimate_ : array of shape (n,)
        The mean, as a point of the type that ``fit`` was given. No gradient flows through it.
    result_ : BarycenterResult
        With the bound, and whether the mean is ``certified``.

    Examples
    --------
    >>> space = ag.geometry.FilteredGaussianSpace(n_times=2, centered=True)
    >>> points = space.to_point([ag.models.ar(a, 1.0, n_times=2) for a in (0.5, -0.5)])
    >>> mean = ag.geometry.AdaptedFrechetMean(space).fit(points, weights=[3, 1])
    >>> mean.estimate_, mean.result_.certified
    (array([1.  , 0.25, 1.  ]), True)
    """

    def __init__(
        self,
        space: ProcessSpace,
        *,
        solver: str = "auto",
        tol: float = 1e-9,
        max_iter: int = MAX_ITER,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.space, self.solver, self.tol = space, solver, tol
        self.max_iter, self.rng, self.n_jobs = max_iter, rng, n_jobs

    @guarded
    def fit(self, X: Any, y: Any = None, weights: Weights = None) -> "AdaptedFrechetMean":
        """Average points ``(k, n)`` with weights ``(k,)``; ``y`` is ignored."""
        space = self.space
        if not isinstance(space, ProcessSpace):
            raise TypeError(
                f"space must be a FilteredGaussianSpace, MartingaleSpace or StationarySpace, got "
                f"{type(space).__name__}. For other spaces, use geomstats' FrechetMean."
            )
        points = space.total_space.layout.rows(X, "X")
        xs = space.total_space.layout.to_processes(points, "X")
        weights = to_numpy(weights) if is_tensor(weights) else weights
        least = min(space.state_dim, space.noise_dim)
        settings = checked_settings(
            least, space.noise_dim, self.solver, self.tol, self.max_iter, self.rng
        )
        kind = "martingale" if isinstance(space, MartingaleSpace) else "restricted"
        family = Family(xs, normalized_weights(weights, len(xs), X.index if is_table(X) else None))
        self.result_ = solve_family(family, kind, settings, self.n_jobs)
        self.estimate_ = like(space.to_point(self.result_.process), points)
        return self

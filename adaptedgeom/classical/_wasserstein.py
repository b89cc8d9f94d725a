"""The ordinary Wasserstein distance of path laws: the adapted one with all of time in one step."""

import dataclasses

from adaptedgeom.barycenters._barycenter import checked_settings, solve_family
from adaptedgeom.barycenters._coupling import MulticausalCoupling
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.linalg._triangular import triangularize
from adaptedgeom.processes._comparable import Several, check_processes
from adaptedgeom.processes._factor import from_block_columns, with_mean
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.solvers._solve import MAX_ITER
from adaptedgeom.transport._distance import distance


def wasserstein_distance(x: FilteredGaussian, y: FilteredGaussian) -> float:
    r"""The distance :math:`W_2` between the path laws, which ignores when information arrives.

    .. math:: W_2^2(x, y) = \|a - b\|^2 + \min_{Q^\top Q = I} \|L - M Q\|^2.

    Examples
    --------
    Both are ``(0, Z)``, but the first reveals ``Z`` one step early:

    >>> x, y = ag.FilteredGaussian([[0, 0], [1, 0]]), ag.FilteredGaussian([[0, 0], [0, 1]])
    >>> round(ag.classical.wasserstein_distance(x, y), 9), round(ag.distance(x, y), 3)
    (0.0, 1.414)
    """
    check_processes(x=x, y=y)
    return distance(_in_one_step(x), _in_one_step(y))


def wasserstein_barycenter(
    xs: Several[FilteredGaussian],
    weights: Weights = None,
    *,
    solver: str = "auto",
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
) -> BarycenterResult:
    """The certified :math:`W_2` barycenter of the path laws, singular ones included.

    The arguments are those of :func:`~adaptedgeom.barycenter`. The result's ``process`` is the
    barycenter's law in its own filtration. The problem has one step, so ``values``, ``gaps``,
    ``ranks`` and the coupling's ``correlations`` have length one, and the coupling anticipates.

    Examples
    --------
    >>> xs = [ag.models.ar(a, 1.0, n_times=2) for a in (0.5, -0.5)]
    >>> ag.classical.wasserstein_barycenter(xs).process.marginal_covariances().ravel().round(3)
    array([0.934, 1.199])
    """
    family = Family.checked(xs, weights)
    flat = Family([_in_one_step(x) for x in family.processes], family.weights, family.keys)
    settings = checked_settings(flat.state_dim, None, solver, tol, max_iter, None)
    result = solve_family(flat, "wasserstein", settings)
    shape = (family.n_times, family.state_dim)
    law = FilteredGaussian(triangularize(result.process.factor), state_dim=family.state_dim)
    return dataclasses.replace(
        result,
        process=with_mean(law, family.mean(), family.labels),
        coupling=MulticausalCoupling(flat, result.coupling.loadings, shape),
    )


def _in_one_step(x: FilteredGaussian) -> FilteredGaussian:
    return from_block_columns(x.factor.T[None], x.mean.reshape(1, -1), Labels())

"""The barycenter: split the problem by time, solve each part, and assemble the result."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, Seed, frozen
from adaptedgeom._checks import generator, integer, number, option
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom._status import Status
from adaptedgeom.barycenters._by_time import solve_by_time
from adaptedgeom.barycenters._coupling import MulticausalCoupling
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._factor import difference_energies
from adaptedgeom.processes._family import Family
from adaptedgeom.solvers._sdp import import_cvxpy
from adaptedgeom.solvers._solve import MAX_ITER, SOLVERS, Solution, solve
from adaptedgeom.solvers._staircase import Settings
from adaptedgeom.transport._martingale import martingale_projection

KINDS = ("unrestricted", "restricted", "martingale")


def barycenter(
    xs: Several[P],
    weights: Weights = None,
    kind: str = "unrestricted",
    solver: str = "auto",
    *,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> BarycenterResult[P]:
    r"""The process :math:`y` that minimises :math:`\sum_k λ_k AW_2^2(x_k, y)`, with a certificate.

    Following Gunasingam, Mattesini, Wiesel and Wong, *Adapted Wasserstein Barycenters of
    Gaussian Processes*, the problem splits into one semidefinite program for each time, and a
    dual solution proves the lower bound.

    Parameters
    ----------
    xs : sequence, dict or series of K processes
        With the same variables, and on one horizon or all stationary. The result is of their kind,
        and a state-space model if all are.
    weights : array of shape (K,), dict or series, optional
        Non-negative; they are normalised. The default is equal weights. If both ``xs`` and
        ``weights`` have keys, they are matched by key.
    kind : {"unrestricted", "restricted", "martingale"}
        The best of all processes, of those with ``d`` noises a time, or of the martingales.
        The restricted problem is NP-hard. It is certified where common noise suffices, and for
        up to 20 inputs with ``d = r = 1``; otherwise the best process found comes with its gap.
    solver : {"auto", "alternating", "pymanopt", "sdp"}
        Accelerated align-and-average sweeps, pymanopt's trust regions, or CVXPY's solution
        polished by sweeps. ``"auto"`` sweeps, and hands slow time steps to pymanopt.
    tol : float, default 1e-9
        The gap allowed at each time, relative to its energy :math:`\sum_k λ_k \|L^k_t\|^2`.
        At least 1e-12.
    max_iter : int, default 10000
        The iterations allowed for each time step's relaxation. Running out of them gives a
        :class:`ConvergenceWarning`.
    rng : int or numpy.random.Generator, optional
        For the restarts of the restricted search. The default is a fixed seed.
    n_jobs : int, optional
        The number of joblib workers; -1 uses all. The result does not depend on it.
    progress : bool, default False
        Show a progress bar.

    Examples
    --------
    >>> xs = [ag.models.ar(a, 1.0, n_times=2) for a in (0.5, -0.5)]
    >>> result = ag.barycenter(xs)
    >>> round(result.value, 9), result.certified
    (0.25, True)
    >>> result.process.covariance().round(9) + 0
    array([[1., 0.],
           [0., 1.]])
    """
    family = Family.checked(xs, weights, Process)
    settings = checked_settings(
        family.state_dim, max_rank_of(kind, family), solver, tol, max_iter, rng
    )
    return solve_family(family, kind, settings, n_jobs, progress)


def max_rank_of(kind: str, family: Family) -> int | None:
    """The most noises that a user's kind of barycenter may have."""
    max_rank = None if option(kind, "kind", KINDS) == "unrestricted" else family.state_dim
    if kind == "martingale" and family.is_stationary:
        raise ValueError(
            'kind="martingale" needs a finite horizon, since a stationary martingale is constant; '
            "choose one with on_horizon(n_times)."
        )
    return max_rank


def checked_settings(
    state_dim: int, max_rank: int | None, solver: str, tol: float, max_iter: int, rng: Seed
) -> Settings:
    """The solvers' settings, from a user's arguments."""
    if option(solver, "solver", SOLVERS) == "sdp":
        import_cvxpy()
    seed = 0 if rng is None else int(generator(rng).integers(2**63))
    tol, max_iter = number(tol, "tol", 1e-12, 1), integer(max_iter, "max_iter")
    return Settings(solver, tol, max_iter, state_dim, max_rank, seed)


def solve_family(
    inputs: Family,
    kind: str,
    settings: Settings,
    n_jobs: int | None = None,
    progress: bool = False,
) -> BarycenterResult:
    """The barycenter of checked inputs."""
    family = inputs
    if kind == "martingale":
        projections = [martingale_projection(x) for x in inputs.processes]
        family = Family(projections, inputs.weights, inputs.keys)
    support = family.support()
    solution = solve_by_time(support, solve, settings, n_jobs, progress)

    fixed = inputs.spread_around(support.mean())  # the part that no alignment changes
    if kind == "martingale":
        for weight, x, projected in zip(inputs.weights, inputs.processes, family.processes):
            fixed += weight * difference_energies(x, projected)
    return BarycenterResult(kind=kind, **assemble(family, solution, fixed, settings))


def assemble(
    family: Family, solution: Solution, fixed: Array, settings: Settings
) -> dict[str, Any]:
    """The fields of a result, from the solution for the family's support."""
    support, values = family.support(), solution.values + fixed
    return {
        "process": support.combine(solution.alignments, labels=family.labels),
        "value": float(values.sum()),
        "lower_bound": float((solution.lower_bounds + fixed).sum()),
        "status": status_of(solution, settings),
        "weights": frozen(family.weights),
        "values": frozen(values),
        "gaps": frozen(solution.values - solution.lower_bounds),
        "ranks": frozen(solution.ranks),
        "n_iter": int(solution.iterations.max()),
        "history": frozen(solution.history + fixed.sum()),
        "coupling": MulticausalCoupling(family, _with_absent_inputs(solution.alignments, family)),
    }


def status_of(solution: Solution, settings: Settings) -> Status:
    """How the solver ended, with a warning if it ran out of iterations."""
    if solution.certified.all():
        return Status.CERTIFIED
    if solution.converged.all():
        return Status.RELAXATION_GAP
    warn(
        f"the barycenter is not certified: {np.count_nonzero(~solution.converged)} of "
        f"{len(solution.converged)} time steps did not reach tol={settings.tol:g} within "
        f"max_iter={settings.max_iter}. Its lower_bound still holds. Raise max_iter or tol.",
        ConvergenceWarning,
    )
    return Status.MAX_ITER


def _with_absent_inputs(alignments: Array, family: Family) -> Array:
    """Give inputs of weight zero no part in the common noise."""
    n_times, count, size, rank = alignments.shape
    if count == len(family.weights):
        return alignments
    result = np.zeros((n_times, len(family.weights), family.noise_dim, rank))
    result[:, family.weights > 0, :size] = alignments
    return result

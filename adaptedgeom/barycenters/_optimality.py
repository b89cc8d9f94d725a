"""Checks of a candidate that use no solver."""

import math
from dataclasses import dataclass, field

import numpy as np

from adaptedgeom._arrays import Array, frozen, squared_norm, transpose
from adaptedgeom._checks import number
from adaptedgeom.barycenters._coupling import MulticausalCoupling
from adaptedgeom.inputs.labels._keys import KeyedList
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.linalg._procrustes import align
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several, check_against
from adaptedgeom.processes._family import Family
from adaptedgeom.solvers._certificate import Dual
from adaptedgeom.solvers._problems import LocalProblems


@dataclass(frozen=True, eq=False)
class Certificate:
    """The outcome of :func:`check_certificate`."""

    #: Whether the coupling is proved optimal at every time, within the tolerance.
    certified: bool
    #: The coupling's cost.
    value: float
    #: No multicausal coupling costs less, and no barycenter has a smaller value.
    lower_bound: float
    #: The cost less the bound at each time, ``(T,)``.
    gaps: Array = field(repr=False)
    #: The dual matrices :math:`Z^k_t` that prove the bound, ``(T, K, r, r)``.
    multipliers: Array = field(repr=False)


def check_certificate(coupling: MulticausalCoupling, *, tol: float = 1e-9) -> Certificate:
    r"""Prove from a coupling and its inputs alone how far the coupling is from optimal.

    With :math:`C_t` the matrix of blocks :math:`λ_k λ_l (L^k_t)^\top L^l_t`, the returned
    multipliers make :math:`\operatorname{diag}(Z_t) - C_t` positive semidefinite. Hence at time
    ``t`` the noise costs at least :math:`\sum_k λ_k \|L^k_t\|^2 - \sum_k \operatorname{tr} Z^k_t`.

    Parameters
    ----------
    coupling : MulticausalCoupling
        A barycenter's ``result.coupling``, or yours from :func:`multicausal_coupling`.
    tol : float, default 1e-9
        The gap allowed at each time, relative to its energy.

    Examples
    --------
    >>> xs = [ag.models.ar(a, 1.0, n_times=2) for a in (0.5, -0.5)]
    >>> ag.check_certificate(ag.barycenter(xs).coupling).certified
    True
    >>> ag.check_certificate(ag.multicausal_coupling(xs, np.eye(2))).certified
    False
    """
    if not isinstance(coupling, MulticausalCoupling):
        raise TypeError(
            f"coupling must be a MulticausalCoupling, got {type(coupling).__name__}; pass "
            "result.coupling or multicausal_coupling(xs, correlations)."
        )
    tol, family = number(tol, "tol", 1e-12, 1), Family(coupling.processes, coupling.weights)
    n_times, n_inputs, size, _ = coupling.loadings.shape
    energies, bounds = np.empty(n_times), np.full(n_times, np.inf)
    multipliers = np.empty((n_times, n_inputs, size, size))
    for times, columns in family.columns():
        problems, energies[times] = LocalProblems.from_columns(columns, family.weights)
        alignments = coupling.loadings[times]
        centers = problems.average(alignments)
        for blocks in alignments, None:  # either candidate may be the better one
            dual = Dual.at(problems, centers, tol, blocks)
            bound, largest = dual.bound()
            better, scales = bound < bounds[times], (largest * energies[times])[:, None, None, None]
            bounds[times][better] = bound[better]
            multipliers[times][better] = (scales * dual.multipliers)[better]
    costs = coupling.cost_by_time
    lower = family.spread_around(family.mean()) + energies * np.maximum(1 - bounds, 0)
    gaps = np.maximum(costs - lower, 0)
    certified = bool((gaps <= tol * energies + np.spacing(costs)).all())
    return Certificate(
        certified, coupling.cost, float((costs - gaps).sum()), frozen(gaps), frozen(multipliers)
    )


def fixed_point_residual(candidate: P, xs: Several[P], weights: Weights = None) -> float:
    r"""How far a candidate is from the weighted average of the inputs aligned to it.

    This is :math:`\|L - \sum_k λ_k L^k Q^k\|`, means included, with each :math:`Q^k` an optimal
    rotation. Zero is necessary for a barycenter, but not sufficient. Where a rotation is not
    unique, one is chosen, and another might give less.

    Examples
    --------
    >>> xs = [ag.models.ar(a, 1.0, n_times=2) for a in (0.5, -0.5)]
    >>> ag.fixed_point_residual(xs[0], xs)
    0.5
    """
    family = Family.checked(xs, weights, Process)
    check_against(Process, "xs", KeyedList(family.processes, family.keys), candidate=candidate)
    total = np.sum((Family([candidate]).mean() - family.mean()) ** 2)
    for _, chunk in Family([candidate, *family.processes]).columns():
        own, others = transpose(chunk[:, :1]), transpose(chunk[:, 1:])
        average = np.einsum("k,nkmr->nmr", family.weights, others @ align(others, own)[0])
        total += squared_norm((average - own[:, 0])[..., : candidate.noise_dim]).sum()
    return math.sqrt(total)

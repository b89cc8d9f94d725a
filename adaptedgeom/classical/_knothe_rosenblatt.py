"""The Knothe-Rosenblatt distance: one noise for all, in the orientation of the Cholesky factor."""

import numpy as np

from adaptedgeom._arrays import Array, frozen, pad_to, transpose
from adaptedgeom._status import Status
from adaptedgeom.barycenters._coupling import MulticausalCoupling
from adaptedgeom.barycenters._result import BarycenterResult
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.linalg._triangular import DEPENDENCE_TOLERANCE, row_basis
from adaptedgeom.processes._comparable import Several, check_processes
from adaptedgeom.processes._factor import impacts
from adaptedgeom.processes._family import Family
from adaptedgeom.processes._filtered import FilteredGaussian


def knothe_rosenblatt_distance(x: FilteredGaussian, y: FilteredGaussian) -> float:
    r"""The distance :math:`\sqrt{\|a - b\|^2 + \|L - M\|^2}` between Cholesky factors.

    It is the cost of matching conditional quantiles value by value. That coupling is bicausal,
    so it is never below the adapted distance. A process that is not in its own filtration keeps
    its filtration: each block column is rotated to lower echelon form with positive pivots.

    Examples
    --------
    >>> x, y = ag.FilteredGaussian([[1, 0], [2, 1]]), ag.FilteredGaussian([[1, 0], [-2, 1]])
    >>> ag.classical.knothe_rosenblatt_distance(x, y), ag.distance(x, y)
    (4.0, 2.0)
    """
    check_processes(x=x, y=y)
    return 2 * _synchronous_coupling(Family([x, y])).cost ** 0.5


def knothe_rosenblatt_barycenter(
    xs: Several[FilteredGaussian], weights: Weights = None
) -> BarycenterResult:
    """The weighted average of the means and of the Cholesky factors.

    It minimises the mean squared Knothe-Rosenblatt distance exactly, so the gap is zero. For
    AR(1) inputs with non-negative coefficients it is also the adapted barycenter.

    Examples
    --------
    >>> xs = [ag.models.ar(a, 1.0, n_times=2) for a in (0.25, 0.75)]
    >>> ag.classical.knothe_rosenblatt_barycenter(xs).process.factor
    array([[1. , 0. ],
           [0.5, 1. ]])
    """
    family = Family.checked(xs, weights)
    coupling = _synchronous_coupling(family)
    process = family.combine(coupling.loadings)
    return BarycenterResult(
        process=process,
        value=coupling.cost,
        lower_bound=coupling.cost,
        status=Status.CERTIFIED,
        kind="knothe_rosenblatt",
        weights=frozen(family.weights),
        values=coupling.cost_by_time,
        gaps=frozen(np.zeros(family.n_times)),
        ranks=frozen(np.full(family.n_times, process.noise_dim)),
        n_iter=0,
        history=frozen(np.array([coupling.cost])),
        coupling=coupling,
    )


def _synchronous_coupling(family: Family) -> MulticausalCoupling:
    size = family.noise_dim
    width = max(size, family.state_dim)
    rotations = [pad_to(pad_to(_orientation(x), width), size, axis=1) for x in family.processes]
    return MulticausalCoupling(family, np.stack(rotations, axis=1))


def _orientation(x: FilteredGaussian) -> Array:
    """The rotations ``(T, r, max(r, d))`` that put the block columns in lower echelon form."""
    d, r, diagonal = x.state_dim, x.noise_dim, impacts(x)
    rotations, done = np.zeros((x.n_times, r, max(r, d))), np.zeros(x.n_times, dtype=bool)
    if r == d:  # an invertible diagonal block settles it
        vectors, triangles = np.linalg.qr(transpose(diagonal))
        pivots = np.einsum("tii->ti", triangles)
        rotations = vectors * np.sign(pivots)[:, None, :]
        done = (np.abs(pivots) > DEPENDENCE_TOLERANCE * np.linalg.norm(diagonal, axis=-1)).all(
            axis=1
        )
    if not done.all():
        factor = x.factor
        for t in np.flatnonzero(~done):
            basis, _ = row_basis(factor[t * d :, t * r : (t + 1) * r])
            later = basis[d:][basis[d:].any(axis=1)]
            slots = pad_to(basis[:d], max(r, d), axis=0).copy()
            slots[np.flatnonzero(~slots.any(axis=1))[: len(later)]] = later
            rotations[t] = slots.T
    return rotations

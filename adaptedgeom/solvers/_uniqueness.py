"""Proofs of strict regularity, common noise and uniqueness, for a batch of local problems.

Proofs are in floating point: an answer needs a wide margin over rounding, and values that agree
to about 1e-12 of a step's energy count as equal.
"""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, pad_to, squared_norm, transpose
from adaptedgeom.linalg._polar import polar
from adaptedgeom.linalg._procrustes import principal_axes
from adaptedgeom.solvers._alternating import alternate
from adaptedgeom.solvers._certificate import Dual
from adaptedgeom.solvers._optimal_set import OptimalSet
from adaptedgeom.solvers._problems import LocalProblems
from adaptedgeom.solvers._solve import MAX_ITER, relax, restrict
from adaptedgeom.solvers._staircase import Settings

#: Ordered so that the minimum over time steps is the answer for all of them.
FALSE, UNDECIDED, TRUE = 0, 1, 2
#: Values this close, as a share of the energy, count as equal; but never closer than so many times
#: the rounding of a bound.
_EQUAL, _TIMES_THE_ROUNDING = 1e-12, 8
#: The rounding of an orientation, before its conditioning.
_ORIENTATION_ROUNDING = 1e-13
#: A proof needs this factor between what it shows and what rounding could do.
_MARGIN = 1e3
#: An eigenvalue of a cross product below this is not positive.
_NOT_POSITIVE = 1e-15
#: The search for another optimum: its starts, their sweeps, and their step as a share of ``tol``.
_TWIN_STARTS, _TWIN_SWEEPS, _TWIN_STEP = 3, 2000, 0.1
#: Two optima are distinct if their covariances differ by this squared norm.
_DISTINCT = 1e-6


class Findings(NamedTuple):
    """One entry for each time step."""

    strictly_regular: Array
    common_noise: Array
    unique: Array
    unique_among_all: Array
    price: Array
    least_price: Array


def examine(columns: Array, weights: Array, state_dim: int) -> Findings:
    """Judge transposed columns ``(n, K, p, m)``.

    Either ``p == state_dim``, or at each step some input has a rank above ``state_dim``.
    """
    problems, energies = LocalProblems.from_columns(columns, weights)
    ordinary = problems.block_size == state_dim
    strict = _strictly_regular(columns) if ordinary else np.full(len(columns), FALSE)
    findings = Findings(strict, *np.full((3, len(strict)), TRUE), *np.zeros((2, len(strict))))
    index = np.flatnonzero((strict != TRUE) & (energies > 0))
    if not index.size:
        return findings

    problems, energies = problems[index], energies[index]
    settings = Settings(
        "auto", max(_EQUAL, _TIMES_THE_ROUNDING * problems.rounding), MAX_ITER, state_dim
    )
    best = relax(problems, energies, settings)
    solved, centers, gains = best.certified, best.centers.copy(), best.gains.copy()
    optima = OptimalSet.at(problems, centers, settings.tol)
    surplus = pad_to(principal_axes(centers)[0], centers.shape[-1] + 1)[:, state_dim]
    least_price = np.where(solved & ordinary, optima.loss_without(surplus, 4 * settings.tol), 0)
    restrict(problems, state_dim, settings, best)
    least_price = np.maximum(least_price, gains - best.bounds)
    price = np.maximum(gains - best.gains, 0)

    # A barycenter has at least the rank of each input.
    needs_more = (least_price > settings.tol) | (not ordinary)
    common = solved & (price <= settings.tol) & best.certified
    unique = solved & optima.is_point
    several = np.zeros(len(index), dtype=bool)
    doubtful = np.flatnonzero(solved & ~unique)
    if doubtful.size:
        several[doubtful] = _has_twin(
            problems[doubtful], centers[doubtful], optima.nullity[doubtful].max(), settings.tol
        )
    findings.common_noise[index] = _answer(common, needs_more)
    findings.unique[index] = _answer(unique, several)
    # Finitely many projections of lower dimension do not fix a law, so a barycenter with more
    # noise than every input has non-Gaussian twins.
    findings.unique_among_all[index] = _answer(
        unique & optima.determined, several | (needs_more & ordinary)
    )
    findings.price[index] = energies * np.where(common, 0, price)
    findings.least_price[index] = np.minimum(energies * least_price, findings.price[index])
    return findings


def _answer(true: Array, false: Array) -> Array:
    return np.where(false, FALSE, np.where(true, TRUE, UNDECIDED))


def _strictly_regular(columns: Array) -> Array:
    """Whether some orientations make all cross products symmetric positive definite.

    Only one orientation of each input does that for its product with the first input.
    """
    count, n_inputs, size, length = columns.shape
    norms = np.sqrt(squared_norm(columns))[..., None, None]
    units = columns / np.where(norms > 0, norms, 1.0)
    anchors = units @ transpose(units[:, :1])
    oriented = transpose(polar(anchors)) @ units
    # The orientations are as accurate as the two least singular values together allow.
    conditioning = np.linalg.svd(anchors, compute_uv=False)[..., -2:].sum(axis=-1).min(axis=1)
    noise = _ORIENTATION_ROUNDING / np.maximum(conditioning, _ORIENTATION_ROUNDING) * (size > 1)
    asymmetry, least = np.zeros(count), np.full(count, np.inf)
    active = np.arange(count)
    for k in range(n_inputs):
        blocks = oriented[active, k:].reshape(len(active), -1, length) @ transpose(
            oriented[active, k]
        )
        blocks = blocks.reshape(len(active), -1, size, size)
        skew = np.abs(blocks - transpose(blocks)).max(axis=(1, 2, 3))
        asymmetry[active] = np.maximum(asymmetry[active], skew)
        values = np.linalg.eigvalsh((blocks + transpose(blocks)) / 2)
        least[active] = np.minimum(least[active], values.min(axis=(1, 2)))
        refuted = (least < _NOT_POSITIVE) | (asymmetry > _MARGIN * noise)
        active = np.flatnonzero(~refuted)
        if not active.size:
            break
    return _answer((least > _EQUAL) & (asymmetry <= np.minimum(_EQUAL, least / _MARGIN)), refuted)


def _has_twin(problems: LocalProblems, centers: Array, nullity: int, tol: float) -> Array:
    """Whether a certified optimum far from the given one turns up, from random starts."""
    width = max(int(nullity), centers.shape[-1])
    directions = Dual.at(problems, centers, tol).spectrum()[1][..., :width]
    found = np.zeros(len(centers), dtype=bool)
    for mixing in np.random.default_rng(0).normal(size=(_TWIN_STARTS, directions.shape[-1], width)):
        other = alternate(problems, directions @ mixing, _TWIN_STEP * tol, _TWIN_SWEEPS).centers
        bounds, _ = Dual.at(problems, other, tol).bound()
        apart = squared_norm(other @ transpose(other) - centers @ transpose(centers)) > _DISTINCT
        found |= apart & (bounds - squared_norm(other) <= tol)
    return found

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

# The answers are ordered so that the minimum over time steps is the answer for all of them.
FALSE = 0
UNDECIDED = 1
TRUE = 2
#: Values this close, as a fraction of the energy, count as equal.
_EQUAL = 1e-12
#: In a large problem, so do those within this many times the rounding of a bound.
_TIMES_THE_ROUNDING = 8
#: A well-conditioned polar factor is rounded by this much.
_ORIENTATION_ROUNDING = 1e-13
#: A proof needs this factor between what it shows and what rounding could do.
_MARGIN = 1e3
#: An eigenvalue of a cross product below this is not positive.
_NOT_POSITIVE = 1e-15
#: Almost every random start leads to another optimum if there is one, so this many suffice.
_RESTARTS = 3
#: Each of them gets at most this many sweeps.
_RESTART_SWEEPS = 2000
#: They stop at a step of this fraction of the tolerance, so that the certificate can hold.
_RESTART_STEP = 0.1
#: Two optima are distinct if their covariances differ by this squared norm.
_DISTINCT = 1e-6


class Findings(NamedTuple):
    """The result of :func:`examine`. Each field is ``(n,)``, and the first four are answers."""

    strictly_regular: Array
    #: Whether ``state_dim`` noises attain the unrestricted optimum.
    common_noise: Array
    #: Whether the barycenter is unique among Gaussian processes.
    unique: Array
    #: Whether it is unique among all processes.
    unique_among_all: Array
    #: The value lost by the best point found with ``state_dim`` noises.
    price: Array
    #: A lower bound on what any such point loses.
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
    # Solve the relaxation, and bound from below what its surplus over state_dim noises is worth.
    best = relax(problems, energies, settings)
    solved, centers, gains = best.certified, best.centers.copy(), best.gains.copy()
    optima = OptimalSet.at(problems, centers, settings.tol)
    surplus = pad_to(principal_axes(centers)[0], centers.shape[-1] + 1)[:, state_dim]
    least_price = np.where(solved & ordinary, optima.loss_without(surplus, 4 * settings.tol), 0)

    # The best restricted point bounds that worth from above.
    restrict(problems, state_dim, settings, best)
    least_price = np.maximum(least_price, gains - best.bounds)
    price = np.maximum(gains - best.gains, 0)

    # A barycenter has at least the rank of each input.
    needs_more = (least_price > settings.tol) | (not ordinary)
    common = solved & (price <= settings.tol) & best.certified
    unique = solved & optima.is_point
    several = np.zeros(len(index), dtype=bool)
    undecided = np.flatnonzero(solved & ~unique)
    if undecided.size:
        several[undecided] = _has_another_optimum(
            problems[undecided], centers[undecided], optima.nullity[undecided].max(), settings.tol
        )
    findings.common_noise[index] = _answer(common, needs_more)
    findings.unique[index] = _answer(unique, several)
    # Finitely many projections of lower dimension do not fix a law, so a barycenter with more
    # noise than every input is not the only one: there are non-Gaussian ones too.
    findings.unique_among_all[index] = _answer(
        unique & optima.determined, several | (needs_more & ordinary)
    )
    findings.price[index] = energies * np.where(common, 0, price)
    findings.least_price[index] = np.minimum(energies * least_price, findings.price[index])
    return findings


def _answer(true: Array, false: Array) -> Array:
    """Combine the masks of what is proved and what is refuted; a refutation wins."""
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
    asymmetry = np.zeros(count)
    least = np.full(count, np.inf)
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


def _has_another_optimum(
    problems: LocalProblems, centers: Array, nullity: int, tol: float
) -> Array:
    """Whether a certified optimum far from the given one turns up, from random starts."""
    width = max(int(nullity), centers.shape[-1])
    directions = Dual.at(problems, centers, tol).spectrum()[1][..., :width]
    found = np.zeros(len(centers), dtype=bool)
    for mixing in np.random.default_rng(0).normal(size=(_RESTARTS, directions.shape[-1], width)):
        other = alternate(
            problems, directions @ mixing, _RESTART_STEP * tol, _RESTART_SWEEPS
        ).centers
        bounds, _ = Dual.at(problems, other, tol).bound()
        apart = squared_norm(other @ transpose(other) - centers @ transpose(centers)) > _DISTINCT
        found |= apart & (bounds - squared_norm(other) <= tol)
    return found

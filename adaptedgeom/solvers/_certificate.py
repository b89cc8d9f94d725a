"""The dual certificate, which bounds ``max |B M|^2`` from above at any center.

For positive definite ``Z^k`` and ``H = Z^(-1/2) B'``, the matrix ``lambda_max(H H') diag(Z) - B'B``
is positive semidefinite, so ``lambda_max(H H') sum_k tr Z^k`` is an upper bound. With ``Z^k`` the
modulus of ``B^k' Y`` it is attained at an optimal center ``Y``. The eigenvalue can be had from
``H'H`` as well, so the cost is linear in the number of inputs.

In an entropic problem of softness ``e``, the best ``Z^k`` is ``B^k' Y M^k' + 2 e I``, and each
eigenvalue ``z`` of it counts as ``z - 2 e - 2 e log(z / 2 e)``. docs/entropic.md has the argument.
"""

from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._definite import inverse_cholesky, proved_definite
from adaptedgeom.solvers._problems import Ascent, LocalProblems

#: Below this size, forming ``H H'`` is cheaper than deflation.
_DEFLATION_FROM_SIZE = 96
#: Deflation also needs the size to be this many times the center's rank, to save anything.
_DEFLATION_FROM_RANK_MULTIPLE = 8
#: Deflation tries to prove this bound on the eigenvalues that do not belong to the center.
_DEFLATED_BOUND = 0.95
#: This is the distance from that bound to 1, less a margin for rounding.
_SPECTRAL_GAP = 0.04
#: The smallest columns are bounded by their norm alone, as long as that takes this much of the
#: bound.
_FOR_SMALL_COLUMNS = 0.05
#: This fraction of the tolerance is spent on making the multipliers definite.
_FOR_DEFINITENESS = 1 / 4


class Dual(NamedTuple):
    """The dual candidate of a center."""

    multipliers: Array  # Z, (n, K, p, p)
    whitened: Array  # H, (n, K p, m)
    centers: Array  # Y, (n, m, r)
    rounding: float
    softness: Array | None
    roots: Array  # for each Z^k, numbers whose product is 1 / sqrt(det Z^k), (n, K, p)

    @classmethod
    def at(
        cls, problems: LocalProblems, centers: Array, tol: float, alignments: Array | None = None
    ) -> "Dual":
        """Form the multipliers of ``centers``, and spend a quarter of ``tol`` to make them
        definite.

        The blocks that average to ``centers``, if given, stand in for the polar factors. That is
        cheaper, and for square blocks the bound's excess is then of second order in the last step.
        Where a cross product is nearly singular, the polar factors give the better bound.
        """
        cross = problems.cross(centers)
        size = problems.block_size
        shift: Any = _FOR_DEFINITENESS * tol / (problems.n_inputs * size)
        soft = None if problems.softness is None else problems.softness[..., None, None]
        if size == 1:
            multipliers = np.sqrt(np.einsum("nkpr,nkpr->nkp", cross, cross))[..., None]
            multipliers = shift + (
                multipliers if soft is None else soft + np.hypot(soft, multipliers)
            )
            roots = 1 / np.sqrt(multipliers[..., 0])
            whitened = problems.blocks * roots[..., None]
        else:
            alignments = problems.best_blocks(cross)[0] if alignments is None else alignments
            modulus = cross @ np.ascontiguousarray(transpose(alignments))
            shift = shift if soft is None else shift + 2 * soft
            multipliers = (modulus + transpose(modulus)) / 2 + shift * np.eye(size)
            whitener = inverse_cholesky(multipliers)
            if whitener is None:  # far from an optimum, or rounding outweighed the shift
                values, vectors = np.linalg.eigh(multipliers)
                values = np.maximum(values[..., None, :], shift)
                multipliers = (vectors * values) @ transpose(vectors)
                whitener = transpose(vectors / np.sqrt(values))
                roots = values[..., 0, :] ** -0.5
            else:
                roots = np.einsum("nkii->nki", whitener)
            whitened = whitener @ problems.blocks
        whitened = whitened.reshape(len(centers), *problems.rows.shape[1:])
        return cls(multipliers, whitened, centers, problems.rounding, problems.softness, roots)

    def bound(self) -> tuple[Array, Array]:
        """Return the upper bound on each gain, and the bound on ``lambda_max(H H')`` behind it."""
        largest = self._largest_eigenvalue()
        bounds = largest * np.einsum("nkii->n", self.multipliers) + self.rounding
        if self.softness is not None:
            twice = 2 * self.softness[..., None]
            logs = np.log(largest[:, None, None] / twice) - 2 * np.log(self.roots)
            allowed = np.sum(twice * (1 + logs), axis=(1, 2))
            bounds += self.rounding * np.abs(allowed) - allowed
        return bounds, largest

    def _largest_eigenvalue(self) -> Array:
        """Return the larger of 1 and ``lambda_max(H H')``, by the cheapest test that succeeds."""
        largest = np.ones(len(self.centers))
        large = min(self.whitened.shape[1:]) >= max(
            _DEFLATION_FROM_SIZE, _DEFLATION_FROM_RANK_MULTIPLE * self.centers.shape[-1]
        )
        if not (large and self._passes_by_deflation()):
            gram = self._smaller_gram()
            shifted = np.subtract(np.eye(gram.shape[-1]), gram, out=gram)
            # A Cholesky factorisation is usually enough, and far cheaper than eigenvalues.
            unproved = ~proved_definite(shifted)
            if unproved.any():
                largest[unproved] -= np.linalg.eigvalsh(shifted[unproved])[:, 0]
        return largest

    def spectrum(self) -> tuple[Array, Array]:
        """Return the eigenvalues of ``H'H``, descending, and its eigenvectors times their roots."""
        values, vectors = np.linalg.eigh(self._smaller_gram())
        values, vectors = np.maximum(values[:, ::-1], 0), vectors[:, :, ::-1].copy()
        if self._is_wide:
            return values, transpose(self.whitened) @ vectors
        return values, vectors * np.sqrt(values)[:, None]

    def _passes_by_deflation(self) -> bool:
        """Whether ``H H' <= I`` follows without forming that matrix.

        Its largest eigenvectors are about ``U``, a basis of ``H Y``. Suppose that it is at most
        ``mu < 1`` orthogonally to them, and let ``R`` be the part of ``H H' U`` that lies there. By
        the Schur complement, ``U' H H' U + R' R / (1 - mu) <= I`` then suffices. The bound ``mu``
        has room to spare, so it needs only the large columns of ``H`` and the norm of the others.
        """
        whitened = self.whitened
        basis = np.linalg.qr(whitened @ self.centers)[0]
        along = transpose(basis) @ whitened
        inside = along @ transpose(along)
        residual = whitened @ transpose(along) - basis @ inside

        # Split the columns of H by the energy that they have orthogonally to U.
        energies = np.einsum("nij,nij->nj", whitened, whitened) - np.einsum(
            "nij,nij->nj", along, along
        )
        order = np.argsort(energies.max(axis=0))
        n_small = np.count_nonzero(
            energies[:, order].cumsum(axis=1).max(axis=0) <= _FOR_SMALL_COLUMNS
        )
        small, large = np.split(order, [min(int(n_small), len(order) - 1)])
        if 2 * len(large) > min(whitened.shape[1:]):  # the whole matrix costs hardly more
            return False

        # Test the bound mu on the large columns, and then the Schur complement.
        head = whitened.take(large, axis=-1) - basis @ along[..., large]
        room = _DEFLATED_BOUND - energies[:, small].sum(axis=1)
        rest = room[:, None, None] * np.eye(len(large)) - transpose(head) @ head
        schur = np.eye(inside.shape[-1]) - inside - transpose(residual) @ residual / _SPECTRAL_GAP
        return bool(proved_definite(rest).all() and proved_definite(schur).all())

    @property
    def _is_wide(self) -> bool:
        return bool(self.whitened.shape[1] < self.whitened.shape[2])

    def _smaller_gram(self) -> Array:
        """Return the smaller of ``H H'`` and ``H'H``, which have the same nonzero eigenvalues."""
        wide = self.whitened if self._is_wide else transpose(self.whitened)
        return wide @ transpose(wide)


def upper_bounds(
    problems: LocalProblems, ascent: Ascent, tol: float, expect_optimal: bool
) -> tuple[Array, Array]:
    """Return :meth:`Dual.bound` at the centers where an ascent ended.

    If they are expected to be optimal, the ascent's own blocks are tried first, which saves the
    polar factors.
    """
    if not expect_optimal or problems.block_size == 1:
        return Dual.at(problems, ascent.centers, tol).bound()
    bounds, largest = Dual.at(problems, ascent.centers, tol, ascent.alignments).bound()
    failed = bounds - ascent.gains > tol
    if failed.any():
        dual = Dual.at(problems[failed], ascent.centers[failed], tol)
        bounds[failed], largest[failed] = dual.bound()
    return bounds, largest

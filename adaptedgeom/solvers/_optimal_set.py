"""The set of all optima of the relaxation, read off the certificate's null space.

In the notation of the certificate, let ``U`` span the eigenvalue 1 of ``H'H``. Every optimal
covariance is ``U X U'`` for a positive semidefinite ``X`` that solves the linear equations
``V^k X V^k' = Z^k``, where ``V = H U``. If they have one solution, the optimum is unique.
"""

from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._rank import SMALL
from adaptedgeom.solvers._certificate import Dual
from adaptedgeom.solvers._problems import LocalProblems

#: Eigenvalues this close to 1 belong to the null space.
_NULL = 1e-6
#: Beyond this nullity the equations' normal matrix, which grows as its fourth power, is not formed.
_LARGEST_NULLITY = 40
#: An equation is scaled by the trace of its multiplier, but by no less than this.
_LEAST_TRACE = 1e-8
#: One input's block proves a single solution if its least singular value exceeds this.
_DETERMINED = 1e-6
#: All equations together prove it above this, which is larger since it comes from a normal matrix.
_INJECTIVE = 1e-4
#: The next eigenvalue must lie this far from 1 for the null space to be trusted.
_SEPARATED = 10 * _NULL
#: The normal matrix's eigenvalues are rounded by this fraction of the largest.
_NORMAL_ROUNDING = 1e-13


class OptimalSet(NamedTuple):
    """The certificate's findings on each problem's optima. All fields are ``(n,)``."""

    nullity: Array  # the width of U
    separation: Array  # from the eigenvalue 1 to the next
    injectivity: Array  # a lower bound on the least singular value of the scaled equations
    least_scale: Array  # the least divisor of an equation
    determined: Array  # whether one input's equation alone has one solution

    @classmethod
    def at(cls, problems: LocalProblems, centers: Array, tol: float) -> "OptimalSet":
        """Describe the optima around certified centers ``(n, m, r)``."""
        dual = Dual.at(problems, centers, tol)
        values, directions = dual.spectrum()
        nullity = (values > 1 - _NULL).sum(axis=1)
        following = np.pad(values, [(0, 0), (0, 1)])[np.arange(len(values)), nullity]
        scales = np.sqrt(np.maximum(np.einsum("nkii->nk", dual.multipliers), _LEAST_TRACE))
        injectivity = np.zeros(len(values))
        determined = np.zeros(len(values), dtype=bool)
        for width in np.unique(nullity[nullity > 0]):
            same = nullity == width
            blocks = dual.whitened[same] @ directions[same, :, :width]
            blocks = blocks.reshape(len(blocks), problems.n_inputs, -1, width)
            if width <= problems.block_size:
                least = np.linalg.svd(blocks, compute_uv=False)[..., -1]
                determined[same] = least.max(axis=1) > _DETERMINED
            if width <= _LARGEST_NULLITY:
                injectivity[same] = _injectivity(blocks / np.sqrt(scales[same])[:, :, None, None])
        return cls(nullity, values[:, 0] - following, injectivity, scales.min(axis=1), determined)

    @property
    def is_point(self) -> Array:
        """Whether the optimum is unique, with a wide margin over rounding."""
        return (self.determined | (self.injectivity > _INJECTIVE)) & (self.separation > _SEPARATED)

    def loss_without(self, eigenvalue: Array, gap: float) -> Array:
        """Bound from below the gain lost by a rank too low to have this eigenvalue of ``X``.

        A feasible point that loses ``separation * e^2`` lies within ``e`` of the null space, so
        its ``X`` misses the equations by at most ``2 e + e^2 / least_scale``. Two such ``X``
        differ by at least ``eigenvalue``. The bound is positive only where it proves something.
        """
        own = np.sqrt(np.maximum(gap, 0) / np.maximum(self.separation, SMALL))
        room = (1 - _NULL) * eigenvalue * self.injectivity - 2 * own - own**2 / self.least_scale
        room = np.maximum(room, 0)
        distance = room / (1 + np.sqrt(1 + room / self.least_scale))
        return np.maximum(self.separation * distance**2 - gap, 0)


def _injectivity(blocks: Array) -> Array:
    """Bound from below the least singular value of ``X -> (V^k X V^k')_k`` on symmetric ``X``."""
    count, n_inputs, _, width = blocks.shape
    flat = (transpose(blocks) @ blocks).reshape(count, n_inputs, -1)
    products = (transpose(flat) @ flat).reshape(count, *(width,) * 4)
    # Write the normal matrix in an orthonormal basis of the symmetric matrices.
    i, j = np.triu_indices(width)
    a, b = i[:, None], j[:, None]
    norms = np.where(i == j, np.sqrt(0.5), 1.0)
    normal = (products[:, a, i, b, j] + products[:, a, j, b, i]) * norms * norms[:, None]
    values = np.linalg.eigvalsh(normal)
    return np.sqrt(np.maximum(values[:, 0] - _NORMAL_ROUNDING * values[:, -1], 0))

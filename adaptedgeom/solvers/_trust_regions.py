"""The local problems as pymanopt problems, solved by Riemannian trust regions."""

import functools
from collections.abc import Callable

import numpy as np
import pymanopt
from pymanopt.manifolds import Stiefel
from pymanopt.optimizers import TrustRegions

from adaptedgeom._arrays import Array, squared_norm, transpose
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.solvers._alternating import alternate
from adaptedgeom.solvers._problems import Ascent, LocalProblems

#: The certificate is tried after at most this many steps.
_MOST_ITERATIONS = 60
#: One step has at most this many iterations of truncated conjugate gradients.
_MOST_INNER = 500
#: The preconditioner raises eigenvalues to this fraction of the largest in their own block.
_FLOOR_WITHIN_A_BLOCK = 1e-2
#: It also raises them to this fraction of the largest in any block.
_FLOOR_ACROSS_BLOCKS = 1e-8
#: The gradient must fall to this fraction of the step asked for, so that the final sweep meets it.
_GRADIENT_FRACTION = 0.01
#: A gradient below this is rounding.
_LEAST_GRADIENT = 1e-15


class StiefelProblem:
    """One local problem at one rank, on a product of ``K`` Stiefel manifolds.

    At ``rank == p`` the factors are orthogonal groups. pymanopt keeps orthonormal columns and
    drops the leading axis for ``K = 1``; ``to_point`` and ``to_alignments`` translate.
    """

    def __init__(self, problem: LocalProblems, rank: int) -> None:
        self._problem = problem
        n_inputs, size = problem.n_inputs, problem.block_size
        self._wide = rank >= size
        self._shape = (n_inputs, max(rank, size), min(rank, size))
        self.manifold = Stiefel(*self._shape[1:], k=n_inputs, retraction="polar")

    def to_point(self, alignments: Array) -> Array:
        point = transpose(alignments[0]) if self._wide else alignments[0]
        return point[0] if len(point) == 1 else point

    def to_alignments(self, point: Array) -> Array:
        blocks = point.reshape(1, *self._shape)
        return transpose(blocks) if self._wide else blocks

    def cost(self, point: Array) -> float:
        return -float(squared_norm(self._problem.average(self.to_alignments(point)))[0])

    def gradient(self, point: Array) -> Array:
        """Return the Euclidean gradient. It is linear, so it is also the Euclidean Hessian."""
        return -2 * self.to_point(
            self._problem.cross(self._problem.average(self.to_alignments(point)))
        )

    def build(self, start: Array) -> pymanopt.Problem:
        """Return the problem, preconditioned near ``start`` against unequal weights and scales."""
        manifold = self.manifold
        function = pymanopt.function.numpy(manifold)

        @functools.lru_cache(maxsize=1)
        def multipliers_at(key: bytes) -> Array:
            point = np.frombuffer(key).reshape(start.shape)
            product = transpose(point) @ self.gradient(point)
            return (product + transpose(product)) / 2

        def hessian(point: Array, tangent_vector: Array) -> Array:
            curvature_term = tangent_vector @ multipliers_at(point.tobytes())
            return manifold.projection(point, self.gradient(tangent_vector) - curvature_term)

        values, vectors = np.linalg.eigh(-multipliers_at(start.tobytes()))
        values /= values.max()
        # Strong scaling within a block, or of a zero column, would only amplify rounding errors.
        floors = np.maximum(_FLOOR_WITHIN_A_BLOCK * values[..., -1:], _FLOOR_ACROSS_BLOCKS)
        values = np.where(values > ROUNDING, np.maximum(values, floors), 1.0)
        inverse = (vectors / values[..., None, :]) @ transpose(vectors)
        return pymanopt.Problem(
            manifold,
            function(lambda point: self.cost(point)),
            euclidean_gradient=function(lambda point: self.gradient(point)),
            riemannian_hessian=function(hessian),
            preconditioner=lambda point, vector: manifold.projection(point, vector @ inverse),
        )


def trust_regions(
    problems: LocalProblems,
    centers: Array,
    precision: float,
    budget: int,
    observe: Callable[[Array], None] | None = None,
) -> Ascent:
    """Optimise each problem in turn, then sweep: no smooth step flips a sign or a reflection."""
    alignments = problems.align(centers)
    iterations = np.zeros(len(centers), dtype=int)
    if budget > 1:
        for i in range(len(centers)):
            local = StiefelProblem(problems[i : i + 1], centers.shape[-1])
            start = local.to_point(alignments[i : i + 1])
            target = max(
                _GRADIENT_FRACTION * precision / np.sqrt(problems.n_inputs), _LEAST_GRADIENT
            )
            if np.linalg.norm(local.manifold.projection(start, local.gradient(start))) <= target:
                continue  # pymanopt divides by the gradient's norm
            optimizer = TrustRegions(
                max_iterations=min(budget - 1, _MOST_ITERATIONS),
                min_gradient_norm=target,
                max_time=np.inf,
                theta=0.5,
                verbosity=0,
            )
            outcome = optimizer.run(
                local.build(start),
                initial_point=start,
                maxinner=min(2 * local.manifold.dim, _MOST_INNER),
            )
            alignments[i] = local.to_alignments(outcome.point)[0]
            iterations[i] = outcome.iterations
    ascent = alternate(problems, problems.average(alignments), precision, 1, observe)
    return ascent._replace(iterations=iterations + 1)

"""Products, inverses, matrix factorisations and Sylvester solves, differentiable to any order.

Differentiating through an SVD divides by differences of singular values. These rules divide only
by their sums, so they are finite at repeated singular values. Most take their value as a last
argument, since the caller has a better way to it, or needs it anyway.
"""

import functools
import operator

import numpy as np

from adaptedgeom._arrays import Array, inner, namespace, transpose
from adaptedgeom.autodiff._interface import Primitive, framework, like, multilinear
from adaptedgeom.linalg._sylvester import solve_sylvester


def precomputed(*arguments: Array) -> Array:
    """Return a copy of the last argument, for a primitive whose value the caller has computed."""
    return 1.0 * arguments[-1]


def skew(matrices: Array) -> Array:
    """Return ``A - A'``."""
    return matrices - transpose(matrices)


def matmul(*matrices: Array) -> Array:
    """Multiply batches of matrices. Use this in place of ``@`` wherever it is differentiated.

    PyTorch differentiates ``@`` in half precision if the backward pass runs under autocast, even
    if the forward pass did not. The backward pass of a primitive turns autocast off.
    """
    return functools.reduce(_product, matrices)


def _sylvester_by_linearity(gram: Array, right: Array) -> Array:
    """Solve for each unit matrix, and combine the solutions with the entries of ``right``.

    Only those solves depend on ``gram``, and they keep their rules whatever ``right`` is.
    """
    size = gram.shape[-1]
    units = like(np.eye(size**2).reshape(-1, size, size), gram)
    weights = right.reshape((*right.shape[:-2], size**2, 1, 1))
    return (weights * sylvester(gram[..., None, :, :], units)).sum(-3)


_product = multilinear(operator.matmul)
#: ``sylvester(G, A)`` returns the solution of ``G X + X G = A``.
sylvester = Primitive(solve_sylvester, vectorized=_sylvester_by_linearity)
inverse = Primitive(lambda matrices: namespace(matrices).linalg.inv(matrices))
inverse_of_lower = Primitive(lambda matrices: framework(matrices).inverse_of_lower(matrices))
#: ``polar_factor(A, Q)`` returns the precomputed polar factor ``Q``, with its derivatives by ``A``.
polar_factor = Primitive(precomputed)
#: ``nuclear_norm(A, Q)`` returns ``tr(A'Q)``, where ``Q`` is the polar factor of ``A``.
nuclear_norm = Primitive(inner)
#: ``square_root(A, R)`` returns the precomputed square root ``R`` of a positive definite ``A``.
square_root = Primitive(precomputed)
#: ``cholesky(A, L)`` returns the precomputed Cholesky factor ``L`` of a positive definite ``A``.
cholesky = Primitive(precomputed)
#: ``cholesky_of_gram(D, v, L)`` returns the precomputed Cholesky factor ``L`` of ``D'D + diag(v)``.
cholesky_of_gram = Primitive(precomputed)


def _gram_rule(gradient: Array, solution: Array, gram: Array, right: Array) -> Array:
    """Differentiate the solution of the Sylvester equation ``G X + X G = A`` by ``G``."""
    dual = sylvester(gram, gradient)
    return -matmul(dual, transpose(solution)) - matmul(transpose(solution), dual)


def _polar_rule(gradient: Array, rotation: Array, matrices: Array, _: Array) -> Array:
    """Differentiate the polar factor ``Q`` of ``A``, by a Sylvester equation in ``Q'A``."""
    back = transpose(rotation)
    return matmul(rotation, sylvester(matmul(back, matrices), skew(matmul(back, gradient))))


def _nuclear_rule(gradient: Array, norm: Array, matrices: Array, rotation: Array) -> Array:
    """Differentiate the nuclear norm, whose gradient is the polar factor."""
    return gradient[..., None, None] * polar_factor(matrices, rotation)


def _cholesky_adjoint(gradient: Array, factor: Array) -> tuple[Array, Array]:
    """Return ``L^-1`` and the symmetric ``S`` for which ``L L'`` has the gradient ``L^-T S L^-1``.

    This is the usual reverse-mode rule of the Cholesky factorisation.
    """
    size = factor.shape[-1]
    lower_half = like(np.tri(size) - np.eye(size) / 2, factor)
    lower = lower_half * matmul(transpose(factor), gradient)
    return inverse_of_lower(factor), (lower + transpose(lower)) / 2


def _cholesky_rule(gradient: Array, factor: Array, *_: Array) -> Array:
    inverted, symmetric = _cholesky_adjoint(gradient, factor)
    return matmul(transpose(inverted), symmetric, inverted)


def _rule_for_rows(gradient: Array, factor: Array, rows: Array, *_: Array) -> Array:
    """Form the orthonormal ``D L^-T`` first, so that no product has the condition of ``D'D``."""
    inverted, symmetric = _cholesky_adjoint(gradient, factor)
    orthonormal = _divided(rows, transpose(factor), transpose(inverted))
    return _divided(matmul(orthonormal, 2 * symmetric), factor, inverted)


def _divided(rows: Array, matrix: Array, inverted: Array) -> Array:
    """Return ``rows`` times the inverse of ``matrix``, after one step of iterative refinement.

    A bare product with an inverse loses far more digits than a triangular solve. The refinement
    wins them back with products alone, which every mode of differentiation supports.
    """
    quotient = matmul(rows, inverted)
    return quotient + matmul(rows - matmul(quotient, matrix), inverted)


def _rule_for_diagonal(gradient: Array, factor: Array, *_: Array) -> Array:
    inverted, symmetric = _cholesky_adjoint(gradient, factor)
    return (inverted * matmul(symmetric, inverted)).sum(-2)


def _inverse_rule(gradient: Array, inverted: Array, _: Array) -> Array:
    return -matmul(transpose(inverted), gradient, transpose(inverted))


_product.rules = (
    lambda gradient, _, left, right: matmul(gradient, transpose(right)),
    lambda gradient, _, left, right: matmul(transpose(left), gradient),
)
sylvester.rules = _gram_rule, lambda gradient, solution, gram, right: sylvester(gram, gradient)
polar_factor.rules = (_polar_rule,)
nuclear_norm.rules = (_nuclear_rule,)
square_root.rules = (lambda gradient, root, *_: sylvester(root, gradient),)
cholesky.rules = (_cholesky_rule,)
cholesky_of_gram.rules = _rule_for_rows, _rule_for_diagonal
inverse.rules = inverse_of_lower.rules = (_inverse_rule,)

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


def known(*arguments: Array) -> Array:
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
#: It takes ``G`` and ``A``, and returns the solution of ``G X + X G = A``.
sylvester = Primitive(solve_sylvester, vectorized=_sylvester_by_linearity)
inverse = Primitive(lambda matrices: namespace(matrices).linalg.inv(matrices))
inverse_of_lower = Primitive(lambda matrices: framework(matrices).inverse_of_lower(matrices))
#: It takes square matrices and their polar factors.
polar_factor = Primitive(known)
#: It takes square matrices and their polar factors.
nuclear_norm = Primitive(inner)
#: It takes positive definite matrices and their square roots.
square_root = Primitive(known)
#: It takes positive definite matrices and their Cholesky factors.
cholesky = Primitive(known)
#: It takes matrices ``D``, vectors ``v`` and the Cholesky factors of ``D'D + diag(v)``.
cholesky_of_gram = Primitive(known)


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
    return matmul(matmul(rows, transpose(inverted)), matmul(2 * symmetric, inverted))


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

"""Polar factors, square roots, Cholesky factors and Sylvester solves, differentiable to any order.

Differentiating through an SVD divides by differences of singular values. These rules divide only
by their sums, so they are finite at repeated singular values. Most take their value as a last
argument, since the caller has a better way to it, or needs it anyway.
"""

import numpy as np

from adaptedgeom._arrays import Array, inner, transpose
from adaptedgeom.autodiff._interface import Primitive, framework, like
from adaptedgeom.linalg._sylvester import solve_sylvester


def known(*arguments: Array) -> Array:
    """The last argument, as a new array: the function of a primitive whose value is given."""
    return 1.0 * arguments[-1]


def skew(matrices: Array) -> Array:
    """``A - A'``."""
    return matrices - transpose(matrices)


sylvester = Primitive(solve_sylvester)
#: Of square matrices, ``(matrices, value)``.
polar_factor = Primitive(known)
#: Of square matrices, ``(matrices, their polar factors)``.
nuclear_norm = Primitive(inner)
#: Of positive definite matrices, ``(matrices, value)``.
square_root = Primitive(known)
#: Of positive definite matrices, ``(matrices, value)``.
cholesky = Primitive(known)
inverse_of_lower = Primitive(lambda matrices: framework(matrices).inverse_of_lower(matrices))


def _gram_rule(gradient: Array, solution: Array, gram: Array, right: Array) -> Array:
    dual = sylvester(gram, gradient)
    return -dual @ transpose(solution) - transpose(solution) @ dual


def _polar_rule(gradient: Array, rotation: Array, matrices: Array, _: Array) -> Array:
    back = transpose(rotation)
    return rotation @ sylvester(back @ matrices, skew(back @ gradient))


def _nuclear_rule(gradient: Array, norm: Array, matrices: Array, rotation: Array) -> Array:
    return gradient[..., None, None] * polar_factor(matrices, rotation)


def _cholesky_rule(gradient: Array, factor: Array, *_: Array) -> Array:
    size, inverse = factor.shape[-1], inverse_of_lower(factor)
    lower_half = like(np.tri(size) - np.eye(size) / 2, factor)
    result = transpose(inverse) @ (lower_half * (transpose(factor) @ gradient)) @ inverse
    return (result + transpose(result)) / 2


def _inverse_rule(gradient: Array, inverse: Array, _: Array) -> Array:
    return -transpose(inverse) @ gradient @ transpose(inverse)


sylvester.rules = _gram_rule, lambda gradient, solution, gram, right: sylvester(gram, gradient)
polar_factor.rules = (_polar_rule,)
nuclear_norm.rules = (_nuclear_rule,)
square_root.rules = (lambda gradient, root, *_: sylvester(root, gradient),)
cholesky.rules = (_cholesky_rule,)
inverse_of_lower.rules = (_inverse_rule,)

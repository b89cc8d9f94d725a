"""Alignment, square roots and Sylvester solves as autograd primitives, to any order.

Differentiating through an SVD divides by differences of singular values. These rules divide only
by their sums, so they are finite at repeated singular values.
"""

from collections.abc import Callable

import autograd.numpy as anp
from autograd.extend import defvjp, primitive
from autograd.numpy.numpy_vjps import unbroadcast_f
from autograd.tracer import getval, isbox

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._procrustes import align
from adaptedgeom.linalg._sylvester import solve_sylvester

sylvester = primitive(solve_sylvester)


def bracket(a: Array, b: Array) -> Array:
    """``a' b - b' a``."""
    product = anp.matmul(transpose(a), b)
    return product - transpose(product)


def best_rotation(moving: Array, target: Array) -> Array:
    """The orthogonal matrices that bring the columns ``moving`` closest to ``target``."""
    rotation = align(getval(moving), getval(target))[0]
    if isbox(moving) or isbox(target):
        return _polar_factor(anp.matmul(transpose(moving), target), rotation)
    return rotation


@primitive
def _polar_factor(cross: Array, known_value: Array) -> Array:
    return known_value


@primitive
def square_root(matrices: Array, known_value: Array) -> Array:
    """Of positive definite matrices, for a caller that has a better way to its value."""
    return known_value


def _polar_rule(rotation: Array, cross: Array, known_value: Array) -> Callable[[Array], Array]:
    modulus = anp.matmul(transpose(rotation), cross)
    return lambda gradient: anp.matmul(rotation, sylvester(modulus, bracket(rotation, gradient)))


def _gram_rule(solution: Array, gram: Array, right: Array) -> Callable[[Array], Array]:
    def pull_back(gradient: Array) -> Array:
        dual = sylvester(gram, gradient)
        return -anp.matmul(dual, transpose(solution)) - anp.matmul(transpose(solution), dual)

    return unbroadcast_f(gram, pull_back)


def _right_rule(solution: Array, gram: Array, right: Array) -> Callable[[Array], Array]:
    return unbroadcast_f(right, lambda gradient: sylvester(gram, gradient))


defvjp(_polar_factor, _polar_rule)
defvjp(square_root, lambda root, *_: lambda gradient: sylvester(root, gradient))
defvjp(sylvester, _gram_rule, _right_rule)

"""Continuous systems as discrete ones, by the Cayley (bilinear) transform.

The impulse response of the discrete system lists the coefficients of the continuous response in
Laguerre functions. Those of any rate are orthonormal, so all inner products are preserved.
"""

import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array


class Operations(NamedTuple):
    """The array operations of :func:`laguerre`, which a caller may replace to differentiate it."""

    inverse: Callable[[Array], Array]
    matmul: Callable[[Array, Array], Array]
    #: Converts a NumPy array to the type, precision and device of the second argument.
    like: Callable[[Array, Array], Array]


_NUMPY = Operations(np.linalg.inv, operator.matmul, lambda array, _: array)


def laguerre(
    transitions: Array,
    loadings: Array,
    rate: float,
    which: Array | None = None,
    operations: Operations = _NUMPY,
) -> tuple[Array, Array]:
    """Return the discrete ``F`` and ``G`` for continuous ones, ``(..., n, n)`` and ``(..., n, r)``.

    If several loadings have one transition in common, ``which`` gives each loading's index among
    the transitions. The observation matrix does not change.
    """
    shift = operations.like(rate * np.eye(transitions.shape[-1]), transitions)
    resolvents = operations.inverse(shift - transitions)
    gains = (2 * rate) ** 0.5 * resolvents
    if which is not None and len(gains) > 1:
        gains = gains[which]
    return operations.matmul(resolvents, shift + transitions), operations.matmul(gains, loadings)


def from_laguerre(transition: Array, loading: Array, rate: float) -> tuple[Array, Array]:
    """Invert :func:`laguerre` for one system."""
    identity = np.eye(len(transition))
    inverse = np.linalg.inv(identity + transition)
    return rate * (identity - 2 * inverse), np.sqrt(2 * rate) * inverse @ loading

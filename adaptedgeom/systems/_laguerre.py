"""Continuous responses as discrete ones, through their coefficients in Laguerre functions."""

import numpy as np

from adaptedgeom._arrays import Array


def laguerre(transitions: Array, loadings: Array, rate: float, which: Array) -> tuple[Array, Array]:
    """The discrete system whose response lists a continuous one's Laguerre coefficients.

    The Laguerre functions of any ``rate`` are orthonormal, so all inner products are kept.
    """
    identity = np.eye(transitions.shape[-1])
    resolvents = np.linalg.inv(rate * identity - transitions)
    gains = np.sqrt(2 * rate) * (resolvents if len(resolvents) == 1 else resolvents[which])
    return resolvents @ (rate * identity + transitions), gains @ loadings


def from_laguerre(transition: Array, loading: Array, rate: float) -> tuple[Array, Array]:
    """The inverse of :func:`laguerre`, for one system."""
    identity = np.eye(len(transition))
    inverse = np.linalg.inv(identity + transition)
    return rate * (identity - 2 * inverse), np.sqrt(2 * rate) * inverse @ loading

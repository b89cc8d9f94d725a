"""Damped oscillations in continuous time, of which seasonal kernels are made."""

import math

import numpy as np

from adaptedgeom._checks import number
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.stationary._parametric import matern


def cycle(
    period: float, nu: float, length_scale: float, variance: float = 1.0, mean: float = 0.0
) -> StationaryGaussian:
    """An oscillation whose amplitude and phase drift, in continuous time and its own filtration.

    Its kernel is that of :func:`matern` times ``cos(2π lag / period)``. A season of another shape
    is an :func:`independent_sum` of cycles, with the periods ``period / 2``, ``period / 3`` and so
    on for its harmonics.

    Parameters
    ----------
    period : float
    nu : {0.5, 1.5, 2.5, ...}
        The smoothness. The process has ``2 nu + 1`` states.
    length_scale : float
        About how long the oscillation keeps its amplitude and its phase.
    variance : float, default 1
    mean : float, default 0

    Examples
    --------
    >>> year = ag.stationary.cycle(12.0, 1.5, 60.0)
    >>> year.autocovariance([0, 6, 12, 120]).ravel().round(3)
    array([ 1.   , -0.987,  0.952,  0.14 ])
    """
    frequency = 1 / number(period, "period", 0, strict=True)
    envelope = matern(nu, length_scale, variance)
    return modulated(envelope, frequency).in_own_filtration().transform(1.0, number(mean, "mean"))


def modulated(envelope: StationaryGaussian, frequency: float) -> StationaryGaussian:
    """Return a process with the kernel of a continuous scalar one times ``cos(2π frequency lag)``.

    Two independent copies of the state turn into each other at that frequency, and the first is
    observed. The result knows the noises of both copies.
    """
    if not frequency:
        return envelope
    transition, loading, observation = envelope.state_space
    turning = 2 * math.pi * frequency * np.array([[0.0, -1.0], [1.0, 0.0]])
    return StationaryGaussian(
        np.kron(transition, np.eye(2)) + np.kron(np.eye(len(transition)), turning),
        np.kron(loading, np.eye(2)),
        np.kron(observation, np.eye(1, 2)),
        continuous=True,
    )

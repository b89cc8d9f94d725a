"""The entropic cost and its debiased divergence."""

from typing import Any

import numpy as np

from adaptedgeom._arrays import transpose
from adaptedgeom.entropic._local import checked_epsilon, column_costs
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._family import Family


def cost(x: Any, y: Any, epsilon: float, *, space: Any = None) -> Any:
    r"""The least :math:`E\|X - Y\|^2 + ε\,KL(π\,\|\,\text{independence})` of a bicausal coupling.

    For each singular value :math:`s` of :math:`L_t^\top M_t`, two noises get the correlation
    :math:`ρ = 4s / (ε + \sqrt{ε^2 + 16 s^2})`, and the cost is

    .. math:: \|a - b\|^2 + \|L\|^2 + \|M\|^2 - \sum \big[2ρs + \tfrac{ε}{2} \log(1 - ρ^2)\big].

    It tends to the *squared* adapted distance as :math:`ε` tends to 0. Acciaio, Hou and Pammer give
    it for non-degenerate Gaussians. For stationary processes it is the cost of one time step.

    Parameters
    ----------
    x, y : FilteredGaussian or StationaryGaussian
    epsilon : float
        Positive and finite, in the units of a squared distance.
    space : a space of :mod:`adaptedgeom.geometry`, optional
        With it, ``x`` and ``y`` may be its points ``(..., n)``. The result then has shape
        ``(...)``, and autograd or PyTorch can differentiate it to any order, at singular points
        too.

    Examples
    --------
    >>> x, y = ag.models.ar(0.5, 1.0, n_times=2), ag.models.ar(-0.5, 1.0, n_times=2)
    >>> [round(ag.entropic.cost(x, y, epsilon), 3) for epsilon in (1e-6, 1.0, 1e6)]
    [1.0, 2.694, 4.5]
    """
    return _evaluate(x, y, epsilon, space, debiased=False)


def divergence(x: Any, y: Any, epsilon: float, *, space: Any = None) -> Any:
    """``cost(x, y) - (cost(x, x) + cost(y, y)) / 2``, with the arguments of :func:`cost`.

    It is never negative, and it is zero for equal processes, so it is the one to use as a loss.

    Examples
    --------
    >>> x, y = ag.models.ar(0.5, 1.0, n_times=2), ag.models.ar(-0.5, 1.0, n_times=2)
    >>> ag.entropic.divergence(x, x, 1.0), round(ag.entropic.divergence(x, y, 1.0), 3)
    (0.0, 0.777)
    """
    return _evaluate(x, y, epsilon, space, debiased=True)


def _evaluate(x: Any, y: Any, epsilon: float, space: Any, debiased: bool) -> Any:
    epsilon = checked_epsilon(epsilon)
    if space is not None:
        from adaptedgeom.entropic._on_points import on_points

        return on_points(space, x, y, epsilon, debiased)
    if any(getattr(each, "ndim", 0) == 1 for each in (x, y)):
        raise TypeError("x and y must be processes; for points of a space, pass it as space=.")
    check_processes(Process, x=x, y=y)
    pair = Family([x, y])
    total = np.sum((pair.means[0] - pair.means[1]) ** 2)
    for chunk in pair.distinct_columns():
        a, b = transpose(chunk.columns).swapaxes(0, 1)
        total += chunk.repeats * column_costs(a, b, epsilon, debiased).sum()
    return float(total)

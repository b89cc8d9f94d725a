"""The entropic cost of a space's points, for autograd."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.entropic._local import column_costs
from adaptedgeom.linalg._derivatives import square_root
from adaptedgeom.processes._base import Process


def on_points(space: Any, x: Any, y: Any, epsilon: float, debiased: bool) -> Array:
    """Values come from the accurate formula, and derivatives from an equal one that is smooth."""
    if not hasattr(space, "to_point"):
        raise TypeError(
            f"space must be a space of adaptedgeom.geometry, got {type(space).__name__}; leave it "
            "out for processes."
        )
    layout = space.total_space.layout
    x, y = (space.to_point(each) if isinstance(each, Process) else each for each in (x, y))
    x, y = layout.checked(x=x, y=y)
    a, b = layout.columns(x), layout.columns(y)
    costs = column_costs(getval(a), getval(b), epsilon, debiased)
    if isbox(a) or isbox(b):
        if debiased:
            smooth = (_gain(a, a, epsilon) + _gain(b, b, epsilon)) / 2 - _gain(a, b, epsilon)
        else:
            smooth = anp.sum(a**2, (-2, -1)) + anp.sum(b**2, (-2, -1)) - _gain(a, b, epsilon)
        costs = costs + (smooth - getval(smooth))
    return anp.sum((layout.mean(x) - layout.mean(y)) ** 2, (-2, -1)) + anp.sum(costs, -1)


def _gain(a: Array, b: Array, epsilon: float) -> Array:
    """Up to a constant. It is a function of ``(epsilon^2 + 16 C'C)^(1/2)``, which is definite."""
    cross = anp.matmul(transpose(a), b)
    _, values, right = np.linalg.svd(getval(cross))
    known = (transpose(right) * np.hypot(epsilon, 4 * values)[..., None, :]) @ right
    root, identity = (
        square_root(16 * anp.matmul(transpose(cross), cross), known),
        np.eye(values.shape[-1]),
    )
    return (
        anp.sum(root * identity, (-2, -1))
        - epsilon * anp.linalg.slogdet(root + epsilon * identity)[1]
    ) / 2

"""One number for each model, to plot against a covariate."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from adaptedgeom._checks import option
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.processes._factor import column_energies
from adaptedgeom.processes._stationary import StationaryGaussian


class Feature(NamedTuple):
    """A function of a model, what a plot calls it, and the least and the most that it can be."""

    of: Callable[[Any], float]
    title: str
    bounds: tuple[float, float] = (-math.inf, math.inf)


def read_feature(feature: Any, variable: int | str, labels: Labels, state_dim: int) -> Feature:
    """Return what a user's ``feature`` and ``variable`` stand for."""
    position = labels.position(state_dim, variable)
    if callable(feature):
        title = getattr(feature, "__name__", "<lambda>").replace("<lambda>", "feature")
        return Feature(lambda x: _one_number(feature(x), title), title)
    function, title, bounds = _FEATURES[option(feature, "feature", _FEATURES)]
    name = labels.variable_names(state_dim)[position]
    return Feature(lambda x: function(x.select(position)), f"{title} of {name}", bounds)


def _one_number(value: Any, title: str) -> float:
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise ValueError(
            f"feature must give one finite number for each model, but {title} gave {value!r}; "
            "select one entry, or average them."
        )
    return float(array.item())


def _deviation(x: Any) -> float:
    """The root of the variance, which on a horizon is averaged over the times."""
    return math.sqrt(column_energies(x).mean())


def _autocorrelation(x: Any) -> float:
    """The correlation of successive values, which on a horizon is pooled over the times."""
    if isinstance(x, StationaryGaussian):
        scale, covariance = x.autocovariance([0, 1]).ravel()
    else:
        matrix = x.covariance()
        variances, covariance = np.diagonal(matrix), np.trace(matrix, 1)
        scale = math.sqrt(variances[1:].sum() * variances[:-1].sum())
    if not scale > 0:
        raise ValueError(
            "feature='autocorrelation' needs models with noise at two times or more; choose "
            "another feature or variable."
        )
    return float(covariance / scale)


_FEATURES = {
    "std": Feature(_deviation, "standard deviation", (0, math.inf)),
    "mean": Feature(lambda x: float(x.mean.mean()), "mean"),
    "autocorrelation": Feature(_autocorrelation, "lag-one autocorrelation", (-1, 1)),
}

"""The innovations form of a sum of independent Matérn processes."""

from collections.abc import Sequence
from typing import NamedTuple

from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.stationary._parametric import matern
from adaptedgeom.stationary._sums import independent_sum


class Matern(NamedTuple):
    """The parameters of one part."""

    nu: float
    length_scale: float
    variance: float


def innovations_of_sum(parts: Sequence[Matern], mean: float) -> StationaryGaussian:
    """The sum of the parts around this mean, in its own filtration."""
    total = independent_sum(*(matern(*part) for part in parts))
    return total.in_own_filtration().transform(1.0, mean)

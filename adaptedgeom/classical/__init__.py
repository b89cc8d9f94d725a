"""The two neighbours of the adapted distance: :math:`W_2 ≤ AW_2 ≤ KR_2`."""

from adaptedgeom.classical._knothe_rosenblatt import (
    knothe_rosenblatt_barycenter,
    knothe_rosenblatt_distance,
)
from adaptedgeom.classical._wasserstein import wasserstein_barycenter, wasserstein_distance

__all__ = [
    "wasserstein_distance",
    "wasserstein_barycenter",
    "knothe_rosenblatt_distance",
    "knothe_rosenblatt_barycenter",
]

"""Entropic adapted transport: a smooth cost, its coupling and its barycenter.

``epsilon`` has the units of a squared distance.
"""

from adaptedgeom.entropic._barycenter import EntropicBarycenterResult, barycenter
from adaptedgeom.entropic._cost import cost, divergence
from adaptedgeom.entropic._coupling import EntropicCoupling, couple

__all__ = [
    "cost",
    "divergence",
    "couple",
    "EntropicCoupling",
    "barycenter",
    "EntropicBarycenterResult",
]

"""Processes compared up to a rotation or a permutation of their variables."""

from adaptedgeom.shapes._align import Alignment, align, pairwise_distances
from adaptedgeom.shapes._barycenter import ShapeBarycenter, barycenter

__all__ = ["align", "pairwise_distances", "barycenter", "Alignment", "ShapeBarycenter"]

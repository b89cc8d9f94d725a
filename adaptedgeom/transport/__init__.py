"""Distances, geodesics, couplings, projections. ``adaptedgeom`` exports the public names."""

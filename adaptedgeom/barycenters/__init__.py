"""Barycenters and what is known of them. ``adaptedgeom`` exports the public names."""

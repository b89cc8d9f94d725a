"""Distances, couplings and curves between processes."""

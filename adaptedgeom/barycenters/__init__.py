"""Barycenters: split by time, solve, assemble, report."""

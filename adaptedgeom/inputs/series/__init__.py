"""Observed values: recordings, sample paths and the entries of one path."""

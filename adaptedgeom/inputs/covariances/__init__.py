"""Covariance matrices, as users compute, round and print them."""

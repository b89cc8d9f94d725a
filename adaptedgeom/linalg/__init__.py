"""Batched kernels of linear algebra, on plain arrays."""

"""Batches of local problems, arrays in and out. This layer is internal and exports nothing."""

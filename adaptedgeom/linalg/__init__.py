"""Batched linear algebra. This layer is internal and exports nothing."""

"""Batches of local problems, one for each time step, solved and certified as plain arrays."""

"""From recordings to the coefficients of vector autoregressions, on plain arrays."""

"""From users' tables, labels, weights and covariances to plain arrays."""

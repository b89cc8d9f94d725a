"""Linear systems as plain arrays: responses, powers, filters and Riccati equations."""

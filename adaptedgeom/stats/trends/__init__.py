"""How a sample of models varies: with covariates, along its main directions, and over time."""

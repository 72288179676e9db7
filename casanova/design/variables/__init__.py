"""What columns become in a model: factors, covariates and random terms."""

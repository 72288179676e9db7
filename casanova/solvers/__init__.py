"""Solvers for least squares with a penalty on differences, on arrays only."""

"""Marginal means and coded coefficients as linear functions, with their labels."""

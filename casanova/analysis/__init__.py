"""Fit the classical model to many responses and subsets, and report them together."""

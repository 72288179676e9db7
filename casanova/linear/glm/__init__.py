"""Generalized linear models: links, families, reweighted least squares and separation."""

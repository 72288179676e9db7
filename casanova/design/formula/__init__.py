"""Parse a formula, resolve its names and evaluate its transforms."""

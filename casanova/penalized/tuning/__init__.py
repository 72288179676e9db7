"""Solve along the path, and choose one fit by a criterion."""

"""Procedures that repeat the whole tuned fit: bootstrap, split sample and simulation."""

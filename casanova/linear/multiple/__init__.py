"""Multiple comparisons: their distributions, adjustments and compact letters."""

"""A normal response with random terms, unequal variances or correlated residuals."""

from casanova.models.mixed.model import DF_METHODS, Mixed

__all__ = ["DF_METHODS", "Mixed"]

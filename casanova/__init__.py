"""Penalized ANOVA that drops factors and merges levels, beside the classical tests."""

from casanova.exceptions import CasanovaError, CasanovaWarning

__version__ = "0.1.0"

__all__ = ["CasanovaError", "CasanovaWarning"]

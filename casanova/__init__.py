"""Penalized ANOVA that drops factors and merges levels, beside the classical tests."""

from casanova import datasets
from casanova.analysis.run import analyze
from casanova.classical.model import ANOVA, anova
from casanova.classical.results import ANOVAResults
from casanova.classical.selection import select_terms
from casanova.exceptions import CasanovaError, CasanovaWarning
from casanova.files import read_table
from casanova.penalized.model import PenalizedANOVA, penalized_anova
from casanova.penalized.results import PenalizedANOVAResults
from casanova.penalized.studies.simulation import simulate

__version__ = "0.3.0"

__all__ = [
    "ANOVA",
    "ANOVAResults",
    "CasanovaError",
    "CasanovaWarning",
    "PenalizedANOVA",
    "PenalizedANOVAResults",
    "analyze",
    "anova",
    "datasets",
    "penalized_anova",
    "read_table",
    "select_terms",
    "simulate",
]

"""Responses of a family other than the normal, with or without random terms."""

from casanova.models.generalized.mixed import GeneralizedMixed
from casanova.models.generalized.model import Generalized

__all__ = ["Generalized", "GeneralizedMixed"]

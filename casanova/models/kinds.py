"""Choose the kind of model that a design asks for."""

from casanova.design.design import Design
from casanova.models.model import Model
from casanova.models.normal import Normal


def model_for(design: Design) -> Model:
    """Return the model of a design."""
    return Normal(design)

"""Choose the kind of model that a design asks for."""

from dataclasses import replace

from casanova.design.design import Design
from casanova.exceptions import CasanovaError
from casanova.linear.glm.families import Family
from casanova.models.generalized.model import Generalized
from casanova.models.generalized_mixed.model import GeneralizedMixed
from casanova.models.mixed import Mixed
from casanova.models.model import Model
from casanova.models.normal import Normal


def model_for(design: Design, df_method: str | None = None) -> Model:
    """Return the model of a design."""
    if not design.family.normal:
        return (GeneralizedMixed if design.random else Generalized)(design, df_method)
    if design.random or design.residuals:
        return Mixed(design, "satterthwaite" if df_method is None else df_method)
    if df_method is not None:
        raise CasanovaError(
            "df_method= is for a model with a random term such as (1 | block), variance=, "
            "correlation= or a family. Leave it out."
        )
    return Normal(design)


def least_squares(design: Design) -> Model:
    """Return least squares on the fixed terms, whatever the design's family and covariance."""
    return Normal(replace(design, family=Family()))

"""Draw new responses from a family, for simulations and the bootstrap."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.design.variables.random_terms import RESIDUAL
from casanova.linear.glm.families import Family
from casanova.linear.sample import Sample
from casanova.models.sampling import Resampler, Sampling


def draw_responses(
    rows: Sample, family: Family, dispersion: float, predictor: Floats, rng: np.random.Generator
) -> Sample:
    """Return the rows with new responses, drawn about a predictor without the offset."""
    mean = family.mean(rows.with_offset(predictor))
    return rows.with_response(family.draw(mean, rows.weight, dispersion, rng))


class FamilySampling(Sampling):
    """Independent responses from a family. `fitted` gives the family and dispersion of the fit."""

    def __init__(self, design: Design, fitted: Callable[[], tuple[Family, float]]) -> None:
        super().__init__(design)
        self._fitted = fitted

    def sd_names(self) -> list[str]:
        """Name the residual, unless the mean of a response fixes its variance."""
        family = self.design.family
        return [RESIDUAL] if family.quasi or family.distribution.continuous else []

    def draw(self, predictor: Floats, sd: Any, rng: np.random.Generator) -> Sample:
        """Draw from the family. `sd` is the square root of the dispersion, if it has one."""
        family, dispersion = self.design.family.for_drawing(sd**2 if self.sd_names() else 1.0)
        return draw_responses(self.design.rows, family, dispersion, predictor, rng)

    def resampler(self, predictor: Floats, rank: int) -> Resampler:
        """Draw from the family, with the shape or the dispersion of the full model."""
        self.design.require_rows(f"A bootstrap of a {self.design.family.title} model")
        return functools.partial(draw_responses, self.design.rows, *self._fitted(), predictor)

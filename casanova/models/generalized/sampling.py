"""Draw new responses from a family, for simulations and the bootstrap."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.design.design import Design
from casanova.design.variables.random_terms import RESIDUAL
from casanova.exceptions import CasanovaError
from casanova.linear.glm.families import Family
from casanova.linear.sample import Sample
from casanova.models.mixed.covariance import ErrorCovariance
from casanova.models.mixed.sampling import MixedSampling
from casanova.models.sampling import Resampler, Sampling


def _residual_names(family: Family) -> list[str]:
    return [RESIDUAL] if family.quasi or family.distribution.continuous else []


def draw_responses(
    rows: Sample, family: Family, dispersion: float, predictor: Floats, rng: np.random.Generator
) -> Sample:
    """Return the rows with new responses, drawn about a predictor without the offset."""
    mean = family.mean(rows.with_offset(predictor))
    if np.isnan(mean).any():
        raise CasanovaError(
            f"Under the {family.link.name} link, some simulated means fall outside their range. "
            f"Use the default link of family={family.name!r}."
        )
    return rows.with_response(family.draw(mean, rows.weight, dispersion, rng))


class FamilySampling(Sampling):
    """Independent responses from a family. `fitted` gives the family and dispersion of the fit."""

    def __init__(self, design: Design, fitted: Callable[[], tuple[Family, float]]) -> None:
        super().__init__(design)
        self._fitted = fitted

    def sd_names(self) -> list[str]:
        """Name the residual, unless the mean of a response fixes its variance."""
        return _residual_names(self.design.family)

    def draw(self, predictor: Floats, sd: Any, rng: np.random.Generator) -> Sample:
        """Draw from the family. `sd` is the square root of the dispersion, if it has one."""
        family, dispersion = self.design.family.for_drawing(sd**2 if self.sd_names() else 1.0)
        return draw_responses(self.design.rows, family, dispersion, predictor, rng)

    def resampler(self, predictor: Floats, rank: int) -> Resampler:
        """Draw from the family, with the shape or the dispersion of the full model."""
        self.design.require_rows(f"A bootstrap of a {self.design.family.title} model")
        return functools.partial(draw_responses, self.design.rows, *self._fitted(), predictor)


class MixedFamilySampling(MixedSampling):
    """Draws effects for each random unit on the scale of the link, and then the responses.

    `fitted` gives the covariance and the family of the fit.
    """

    def __init__(
        self,
        design: Design,
        fitted: Callable[[], tuple[ErrorCovariance, Family]],
        is_estimable: Callable[[Bools], bool],
    ) -> None:
        super().__init__(design, self._covariance, is_estimable)
        self._fitted = fitted

    def _covariance(self) -> ErrorCovariance:
        return self._fitted()[0]

    def sd_names(self) -> list[str]:
        """Name the random effects, and then the residual unless its mean fixes its variance."""
        return [*self.random_sd_names(), *_residual_names(self.design.family)]

    def draw(self, predictor: Floats, sd: Any, rng: np.random.Generator) -> Sample:
        """Draw the random effects and the responses. `sd` follows `sd_names`."""
        sd, family = np.atleast_1d(sd), self.design.family
        family, dispersion = family.for_drawing(sd[-1] ** 2 if _residual_names(family) else 1.0)
        return self._draw(predictor, self.roots_of_sd(sd), family, dispersion, rng)

    def resampler(self, predictor: Floats, rank: int) -> Resampler:
        """Draw from the estimated variances. Predicted effects are too shrunken to resample."""
        self.design.require_rows(f"A bootstrap of a {self.design.family.title} model")
        return functools.partial(
            self._draw, predictor, self.estimated_roots(), self._fitted()[1], 1
        )

    def _draw(
        self,
        predictor: Floats,
        roots: Sequence[Floats],
        family: Family,
        dispersion: float,
        rng: np.random.Generator,
    ) -> Sample:
        predictor = predictor + self.draw_effects(roots, rng)
        return draw_responses(self.design.rows, family, dispersion, predictor, rng)

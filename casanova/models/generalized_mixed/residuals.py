"""Predict the random effects of a family, and give the residuals about them."""

from dataclasses import replace

import numpy as np

from casanova.arrays import Floats
from casanova.linear.glm.families import Family
from casanova.models.facts import Diagnostics, PredictedEffects
from casanova.models.fitted import Fitted
from casanova.models.generalized.residuals import RESIDUAL_SEED, quantile_diagnostics
from casanova.models.generalized_mixed.conditional import ConditionalFit
from casanova.models.mixed import Mixed
from casanova.models.mixed.covariance import random_parts
from casanova.models.residuals import Residuals


class MixedFamilyResiduals(Residuals):
    """The residuals from the fixed and the random effects. `fit` is the full model's."""

    def __init__(self, conditional: ConditionalFit, fit: Fitted) -> None:
        super().__init__(conditional.design)
        self.conditional, self._fit = conditional, fit

    def random_effects(self, predictor: Floats) -> list[Floats]:
        """Return each term's most probable (effects, units) array, given a fixed predictor."""
        totals = self.conditional.random.mode(
            self.conditional.cells, predictor[self.design.row_of_cell]
        ).totals
        by_set = [totals[place] for place in self.conditional.laplace.layout.places]
        return self.conditional.variation.covariance.effects(self.design, by_set)

    def trend(self, predictor: Floats) -> Floats:
        """Predict what the random effects add to each row, given its fixed predictor."""
        return np.sum(random_parts(self.design.rows, self.random_effects(predictor)), axis=0)

    def predicted_effects(self, term: int) -> PredictedEffects:
        """Return a random term's predicted effects, with their errors in the working model."""
        design, fit = self.design, self._fit
        predictor = fit.ls.fitted + fit.random_part
        weight, residual = self.conditional.variation.family.linearise(design.cells, predictor)
        weight = np.where(self.conditional.laplace.ordinary, weight, 1e-8 * weight.mean())
        rows = replace(
            design.cells,
            y=predictor + np.where(self.conditional.laplace.ordinary, residual, 0.0),
            weight=weight,
            within=np.zeros(len(weight)),
            offset=None,
            trials=None,
        )
        working = replace(design, family=Family(), rows=rows, index=None, has_rows=False)
        return Mixed(
            working, given=self.conditional.variation.covariance
        ).residuals.predicted_effects(term)

    def pearson(self, predictor: Floats, scale: float) -> Floats:
        """Return each row's residual from the fixed and random effects, over its deviation."""
        return self.conditional.variation.family.pearson_residuals(
            self.design.rows, predictor + self.trend(predictor)
        )

    def diagnostics(self, predictor: Floats) -> Diagnostics:
        """Return quantile residuals, about one draw of the random effects from their posterior.

        Residuals from the most probable effects would be too small. About a draw they are standard
        normal if the model is right (Waagepetersen 2006).
        """
        rng, design = np.random.default_rng(RESIDUAL_SEED), self.design
        drawn = self.conditional.random.posterior_draw(
            self.conditional.cells, predictor[self.design.row_of_cell], rng
        )
        whole = predictor + drawn[design.cell_of_row]
        return quantile_diagnostics(design, self.conditional.variation.family, 1.0, whole, rng)

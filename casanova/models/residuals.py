"""Split a model's errors into predicted random effects and residuals."""

import numpy as np

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.exceptions import CasanovaError
from casanova.models.facts import Diagnostics, PredictedEffects


class Residuals:
    """The residuals of least squares. A model with a family or a covariance overrides what differs.

    Each `predictor` is the fixed part of a fit's linear predictor, for each of the design's rows.
    """

    def __init__(self, design: Design) -> None:
        self.design = design

    def pearson(self, predictor: Floats, scale: float) -> Floats:
        """Return each row's residual over its standard deviation, given the fit's scale."""
        rows = self.design.rows
        return (rows.y - predictor) * np.sqrt(rows.weight / rows.count / scale)

    def diagnostics(self, predictor: Floats) -> Diagnostics:
        """Return residuals for checking a fit, with each row repeated by its frequency."""
        design = self.design.individuals("A diagnostic of the residuals")
        rows, predictor = design.rows, self.design.repeated(predictor)
        return Diagnostics(
            fitted=design.response_at(predictor, rows.offset),
            residuals=(rows.y - predictor) * np.sqrt(rows.weight),
            name="weighted residual" if design.weighted else "residual",
        )

    def linearised(self, predictor: Floats, purpose: str) -> tuple[Floats, Floats]:
        """Return each row's weight and residual in the last least-squares step of the fit.

        Their product is the row's score, from which a sandwich covariance is estimated.
        """
        return self.design.rows.weight, self.design.rows.y - predictor

    def relative_sd(self) -> Floats | float:
        """Return each row's residual standard deviation at unit weight, up to a common factor."""
        return 1.0

    def random_effects(self, predictor: Floats) -> list[Floats]:
        """Return each random term's (effects, units) predictions."""
        return []

    def predicted_effects(self, term: int) -> PredictedEffects:
        """Return the full fit's BLUPs of one of `design.random`, with their errors."""
        raise CasanovaError("The model has no random term. Add one, as in (1 | variety).")

    def trend(self, predictor: Floats) -> Floats:
        """Predict each row's random effects and correlated error."""
        return np.zeros(len(predictor))

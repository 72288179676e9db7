"""The residuals of a family with independent rows."""

import numpy as np

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.exceptions import CasanovaError
from casanova.linear.glm.families import Family
from casanova.models.facts import Diagnostics
from casanova.models.generalized import notes
from casanova.models.generalized.estimation import FamilyEstimation
from casanova.models.residuals import Residuals

# Quantile residuals of counts are partly random. A fixed seed makes a plot of them repeat. It is an
# unusual one, since data simulated from the same seed would be correlated with these draws.
RESIDUAL_SEED = 73_104_529


def quantile_diagnostics(
    design: Design, family: Family, dispersion: float, predictor: Floats, rng: np.random.Generator
) -> Diagnostics:
    """Return the quantile residuals about a predictor for each of the design's rows."""
    rows = design.individuals("A diagnostic of the residuals").rows
    predictor = design.repeated(predictor)
    return Diagnostics(
        fitted=design.response_at(predictor, rows.offset),
        residuals=family.quantile_residuals(rows, predictor, dispersion, rng),
        name="quantile residual",
    )


class FamilyResiduals(Residuals):
    """The residuals of independent rows."""

    def __init__(self, estimation: FamilyEstimation) -> None:
        super().__init__(estimation.design)
        self.estimation = estimation

    def pearson(self, predictor: Floats, scale: float) -> Floats:
        """Return each row's residual over its standard deviation, at a dispersion of one."""
        return self.estimation.family.pearson_residuals(self.design.rows, predictor)

    def diagnostics(self, predictor: Floats) -> Diagnostics:
        """Return quantile residuals, which are standard normal even for small counts."""
        rng = np.random.default_rng(RESIDUAL_SEED)
        return quantile_diagnostics(
            self.design, self.estimation.family, self.estimation.scale, predictor, rng
        )

    def linearised(self, predictor: Floats, purpose: str) -> tuple[Floats, Floats]:
        """Return each row's information and working residual."""
        design, extremes = self.design, self.estimation.extremes
        design.require_rows(purpose)
        if extremes.found.any():
            raise CasanovaError(
                f"{purpose} needs finite estimates inside their range, but there are "
                f"{notes.extremes_at(design, extremes, extremes.found)}. Drop or pool those, or "
                "leave out cov_type=; a quasi family allows for extra variation."
            )
        return self.estimation.family.linearise(design.rows, predictor)

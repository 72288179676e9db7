"""The deviance of a family with independent rows, for the penalized fit."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from casanova.arrays import Floats
from casanova.linear.basis import Columns, times
from casanova.linear.glm import irls
from casanova.linear.glm.deviance import SampleDeviance, WorkingModel
from casanova.models.curved_deviance import CurvedDeviance
from casanova.models.deviance import Deviance
from casanova.models.fitted import Fitted
from casanova.models.generalized.estimation import FamilyEstimation
from casanova.models.strata import ErrorStratum


def total_information(cells: SampleDeviance, predictor: Floats) -> float:
    """Return what the posterior rule takes for the sample size.

    It is the total information and not the number of rows, so that rows of 0 and 1 score as their
    totals do. It is that of the logit or the log of the mean, since other links can have units.
    """
    sample, own = cells.sample, cells.family.distribution
    mean = cells.family.mean(sample.with_offset(predictor))
    slope = mean * (1 - mean) if own.support == (0, 1) else mean
    return float(sample.count @ (slope * (slope / own.row_variances(sample, mean))))


class FamilyDeviance(Deviance):
    """The deviance of independent rows. `fitted` returns the full fit, which a fold never needs."""

    is_quadratic = False

    def __init__(self, estimation: FamilyEstimation, fitted: Callable[[], Fitted]) -> None:
        super().__init__(estimation.design)
        self.estimation, self._fitted = estimation, fitted

    def __call__(self, predictor: Floats) -> float:
        """Return the deviance of the rows, at a predictor for each cell."""
        return self.estimation.cells(predictor) + self.estimation.within

    def at_coefficients(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return the deviance at each row of coefficients, for columns over the design's rows."""
        rows = SampleDeviance(self.estimation.family, self.design.rows)
        found = [rows(times(*columns, coef)) for coef in coefficients]
        return np.maximum(found, 0) + self.estimation.family.distribution.hidden_deviance(
            rows.sample
        )

    def curvature(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return the normal equations of the quadratic approximation about the pilot fit."""
        pilot, information = self._curved.pilot, self._curved.information
        return WorkingModel(pilot, information, 0 * pilot).normal_equations(columns)

    @cached_property
    def _curved(self) -> CurvedDeviance:
        extremes, best = self.estimation.extremes, self.estimation.maximum_likelihood[1]
        return CurvedDeviance(
            cells=self.estimation.cells,
            within=self.estimation.within,
            pilot=(self.estimation.bias_reduced if extremes.found.any() else best).predictor,
            extreme=extremes.found,
            dispersion=self.estimation.count_size,
            stand_in=self.estimation.bias_reduced.padded
            if np.isfinite(extremes.predictor).any()
            else None,
        )

    def curved(self) -> CurvedDeviance:
        """Return the exact deviance, which `curvature` only approximates."""
        return self._curved

    def delta(self, columns: Columns) -> float:
        """Return the least deviance in the span of some columns, less the full model's."""
        space, curved = irls.space_of_columns(*columns), self._curved
        start = space(curved.information, curved.pilot) if self.estimation.family.concave else None
        found = irls.fit_glm(self.estimation.cells, space, start, 1e-5 * self.estimation.scale)
        return found.deviance - self.estimation.maximum_likelihood[1].deviance

    def error(self, deviance: float, rank: int) -> ErrorStratum:
        """Return the error that the posterior rule judges against."""
        information, fit = (
            total_information(self.estimation.cells, self._curved.pilot),
            self._fitted(),
        )
        scale = fit.scale if self.estimation.family.known_dispersion else self.estimation.scale
        df = fit.df if self.estimation.family.known_dispersion else fit.df_resid
        return ErrorStratum(information / scale, scale, df, profiled=False)

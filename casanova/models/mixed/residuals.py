"""Predict the random effects of a normal response, and whiten what is left."""

import numpy as np
from scipy import linalg, sparse

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.linear.basis import indicators
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.clusters import constant_within
from casanova.linear.mixed.likelihood import InverseCovariance
from casanova.models.facts import Diagnostics, PredictedEffects
from casanova.models.mixed.covariance import ErrorCovariance, random_parts
from casanova.models.residuals import Residuals


class MixedResiduals(Residuals):
    """Residuals under a `covariance`, given its `inverse` and the `ordinary` least-squares fit."""

    def __init__(
        self,
        design: Design,
        covariance: ErrorCovariance,
        inverse: InverseCovariance,
        ordinary: LeastSquares,
    ) -> None:
        super().__init__(design)
        self.covariance, self._inverse, self._ordinary = covariance, inverse, ordinary

    def random_effects(self, predictor: Floats) -> list[Floats]:
        """Return each term's (effects, units) predictions, about a predictor for each row."""
        if not self.design.random:
            return []
        left = self.design.cells.y - predictor[self.design.row_of_cell]
        return self.covariance.effects(self.design, self._inverse.unit_totals(left))

    def predicted_effects(self, term: int) -> PredictedEffects:
        """Return the BLUPs of a random term's units, at the average of any slopes' covariates."""
        covariance, cells = self.covariance, self.design.cells
        fixed, size = self._ordinary.independent_columns, self.design.random[term].size
        # With a the average row's values, a unit's a'u has covariance z'G a with a row's z'u.
        shared, variance = np.zeros(len(cells.y)), 0.0
        for effects in covariance.structure.random.sets:
            if effects.term == term:
                values = effects.columns(cells).values
                average = values @ cells.count / cells.nobs
                shared += average @ covariance.parameters[effects.index] @ values
                variance += float(average @ covariance.parameters[effects.index] @ average)
        columns = indicators([cells.random[term]], [shared], [size], len(shared))
        both = sparse.hstack([fixed, columns], format="csr")
        gram = self._inverse.cross_products(both, cells.y - self._ordinary.fitted)
        rank = fixed.shape[1]
        lower = np.linalg.cholesky(gram[:rank, :rank])
        taken = linalg.solve_triangular(lower, gram[:rank, rank:], lower=True)
        projected = gram[rank:, rank:] - taken.T @ taken
        errors = variance * np.eye(size) - projected[:-1, :-1]
        scale = covariance.scale
        return PredictedEffects(projected[-1, :-1], errors * scale, float(variance * scale))

    def _random_parts(self, predictor: Floats) -> list[Floats]:
        return random_parts(self.design.rows, self.random_effects(predictor))

    def trend(self, predictor: Floats) -> Floats:
        """Predict each row's random effects, about a predictor for each row.

        With correlated residuals it is what a row's position predicts: the effects of its lines of
        plots or its series, and its residual as predicted from those of its neighbours.
        """
        rows, parts = self.design.rows, self._random_parts(predictor)
        if (factor := self.covariance.residual_factor(rows)) is None:
            return sum(parts, np.zeros(len(predictor)))
        assert rows.series is not None and rows.positions is not None
        root = np.sqrt(rows.weight)
        trend = factor.from_neighbours((rows.y - predictor - sum(parts)) * root) / root
        for unit, part in zip(rows.random, parts, strict=True):
            for position in rows.positions:
                line = np.unique(position, return_inverse=True)[1]
                if constant_within(line * (rows.series.max() + 1) + rows.series, unit):
                    trend += part
                    break
        return trend

    def relative_sd(self) -> Floats:
        """Return each row's residual standard deviation at unit weight, up to a common factor."""
        return np.sqrt(self.covariance.relative_variances(self.design.rows))

    def pearson(self, predictor: Floats, scale: float) -> Floats:
        """Return each row's residual from the fixed and random effects, over its deviation."""
        whole = predictor + sum(self._random_parts(predictor))
        return super().pearson(whole, scale) / self.relative_sd()

    def diagnostics(self, predictor: Floats) -> Diagnostics:
        """Return the residuals from the fixed and random effects, made independent and alike."""
        plain = super().diagnostics(predictor + sum(self._random_parts(predictor)))
        if not self.design.residuals:
            return plain
        residuals = plain.residuals / np.sqrt(self.covariance.scale)
        if factor := self.covariance.residual_factor(self.design.rows):
            return plain._replace(residuals=factor.whiten(residuals), name="whitened residual")
        residuals = residuals / self.design.repeated(self.relative_sd())
        return plain._replace(residuals=residuals, name="standardized residual")

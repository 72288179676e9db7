"""Independent normal errors with one variance: least squares."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.arrays import Floats
from casanova.linear.basis import Columns, cross_products, indicators, transpose_times
from casanova.models.deviance import Deviance
from casanova.models.facts import Description, Fact
from casanova.models.fitted import Fitted
from casanova.models.model import Model
from casanova.models.normal_refits import NormalRefits
from casanova.models.residuals import Residuals
from casanova.models.sampling import NormalSampling

if TYPE_CHECKING:
    from casanova.models.statsmodels_bridge import StatsmodelsBridge


class SumOfSquares(Deviance):
    """The weighted residual sum of squares."""

    def __call__(self, predictor: Floats) -> float:
        """Return the residual sum of squares."""
        cells = self.design.cells
        return cells.with_response(cells.y - predictor).total_ss(centred=False)

    def at_coefficients(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return many residual sums of squares, from cross-products."""
        rows = self.design.rows
        gram = cross_products(*columns, rows.weight)
        used = np.flatnonzero(np.diag(gram))
        coef, right = coefficients[:, used], transpose_times(*columns, rows.weight * rows.y)[used]
        change = ((coef @ gram[np.ix_(used, used)] - 2 * right) * coef).sum(axis=1)
        return np.maximum(rows.total_ss(centred=False) + change, 0)

    def curvature(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return X'WX and X'Wy."""
        weight, y = self.design.cells.weight, self.design.cells.y
        return cross_products(*columns, weight), transpose_times(*columns, weight * y)

    def sparse_curvature(self, columns: Columns) -> tuple[Any, Floats]:
        """Like `curvature`, with a sparse matrix where that is quicker."""
        if sum(columns[2]) <= 300:
            return self.curvature(columns)
        cells = self.design.cells
        matrix = indicators(*columns, len(cells.y))
        weighted = matrix.multiply(cells.weight[:, None]).T
        return (weighted @ matrix).tocoo(), weighted @ cells.y


class Normal(Model):
    """The linear model. Its deviance is the weighted residual sum of squares."""

    @functools.cached_property
    def refits(self) -> NormalRefits:
        """The fits of smaller models to the same rows."""
        return NormalRefits(self.design)

    @property
    def sampling(self) -> NormalSampling:
        """How to draw new responses and divide the rows."""
        return NormalSampling(self.design)

    @property
    def deviance(self) -> SumOfSquares:
        """The deviance as a function of the fixed effects."""
        return SumOfSquares(self.design)

    @property
    def residuals(self) -> Residuals:
        """The residuals about any fixed effects."""
        return Residuals(self.design)

    def describe(self) -> Description:
        """Name the model and its method."""
        explained = max(1 - self.fitted.deviance / self.fitted.total, 0.0)
        return Description("a linear model by least squares", f"R² {explained:.4f}")

    def _fit(self) -> Fitted:
        ls = self.refits.submodel(self.design.terms)
        df = self.design.cells.nobs - ls.rank
        return Fitted(self.design, ls, ls.ssr, ls.ssr / df if df else np.nan, df, self.refits)

    def log_likelihood(self, deviance: Any) -> Any:
        """Return the log likelihood at the best error variance; infinite for an exact fit."""
        cells = self.design.cells
        with np.errstate(divide="ignore"):
            variance = np.log(2 * np.pi * np.asarray(deviance) / cells.nobs)
        return -cells.nobs / 2 * (variance + 1) + cells.log_weight / 2

    def measures_of_fit(self, deviance: float, rank: int) -> list[Fact]:
        """Return R², its adjusted form, and the residual standard deviation."""
        design, scale = self.design, self.dispersion(deviance, rank)
        total = design.cells.total_ss(bool(design.k_constant))
        return [
            Fact("R²", max(1 - deviance / total, 0.0)),
            Fact("Adjusted R²", 1 - scale * (design.cells.nobs - design.k_constant) / total),
            Fact("Root MSE", float(np.sqrt(scale)), digits=6),
        ]

    def in_statsmodels(self, purpose: str) -> "StatsmodelsBridge":
        """Return the fit's counterpart in statsmodels."""
        from casanova.models.statsmodels_bridge import LeastSquaresBridge

        return LeastSquaresBridge(self.fitted)

    def fitting_doubts(self) -> tuple[()]:
        """Return no doubts, so that a penalized fit of many levels can skip least squares."""
        return ()

    def fitting_notes(self) -> tuple[()]:
        """Return no notes, so that a penalized fit of many levels can skip least squares."""
        return ()

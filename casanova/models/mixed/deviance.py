"""The generalized residual sum of squares, at the covariance of the full model."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.linear.basis import Columns, indicators
from casanova.linear.mixed.likelihood import InverseCovariance
from casanova.models.deviance import Deviance
from casanova.models.strata import ErrorStratum, UpperStratum


class GeneralizedSumOfSquares(Deviance):
    """r'H^-1 r for residuals r. `strata` returns the error strata, which need the full fit."""

    def __init__(
        self,
        design: Design,
        inverse: InverseCovariance,
        strata: Callable[[], tuple[ErrorStratum, list[UpperStratum]]],
    ) -> None:
        super().__init__(design)
        self._inverse, self._find_strata = inverse, strata

    def __call__(self, predictor: Floats) -> float:
        """Return the generalized residual sum of squares."""
        left = self.design.cells.y - predictor
        return float(self._inverse.cross_products(sparse.csr_array((len(left), 0)), left)[0, 0])

    def at_coefficients(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return many generalized residual sums of squares, from cross-products."""
        matrix = indicators(*columns, len(self.design.rows.y))[self.design.row_of_cell]
        gram = self._inverse.cross_products(matrix, self.design.cells.y)
        coef = np.column_stack([coefficients, -np.ones(len(coefficients))])
        return np.maximum(((coef @ gram) * coef).sum(axis=1), 0)

    def curvature(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return X'H^-1 X and X'H^-1 y."""
        y = self.design.cells.y
        gram = self._inverse.cross_products(indicators(*columns, len(y)), y)
        return gram[:-1, :-1], gram[-1, :-1]

    @cached_property
    def _strata(self) -> tuple[ErrorStratum, list[UpperStratum]]:
        return self._find_strata()

    def error(self, deviance: float, rank: int) -> ErrorStratum:
        """Return the error within the smallest units."""
        return self._strata[0]

    def upper_strata(self) -> list[UpperStratum]:
        """Return the error of each kind of unit within which some factors are constant."""
        return self._strata[1]

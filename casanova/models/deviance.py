"""A model's deviance as a function of its fixed effects: all that a penalized fit needs of it."""

from abc import ABC, abstractmethod
from typing import Any

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.linear.algebra.loadings import check_dense
from casanova.linear.basis import Columns
from casanova.models.curved_deviance import CurvedDeviance
from casanova.models.strata import ErrorStratum, UpperStratum


class Deviance(ABC):
    """The deviance at any fixed effects, with the covariance and any shape held at their estimates.

    Attributes
    ----------
    is_quadratic : bool
        Whether it is a sum of squares, and so exactly the function that `curvature` describes.
    """

    is_quadratic = True

    def __init__(self, design: Design) -> None:
        self.design = design

    @abstractmethod
    def __call__(self, predictor: Floats) -> float:
        """Return the deviance at a predictor for each cell."""

    @abstractmethod
    def at_coefficients(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return the deviance at each row of coefficients, for columns over the design's rows."""

    @abstractmethod
    def curvature(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return X'WX and X'Wy, the normal equations, for columns X over the design's cells."""

    def sparse_curvature(self, columns: Columns) -> tuple[Any, Floats]:
        """Like `curvature`, but the matrix may be a sparse one in COO format."""
        check_dense(sum(columns[2]), sum(columns[2]))
        return self.curvature(columns)

    def curved(self) -> CurvedDeviance | None:
        """Return the exact deviance, if `curvature` only approximates it."""
        return None

    def delta(self, columns: Columns) -> float:
        """Fit some columns, and return how far the deviance exceeds the full model's.

        Only a model whose deviance is not quadratic needs this.
        """
        raise NotImplementedError

    def error(self, deviance: float, rank: int) -> ErrorStratum:
        """Return the residual error stratum, given the deviance and the rank of the full fit."""
        nobs = self.design.cells.nobs
        return ErrorStratum(nobs, deviance / (nobs - rank), nobs - rank)

    def upper_strata(self) -> list[UpperStratum]:
        """Return the error strata above the residual, such as that of the whole plots."""
        return []

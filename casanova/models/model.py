"""What every kind of model offers, besides its fitted value."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design.design import Design, Term
from casanova.exceptions import CasanovaError
from casanova.linear import resampling
from casanova.linear.algebra.loadings import check_dense
from casanova.linear.glm.families import Family
from casanova.linear.least_squares import LeastSquares
from casanova.linear.sample import Sample
from casanova.models.fitted import Fitted
from casanova.models.strata import ErrorStratum, UpperStratum

# Indicator columns as `linear.basis` takes them: each block's cells, values and size.
Columns = tuple[Sequence[Ints], Sequence[Floats | None], Sequence[int]]


class Model(ABC):
    """One kind of error on one design. Nothing is computed until it is used.

    A *predictor* is the linear predictor, less the design's shift.
    """

    deviance_name = "deviance"
    # Whether `curvature` gives the deviance exactly.
    deviance_is_quadratic = True

    def __init__(self, design: Design) -> None:
        self.design = design

    @abstractmethod
    def _fit(self) -> Fitted:
        """Fit the full model."""

    @abstractmethod
    def submodel(self, terms: Iterable[Term]) -> LeastSquares:
        """Return the least-squares frame of some of the terms, on the design's cells."""

    @abstractmethod
    def curvature(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return the two sides of the normal equations, for columns over the design's cells."""

    @abstractmethod
    def deviance(self, predictor: Floats) -> float:
        """Return the deviance at a predictor for each cell."""

    @abstractmethod
    def deviances(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return the deviance at each row of coefficients, for columns over the units."""

    @abstractmethod
    def log_likelihood(self, deviance: Any) -> Any:
        """Return the log likelihood of fits with this deviance."""

    @abstractmethod
    def draw(self, predictor: Floats, sd: Any, rng: np.random.Generator) -> "Model":
        """Return the model of new responses about a predictor for each unit."""

    @abstractmethod
    def resampler(self, predictor: Floats, rank: int) -> Callable[[np.random.Generator], "Model"]:
        """Return a bootstrap about a fit of `rank`, given as a predictor for each unit."""

    @cached_property
    def fitted(self) -> Fitted:
        """The fit of the full model."""
        return self._fit()

    @property
    def family(self) -> Family:
        """The distribution of the response."""
        return self.design.family

    @cached_property
    def maximum(self) -> float:
        """The greatest log likelihood of the full model."""
        return float(self.log_likelihood(self.fitted.deviance))

    def sparse_curvature(self, columns: Columns) -> tuple[Any, Floats]:
        """Like `curvature`, but the matrix may be a sparse one in COO format."""
        check_dense(sum(columns[2]), sum(columns[2]))
        return self.curvature(columns)

    def error(self, deviance: float, rank: int) -> ErrorStratum:
        """Return what the posterior rule judges against, given the full model's fit."""
        nobs = self.design.cells.nobs
        return ErrorStratum(nobs, deviance / (nobs - rank), nobs - rank)

    def rise(self, columns: Columns) -> float:
        """Return the least deviance in some columns, less the full model's, if not a quadratic."""
        raise NotImplementedError

    def upper_strata(self) -> list[UpperStratum]:
        """Return the other errors, each with the effects that are judged against it."""
        return []

    def size(self, terms: Iterable[Term]) -> tuple[float, int]:
        """Return the deviance and the rank of a fit of some of the terms."""
        ls = self.submodel(terms)
        return ls.ssr, ls.rank

    def dispersion(self, deviance: float, rank: int) -> float:
        """Return the `scale` of a fit."""
        left = self.design.cells.nobs - rank
        return deviance / left if left else np.nan

    def random_effects(self, predictor: Floats) -> list[Floats]:
        """Return each random term's predicted effects, about a predictor for each unit."""
        return []

    def quick_cost(self, term: Term) -> tuple[float, int] | None:
        """Return the rise in deviance without a term's effects, and its df, if that is quick."""
        return None

    def information(self, name: str, deviance: Any, rank: Any, llf: Any = None) -> Floats:
        """Return "aic", "bic" or "gcv". A fit that leaves no residual df scores infinity."""
        nobs = self.design.cells.nobs
        left = np.asarray(nobs - rank, float)
        if name == "gcv":
            value = nobs * deviance / np.maximum(left, 1) ** 2
        else:
            price = 2.0 if name == "aic" else np.log(nobs)
            llf = self.log_likelihood(deviance) if llf is None else llf
            value = price * (rank + len(self.design.random)) - 2 * llf
        return np.where(left > 0, value, np.inf)

    def require_normal(self, purpose: str) -> None:
        """Refuse a purpose that needs least squares with one error term."""
        raise CasanovaError(f"{purpose} is for a normal response with one error term.")

    def on(self, design: Design) -> Self:
        """Return the same kind of model, unfitted, on other rows, levels or terms."""
        return type(self)(design)

    def individuals(self, purpose: str) -> Self:
        """Return the model with a unit for every row that frequencies stand for."""
        design = self.design.individuals(purpose)
        return self if design is self.design else self.on(design)

    def with_rows(self, units: Sample) -> Self:
        """Keep the design and replace its data."""
        return self.on(replace(self.design, rows=units))

    def take(self, rows: Bools) -> Self:
        """Keep some of the rows."""
        design = self.design
        assert design.index is not None
        return self.on(replace(design, rows=design.rows.take(rows), index=design.index[rows]))

    def folds(self, count: int, rng: np.random.Generator) -> Ints:
        """Deal the rows out to folds; -1 is never held out."""
        return resampling.folds(self.design.rows, self.design.sizes, count, rng)

    def fold(self, rows: Bools) -> Self:
        """Keep some of the rows, for the `curvature` and `deviances` of cross-validation."""
        return self.take(rows)

    def split(self, fraction: float, rng: np.random.Generator) -> Bools:
        """Mark about `fraction` of the rows, independent of the rest."""
        return resampling.split(self.design.rows, self.design.sizes, fraction, rng)

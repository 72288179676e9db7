"""The interface that every kind of model offers to the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.exceptions import CasanovaError, NotAvailable
from casanova.linear.algebra.loadings import check_dense
from casanova.linear.glm.families import Family
from casanova.linear.sample import Sample
from casanova.models.components import Components
from casanova.models.facts import Diagnostics, Fact, PredictedEffects
from casanova.models.fitted import Fitted, Refits
from casanova.models.generalized_deviance import CurvedDeviance
from casanova.models.sampling import Sampling
from casanova.models.strata import ErrorStratum, UpperStratum

if TYPE_CHECKING:
    from casanova.models.statsmodels_bridge import StatsmodelsBridge

# Indicator columns as `linear.basis` takes them: each block's cells, values and size.
Columns = tuple[Sequence[Ints], Sequence[Floats | None], Sequence[int]]


class Model(ABC):
    """A response's distribution and covariance, on one design. Nothing is computed until used.

    Code above this folder never asks which kind of model it has. A model states its own facts, and
    refuses what it cannot do. A *predictor* is the linear predictor, less the design's shift.

    Attributes
    ----------
    criteria : tuple of str
        The information criteria that a summary shows.
    deviance_name : str
        The heading of a column of deviances. For least squares they are sums of squares.
    deviance_is_quadratic : bool
        Whether the deviance is exactly the quadratic function that `curvature` describes.
    """

    criteria: tuple[str, ...] = ("bic",)
    deviance_name = "deviance"
    deviance_is_quadratic = True

    def __init__(self, design: Design) -> None:
        self.design = design

    @abstractmethod
    def _fit(self) -> Fitted:
        """Fit the full model."""

    @property
    @abstractmethod
    def refits(self) -> Refits:
        """The fits of smaller models to the same rows."""

    @property
    @abstractmethod
    def sampling(self) -> Sampling:
        """How to draw new responses and divide the rows."""

    @property
    @abstractmethod
    def description(self) -> str:
        """The model and its method, to follow "We fitted" in a report."""

    @abstractmethod
    def diagnostics(self, predictor: Floats) -> Diagnostics:
        """Return residuals for checking a fit, given as a fixed predictor for each row.

        The rows are those of `individuals`.
        """

    @abstractmethod
    def curvature(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return X'WX and X'Wy, the normal equations, for columns X over the design's cells."""

    @abstractmethod
    def deviance(self, predictor: Floats) -> float:
        """Return the deviance at a predictor for each cell."""

    @abstractmethod
    def deviances(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return the deviance at each row of coefficients, for columns over the design's rows."""

    @abstractmethod
    def log_likelihood(self, deviance: Any) -> Any:
        """Return the log likelihood of fits with this deviance."""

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

    def curved_deviance(self) -> CurvedDeviance | None:
        """Return the exact deviance, if `curvature` only approximates it."""
        return None

    def sparse_curvature(self, columns: Columns) -> tuple[Any, Floats]:
        """Like `curvature`, but the matrix may be a sparse one in COO format."""
        check_dense(sum(columns[2]), sum(columns[2]))
        return self.curvature(columns)

    def error(self, deviance: float, rank: int) -> ErrorStratum:
        """Return the residual error stratum, given the deviance and the rank of the full fit."""
        nobs = self.design.cells.nobs
        return ErrorStratum(nobs, deviance / (nobs - rank), nobs - rank)

    def rise(self, columns: Columns) -> float:
        """Fit some columns, and return how far the deviance exceeds the full model's.

        Only a model whose deviance is not quadratic needs this.
        """
        raise NotImplementedError

    def upper_strata(self) -> list[UpperStratum]:
        """Return the error strata above the residual, such as that of the whole plots."""
        return []

    def dispersion(self, deviance: float, rank: int) -> float:
        """Return the residual variance, or the dispersion, of a fit with this deviance and rank."""
        df = self.design.cells.nobs - rank
        return deviance / df if df else np.nan

    def components(self) -> Components | None:
        """Return the estimated variances and correlations; None if there is only one error."""
        return None

    def random_effects(self, predictor: Floats) -> list[Floats]:
        """Return each random term's (effects, units) predictions, given the fixed predictor."""
        return []

    def information(self, name: str, deviance: Any, rank: Any, llf: Any = None) -> Floats:
        """Return "aic", "bic" or "gcv". A fit that leaves no residual df scores infinity."""
        nobs = self.design.cells.nobs
        left = np.asarray(nobs - rank, float)
        if name == "gcv":
            value = nobs * deviance / np.maximum(left, 1) ** 2
        else:
            price = 2.0 if name == "aic" else np.log(nobs)
            llf = self.log_likelihood(deviance) if llf is None else llf
            value = price * (rank + self.n_covariance_parameters) - 2 * llf
        return np.where(left > 0, value, np.inf)

    def on(self, design: Design) -> Self:
        """Return the same kind of model, unfitted, on other rows, levels or terms."""
        return type(self)(design)

    def individuals(self, purpose: str) -> Self:
        """Return the model with each row repeated as often as its frequency says."""
        design = self.design.individuals(purpose)
        return self if design is self.design else self.on(design)

    def with_rows(self, rows: Sample) -> Self:
        """Keep the design and replace its data."""
        return self.on(replace(self.design, rows=rows))

    def take(self, rows: Bools) -> Self:
        """Keep some of the rows."""
        design = self.design
        assert design.index is not None
        return self.on(replace(design, rows=design.rows.take(rows), index=design.index[rows]))

    def fold(self, rows: Bools) -> Self:
        """Keep some of the rows, for the `curvature` and `deviances` of cross-validation."""
        return self.take(rows)

    @property
    def n_covariance_parameters(self) -> int:
        """The number of variances and correlations, besides one residual variance."""
        return len(self.design.random)

    @property
    def total_variance(self) -> float:
        """The variance of an average row about the fixed terms, from all sources together."""
        self.require_normal_errors("A standardized effect size")
        return self.fitted.residual_variance

    def fitting_doubts(self) -> tuple[Doubt, ...]:
        """Return the doubts that the full fit shows. A model that has none need not be fitted."""
        return self.fitted.doubts

    def fitting_notes(self) -> tuple[str, ...]:
        """Return the notes of the full fit. A model that has none need not be fitted."""
        return self.fitted.notes

    def pearson_residuals(self, predictor: Floats) -> Floats:
        """Return each row's residual from a fixed predictor, over its standard deviation."""
        rows = self.design.rows
        return (rows.y - predictor) * np.sqrt(rows.weight / rows.count / self.fitted.scale)

    def relative_sd(self) -> Floats | float:
        """Return each row's residual standard deviation at unit weight, up to a common factor."""
        return 1.0

    def linearised(self, purpose: str) -> tuple[Floats, Floats]:
        """Return each row's weight and residual in the last least-squares step of the fit.

        Their product is the row's score, from which a sandwich covariance is estimated.
        """
        self.require_least_squares(purpose)
        rows = self.design.rows
        return rows.weight, rows.y - self.fitted.ls.fitted[self.design.cell_of_row]

    def in_statsmodels(self, purpose: str) -> "StatsmodelsBridge":
        """Return the fit's counterpart in statsmodels, or refuse a purpose that needs one."""
        self.require_one_error(purpose)
        raise NotAvailable(
            f"{purpose} needs statsmodels' version of this model, and there is none for "
            f"{self.description}. Use predict(), means() and plot_diagnostics()."
        )

    def deviance_gain(self, restricted: "Model") -> float:
        """Return how much lower the deviance is than that of a model nested in this one."""
        return max(restricted.fitted.deviance - self.fitted.deviance, 0.0)

    def likelihood_ratio(self, restricted: "Model") -> float:
        """Return the likelihood-ratio statistic against a model nested in this one."""
        return max(2 * (self.maximum - restricted.maximum), 0.0)

    @property
    def headline(self) -> str:
        """The few words about the fit that end the ``repr`` of its results."""
        return f"{self.design.family.title}, deviance {self.fitted.deviance:.6g}"

    def facts(self) -> list[Fact]:
        """Describe the distribution of the response, which every fit of the design shares."""
        return []

    def measures_of_fit(self, deviance: float, rank: int) -> list[Fact]:
        """Say how well a fit with this deviance and rank does. The first is the chief measure."""
        return []

    def predicted_effects(self, term: int) -> PredictedEffects:
        """Return the BLUPs of one of `design.random`, with their errors."""
        raise CasanovaError("The model has no random term. Add one, as in (1 | variety).")

    def trend(self, predictor: Floats) -> Floats:
        """Predict each row's random effects and correlated error, given its fixed predictor."""
        return np.zeros(len(predictor))

    def require_normal_errors(self, purpose: str) -> None:
        """Refuse a purpose that needs a normal response, if the model has another family."""
        return

    def require_one_error(self, purpose: str) -> None:
        """Refuse a purpose that needs independent rows with one dispersion, for other models."""
        return

    def require_least_squares(self, purpose: str) -> None:
        """Refuse a purpose that needs ordinary or weighted least squares, for any other model."""
        self.require_normal_errors(purpose)
        self.require_one_error(purpose)

"""The interface that every kind of model offers to the rest of the package."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.exceptions import NotAvailable
from casanova.linear.glm.families import Family
from casanova.linear.sample import Sample
from casanova.models.components import Components
from casanova.models.deviance import Deviance
from casanova.models.facts import Description, Fact
from casanova.models.fitted import Fitted, Refits
from casanova.models.residuals import Residuals
from casanova.models.sampling import Sampling

if TYPE_CHECKING:
    from casanova.models.statsmodels_bridge import StatsmodelsBridge


class Model(ABC):
    """A response's distribution and covariance, on one design. Nothing is computed until used.

    Code above this folder never asks which kind of model it has. A model states its own facts, and
    refuses what it cannot do. A *predictor* is the linear predictor, less the design's shift.

    Each job has a part of its own: `fitted` for inference, `refits` for smaller models, `deviance`
    for the penalized fit, `residuals` for predictions and diagnostics, and `sampling` for draws.
    """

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

    @abstractmethod
    def log_likelihood(self, deviance: Any) -> Any:
        """Return the log likelihood of fits with this deviance."""

    @property
    @abstractmethod
    def deviance(self) -> Deviance:
        """The deviance as a function of the fixed effects."""

    @property
    @abstractmethod
    def residuals(self) -> Residuals:
        """The predicted random effects and the residuals about any fixed effects."""

    @abstractmethod
    def describe(self) -> Description:
        """Name the model and its method."""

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

    def dispersion(self, deviance: float, rank: int) -> float:
        """Return the residual variance, or the dispersion, of a fit with this deviance and rank."""
        df = self.design.cells.nobs - rank
        return deviance / df if df else np.nan

    def components(self) -> Components | None:
        """Return the estimated variances and correlations; None if there is only one error."""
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
        """Keep some of the rows, for the `deviance` of cross-validation."""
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

    def in_statsmodels(self, purpose: str) -> "StatsmodelsBridge":
        """Return the fit's counterpart in statsmodels, or refuse a purpose that needs one."""
        self.require_one_error(purpose)
        raise NotAvailable(
            f"{purpose} needs statsmodels' version of this model, and there is none for "
            f"{self.describe().sentence}. Use predict(), means() and plot_diagnostics()."
        )

    def deviance_gain(self, restricted: "Model") -> float:
        """Return how much lower the deviance is than that of a model nested in this one."""
        return max(restricted.fitted.deviance - self.fitted.deviance, 0.0)

    def likelihood_ratio(self, restricted: "Model") -> float:
        """Return the likelihood-ratio statistic against a model nested in this one."""
        return max(2 * (self.maximum - restricted.maximum), 0.0)

    def measures_of_fit(self, deviance: float, rank: int) -> list[Fact]:
        """Say how well a fit with this deviance and rank does. The first is the chief measure."""
        return []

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

"""Generalized linear models: counts, proportions and positive amounts, by maximum likelihood."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.exceptions import CasanovaError, NotAvailable
from casanova.linear.glm.families import Family
from casanova.linear.glm.separation import Separated
from casanova.linear.glm.shape import root_with_shape
from casanova.models.facts import Description, Fact
from casanova.models.fitted import Fitted
from casanova.models.generalized import notes
from casanova.models.generalized.deviance import FamilyDeviance
from casanova.models.generalized.estimation import FamilyEstimation
from casanova.models.generalized.fitted import GLMFit, HessianCovariance
from casanova.models.generalized.refits import GeneralizedRefits
from casanova.models.generalized.residuals import FamilyResiduals
from casanova.models.generalized.sampling import FamilySampling
from casanova.models.model import Model
from casanova.models.sampling import Sampling

if TYPE_CHECKING:
    from casanova.models.statsmodels_bridge import StatsmodelsBridge


class Generalized(Model):
    """Independent responses of `design.family`. Predictors leave out the offset.

    Terms are tested by their deviance. With ``df_method="asymptotic"`` they get Wald's chi-squared.
    """

    def __init__(self, design: Design, df_method: str | None = None) -> None:
        if df_method not in (None, "asymptotic"):
            raise CasanovaError(
                f"df_method={df_method!r} is not valid without a random term, such as "
                '(1 | block). Leave it out, or use "asymptotic" for Wald chi-squared tests.'
            )
        super().__init__(design)
        self.df_method = df_method
        self.estimation = FamilyEstimation(design)

    def on(self, design: Design) -> Self:
        """Return the same kind of model, unfitted, on other rows, levels or terms."""
        return type(self)(design, self.df_method)

    @property
    def family(self) -> Family:
        """The family, with any shape at the full model's estimate. Smaller models keep that."""
        return self.estimation.family

    @cached_property
    def refits(self) -> GeneralizedRefits:
        """The fits of smaller models to the same rows."""
        full = self.estimation.maximum_likelihood[1]
        return GeneralizedRefits(
            self.design, self.estimation.cells, self.estimation.within, full, self.estimation.frame
        )

    def _fit(self) -> GLMFit:
        design, family, frame = self.design, self.family, self.estimation.frame
        nobs, df_resid = design.cells.nobs, design.cells.nobs - frame.rank
        remarks, covariance = notes.dispersion_note(family), None
        if not df_resid and not family.needs_no_error:  # Nothing tells the dispersion or shape.
            scale, df = np.nan, 0.0
        elif not family.known_dispersion:
            scale, df = self.estimation.pearson / df_resid, df_resid
        elif family.free_shape and family.distribution.continuous and not self.df_method:
            # The shape is an error variance in disguise, estimated without allowing for the means.
            scale, df = nobs / df_resid, df_resid
            covariance = HessianCovariance(self._hessian_root(), df_resid, bias=1 / scale)
            remarks += (notes.matched_df_note(family, covariance.matched_df, df_resid),)
        else:
            scale, df = 1.0, np.inf
        if self.df_method and scale > 0:
            df, covariance = np.inf, HessianCovariance(self._hessian_root() * np.sqrt(scale))
        return GLMFit(
            design=design,
            ls=frame,
            deviance=self.estimation.maximum_likelihood[1].deviance + self.estimation.within,
            scale=scale,
            df=df,
            refits=self.refits,
            covariance=covariance,
            decorrelates=covariance is not None,
            why_undefined="they involve an estimate that is infinite or at a boundary",
            notes=remarks,
            doubts=tuple(self._doubts()),
            family=family,
            extremes=self.estimation.extremes,
        )

    def _hessian_root(self) -> Floats:
        """Return a root of the coordinates' covariance, allowing for any estimated shape."""
        design, family, frame = self.design, self.family, self.estimation.frame
        if (
            family.free_shape
            and np.isfinite(family.shape)
            and not self.estimation.extremes.found.any()
        ):
            with suppress(np.linalg.LinAlgError):
                return root_with_shape(family, design.rows, design.cell_of_row, frame)
        return np.eye(frame.rank)

    def _doubts(self) -> list[Doubt]:
        design, family, found = self.design, self.family, self.estimation.maximum_likelihood[1]
        doubts = notes.extreme_estimates(design, self.estimation.extremes)
        if not found.converged:
            doubts.append(Doubt("convergence", notes.unconverged(design, "the model"), warns=True))
        if notes.can_be_overdispersed(design):
            rows, cell, frame = design.rows, design.cell_of_row, self.estimation.frame
            ordinary = ~self.estimation.extremes.found[cell]
            rank = frame.known.shape[1] if isinstance(frame, Separated) else frame.rank
            mean = family.mean(rows.with_offset(found.predictor[cell]))
            df, remedy = (
                float(rows.count @ ordinary - rank),
                family.distribution.overdispersion_remedy,
            )
            doubts += notes.overdispersion(design, family, mean, ordinary, df, remedy)
        return doubts

    def _with_known_shape(self, design: Design) -> Self:
        return self.on(replace(design, family=replace(self.family, free_shape=False)))

    def fold(self, rows: Bools) -> Self:
        """Keep some of the rows, and the shape that all of them gave."""
        return self._with_known_shape(self.take(rows).design)

    def deviance_gain(self, restricted: Model) -> float:
        """Return how much lower the deviance is than a nested model's, at this model's shape."""
        held = self._with_known_shape(restricted.design)
        return max(held.fitted.deviance - self.fitted.deviance, 0.0)

    def likelihood_ratio(self, restricted: Model) -> float:
        """Return the likelihood-ratio statistic. Each model has its own shape, if it has one."""
        if self.design.family.free_shape:
            return super().likelihood_ratio(restricted)
        return self.deviance_gain(restricted) / self.fitted.scale

    @cached_property
    def _saturated(self) -> float:
        """The log likelihood at a deviance of zero."""
        own, rows = self.family.distribution, self.design.rows
        return own.constant(rows, self.estimation.scale) - own.least_deviance(rows) / 2

    def dispersion(self, deviance: float, rank: int) -> float:
        """Return the full model's dispersion, at which every smaller fit is judged."""
        return 1.0 if self.family.known_dispersion else self.fitted.scale

    def log_likelihood(self, deviance: Any) -> Any:
        """Return the log likelihood, at the full model's dispersion or shape."""
        if self.family.quasi:
            raise CasanovaError(
                f"A {self.family.title} model has no likelihood, and so no llf, aic or bic. "
                "Compare models with test_terms() or compare_f_test()."
            )
        return self._saturated - np.asarray(deviance) / (2 * self.estimation.scale)

    def information(self, name: str, deviance: Any, rank: Any, llf: Any = None) -> Floats:
        """Return an information criterion, from the deviance over the full model's dispersion."""
        if name == "gcv":
            return super().information(name, deviance, rank)
        price = 2.0 if name == "aic" else np.log(self.design.cells.nobs)
        constant = 0.0 if self.family.quasi else -2 * self._saturated
        count = rank + self.family.free_shape
        return np.asarray(deviance / self.estimation.scale + price * count + constant, float)

    def require_normal_errors(self, purpose: str) -> None:
        """Refuse a purpose that needs least squares."""
        family = self.design.family
        raise NotAvailable(
            f"{purpose} is for least squares, and this is a {family.title} model with the "
            f"{family.link.name} link. Judge it by summary() and plot_diagnostics()."
        )

    @property
    def sampling(self) -> Sampling:
        """How to draw new responses and divide the rows."""
        return FamilySampling(self.design, self._family_and_dispersion)

    def _family_and_dispersion(self) -> tuple[Family, float]:
        return self.family, self.estimation.scale

    def in_statsmodels(self, purpose: str) -> "StatsmodelsBridge":
        """Return the fit's counterpart in statsmodels."""
        from casanova.models.statsmodels_bridge import GLMBridge

        return GLMBridge(self.fitted, self.family)

    @cached_property
    def deviance(self) -> FamilyDeviance:
        """The deviance as a function of the fixed effects."""
        return FamilyDeviance(self.estimation, self._full_fit)

    def _full_fit(self) -> Fitted:
        return self.fitted

    @property
    def residuals(self) -> FamilyResiduals:
        """The residuals about any fixed effects."""
        return FamilyResiduals(self.estimation)

    def describe(self) -> Description:
        """Name the family, and give the shape or the dispersion that sets its variance."""
        family, facts = self.design.family, family_facts(self.family)
        if not family.known_dispersion:
            facts.append(Fact("Dispersion", self.fitted.scale))
        return Description(
            sentence=f"a {family.title} generalized linear model with the {family.link.name} link",
            headline=f"{family.title}, deviance {self.fitted.deviance:.6g}",
            facts=tuple(facts),
            criteria=() if family.quasi else ("aic", "bic"),
        )

    def measures_of_fit(self, deviance: float, rank: int) -> list[Fact]:
        """Return the deviance, the null deviance, and the full model's Pearson chi-squared."""
        design, fit = self.design, self.fitted
        gain, df = self.refits.gain(design.null_terms, design.terms)
        return [
            Fact("Deviance", deviance, 6, design.cells.nobs - rank),
            Fact("Null deviance", fit.deviance + gain, 6, fit.df_resid + df),
            Fact("Pearson chi-squared", self.estimation.pearson, 6, fit.df_resid),
        ]


def family_facts(family: Family) -> list[Fact]:
    """Name a family and its link, and give its shape if it has one."""
    facts = [Fact("Family", f"{family.title}, {family.link.name} link")]
    if family.distribution.shape_title and family.known_dispersion:
        facts.append(Fact(family.distribution.shape_title, family.shape))
    return facts

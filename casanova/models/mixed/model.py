"""A normal response composed with a covariance structure: REML, then generalized least squares."""

import itertools
from functools import cached_property
from typing import Any, Self

import numpy as np

from casanova.arrays import Bools
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.exceptions import CasanovaError, NotAvailable, check_choice, listing, warn
from casanova.linear.mixed.likelihood import InverseCovariance, Likelihood
from casanova.linear.mixed.optimizer import maximize
from casanova.linear.mixed.small_sample import KenwardRoger, Satterthwaite, Welch
from casanova.models.components import Components
from casanova.models.facts import Description, Fact
from casanova.models.fitted import Fitted, Refits
from casanova.models.mixed import checks, names, strata
from casanova.models.mixed.covariance import ErrorCovariance, random_parts
from casanova.models.mixed.deviance import GeneralizedSumOfSquares
from casanova.models.mixed.estimation import Estimate, estimate, likelihood_at
from casanova.models.mixed.refits import MixedRefits
from casanova.models.mixed.residuals import MixedResiduals
from casanova.models.mixed.sampling import MixedSampling
from casanova.models.model import Model
from casanova.models.normal import Normal
from casanova.models.strata import ErrorStratum, UpperStratum

DF_METHODS = {"satterthwaite": Satterthwaite, "kenward-roger": KenwardRoger}
NOT_CONVERGED = Doubt(
    "convergence",
    "The estimates of the variances did not converge, so the tests and intervals cannot be "
    "trusted. Remove a random term that has few levels, simplify the covariance, or look for "
    "extreme values and weights.",
    warns=True,
)


class Mixed(Model):
    """The errors have covariance ``scale * H``, and the deviance of residuals r is r'H^-1 r.

    H is that of the full model's REML fit, so deviances of smaller models can be compared. A
    predictor is the fixed part alone.

    Parameters
    ----------
    design : Design
    df_method : {"satterthwaite", "kenward-roger"}
    given : ErrorCovariance, optional
        A covariance to use as it is: the whole data's in a fold of cross-validation, or that of a
        family's random terms in its working linear model.

    Attributes
    ----------
    ordinary : Normal
        Least squares on the fixed terms. It gives the coordinates that everything here works in.
    """

    def __init__(
        self,
        design: Design,
        df_method: str = "satterthwaite",
        given: ErrorCovariance | None = None,
    ) -> None:
        check_choice("df_method", df_method, DF_METHODS)
        super().__init__(design)
        self.df_method, self.ordinary, self._given = df_method, Normal(design), given

    def on(self, design: Design) -> Self:
        """Return the same kind of model, whose variances are estimated anew."""
        return type(self)(design, self.df_method)

    def fold(self, rows: Bools) -> Self:
        """Keep some rows, with the covariance of all: one block could not estimate its own."""
        return type(self)(self.take(rows).design, self.df_method, self.covariance)

    @cached_property
    def _estimate(self) -> Estimate:
        return estimate(self.ordinary.fitted)

    @cached_property
    def covariance(self) -> ErrorCovariance:
        """The covariance of the errors, as estimated or given."""
        if self._given is not None:
            return self._given
        return ErrorCovariance(self._estimate.structure, self.reml.parameters, self.reml.scale)

    @cached_property
    def reml(self) -> Likelihood:
        """The restricted likelihood at that covariance."""
        if (given := self._given) is None:
            return self._estimate.peak.likelihood
        return likelihood_at(self.ordinary.fitted.ls, given.structure, given.parameters)

    def _rule(self, kind: Any) -> Any:
        scale = None if self._given is None else self._given.scale
        covariance = self.covariance
        return kind(self.reml, covariance.structure.domain, scale, covariance.scale_is_known)

    def _fit(self) -> Fitted:
        design, covariance, ls = self.design, self.covariance, self.ordinary.fitted.ls
        pooled, cells = self.df_method == "satterthwaite", design.cells
        rule = self._rule(
            Welch if pooled and design.residuals.groups else DF_METHODS[self.df_method]
        )
        ls = ls.with_coordinates(ls.coordinates(cells.weight * ls.fitted) + self.reml.coef)
        effects = covariance.effects(design, self.reml.unit_totals)
        return Fitted(
            design=design,
            ls=ls,
            deviance=self.reml.ssr,
            scale=covariance.scale,
            df=self.reml.df,
            refits=MixedRefits(self.ordinary.refits, ls, rule),
            covariance=rule,
            why_undefined="the variances of the errors are too uncertain",
            notes=names.zero_notes(design, covariance, pooled),
            doubts=self._doubts(),
            random_part=np.sum(random_parts(cells, effects), axis=0),
            relative_variance=float(
                covariance.relative_variances(cells) @ cells.count / cells.nobs
            ),
        )

    def _doubts(self) -> tuple[Doubt, ...]:
        design, doubts = self.design, list(names.boundary_doubts(self.design, self.covariance))
        if self._given is None and not self._estimate.peak.converged:
            doubts.append(NOT_CONVERGED)
        if groups := design.residuals.groups:
            few = checks.group_df(design, self.ordinary.fitted.ls) < 1.99
            if small := list(itertools.compress(names.group_names(groups), few)):
                message = (
                    f"The residual variance of {listing(small)} rests on fewer than 2 degrees of "
                    "freedom, which are too few rows to estimate it, so tests may reject too "
                    "often. Give variance= fewer and larger groups."
                )
                doubts.append(Doubt("small_variance_groups", message))
        return tuple(doubts)

    @property
    def refits(self) -> Refits:
        """The fits of smaller models to the same rows."""
        return self.fitted.refits

    @cached_property
    def sampling(self) -> MixedSampling:
        """How to draw new responses and divide the rows."""
        return MixedSampling(self.design, self._fitted_covariance, self._is_estimable)

    def _fitted_covariance(self) -> ErrorCovariance:
        return self.covariance

    def _is_estimable(self, rows: Bools) -> bool:
        try:
            return bool(self.take(rows).covariance)
        except CasanovaError:
            return False

    @cached_property
    def _inverse(self) -> InverseCovariance:
        return self.covariance.inverse(self.design.cells, sum(self.design.sizes))

    @cached_property
    def deviance(self) -> GeneralizedSumOfSquares:
        """The deviance as a function of the fixed effects."""
        return GeneralizedSumOfSquares(self.design, self._inverse, self._strata)

    def _strata(self) -> tuple[ErrorStratum, list[UpperStratum]]:
        return strata.errors(self.fitted, self._rule(KenwardRoger))

    @property
    def residuals(self) -> MixedResiduals:
        """The predicted random effects and the residuals about any fixed effects."""
        return MixedResiduals(self.design, self.covariance, self._inverse, self.ordinary.fitted.ls)

    def log_likelihood(self, deviance: Any) -> Any:
        """Return the full, not the restricted, log likelihood at the best scale."""
        return self.ordinary.log_likelihood(deviance) - self.reml.logdet / 2

    def dispersion(self, deviance: float, rank: int) -> float:
        """Return the full model's residual variance, on average over the rows."""
        return self.fitted.scale * self.fitted.relative_variance

    @cached_property
    def maximum(self) -> float:
        """The full log likelihood at its own best covariance, by which models can be compared."""
        cells, structure = self.design.cells, self.covariance.structure
        start = self.reml.at(self.reml.parameters, restricted=False)
        point, converged = maximize(start, structure.domain, structure.random.unit_weights(cells))
        if not converged:
            warn("The maximum-likelihood fit did not converge, so llf, AIC and BIC are missing.")
            return np.nan
        return (cells.log_weight - point.deviance) / 2

    @property
    def n_covariance_parameters(self) -> int:
        """The number of variances and correlations, besides one residual variance."""
        return len(self.covariance.parameters)

    def require_one_error(self, purpose: str) -> None:
        """Refuse a purpose that needs independent rows with one variance."""
        raise NotAvailable(
            f"{purpose} is for a model with one error term, and this one has "
            f"{' and '.join(names.features(self.design))}. Use variance_components, and the tests "
            "and intervals of anova_table() and means()."
        )

    def describe(self) -> Description:
        """Name the model and its method."""
        kind = "a linear mixed model" if self.design.random else "a linear model"
        if residuals := " and ".join(names.residual_features(self.design)):
            kind += f" with {residuals},"
        method = f"by REML, with {self.df_method.title()} degrees of freedom"
        return Description(sentence=f"{kind} {method}", headline="REML")

    def measures_of_fit(self, deviance: float, rank: int) -> list[Fact]:
        """Return the residual standard deviation."""
        return [Fact("Root MSE", float(np.sqrt(self.dispersion(deviance, rank))), digits=6)]

    def components(self) -> Components:
        """Return the estimated variances and correlations."""
        design, covariance = self.design, self.covariance
        notes = [f"Each test has its own error df, by the method of {self.df_method.title()}."]
        if isinstance(self.fitted.covariance, Welch):
            notes.append("The F test of a whole term is corrected as Welch's is.")
        return Components(
            variances=names.random_variances(design, covariance)
            + names.residual_variances(design, covariance),
            correlations=names.correlations(design, covariance),
            method="REML",
            notes=tuple(notes) if design.terms else (),
        )

    @property
    def total_variance(self) -> float:
        """The variance of an average row about the fixed terms, from all sources together."""
        return self.covariance.random_variance(self.design.cells) + self.fitted.residual_variance

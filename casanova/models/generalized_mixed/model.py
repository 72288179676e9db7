"""Generalized linear mixed models: a family composed with random terms.

By default the variances maximise Laplace's approximation with the fixed effects integrated out, as
in REML, and tests are F tests with Satterthwaite's df from the working linear model. In small
trials those hold their level, while Wald's chi-squared tests reject up to four times too often.
``df_method="asymptotic"`` gives the usual ones, by maximum likelihood, as R's glmmTMB does.
"""

from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg

from casanova.arrays import Bools, Floats
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.exceptions import CasanovaError, NotAvailable, warn
from casanova.linear.glm import irls
from casanova.linear.glm.families import Family
from casanova.linear.glm.modes import Mode
from casanova.linear.glm.random_system import RandomSystem
from casanova.linear.least_squares import LeastSquares
from casanova.models.components import Components
from casanova.models.facts import Description, Fact
from casanova.models.fitted import Covariance, Fitted, Refits
from casanova.models.generalized import notes
from casanova.models.generalized.fitted import GLMFit, HessianCovariance
from casanova.models.generalized.model import Generalized, family_facts
from casanova.models.generalized.sampling import MixedFamilySampling
from casanova.models.generalized_mixed.conditional import ConditionalFit, Variation
from casanova.models.generalized_mixed.deviance import MixedFamilyDeviance
from casanova.models.generalized_mixed.estimation import with_likelihood
from casanova.models.generalized_mixed.profile import (
    ProfiledRefits,
)
from casanova.models.generalized_mixed.residuals import MixedFamilyResiduals
from casanova.models.generalized_mixed.working import MOST_DF, KnownPart, WorkingDf
from casanova.models.mixed import names
from casanova.models.model import Model


class GeneralizedMixed(Model):
    """Responses of `design.family`, which are independent given normal random effects.

    A predictor is the fixed part alone, without the offset. A deviance is the penalized one of
    `ProfiledDeviance`, at the full model's variances.

    Parameters
    ----------
    design : Design
    df_method : {None, "satterthwaite", "asymptotic"}
    given : Variation, optional
        Estimates to use as they are, as a fold of cross-validation uses those of all the rows.
    """

    def __init__(
        self, design: Design, df_method: str | None = None, given: Variation | None = None
    ) -> None:
        if df_method not in (None, "satterthwaite", "asymptotic"):
            raise CasanovaError(
                f"df_method={df_method!r} is not valid for a {design.family.title} response. Use "
                '"satterthwaite", the default, or "asymptotic" for Wald chi-squared tests.'
            )
        super().__init__(design)
        self.df_method, self._given = df_method or "satterthwaite", given
        self._asymptotic = df_method == "asymptotic"
        self.conditional = ConditionalFit(design, self._asymptotic, given)

    def on(self, design: Design) -> Self:
        """Return the same kind of model, whose variances are estimated anew."""
        return type(self)(design, self.df_method)

    def fold(self, rows: Bools) -> Self:
        """Keep some rows, with the variances of all: one block could not estimate its own."""
        return type(self)(self.take(rows).design, self.df_method, self.conditional.variation)

    @property
    def family(self) -> Family:
        """The family, with any shape at the full model's estimate."""
        return self.conditional.variation.family

    def _covariance(self, frame: LeastSquares) -> tuple[Covariance, bool]:
        """Return the covariance of the fixed effects, and whether the fit is a proper maximum."""
        rule = WorkingDf(
            self.conditional.laplace.working(frame, self.conditional.random.parameters)
        )
        known, converged = (
            len(rule.fit.root),
            self._given is not None or self.conditional.peak.converged,
        )
        if not self._asymptotic:
            return rule if known == frame.rank else KnownPart(rule, known, frame.rank), converged
        root = rule.fit.root
        if self._given is None:
            try:
                root = self.conditional.laplace.asymptotic_root(frame)
            except np.linalg.LinAlgError:
                converged = False
        return HessianCovariance(linalg.block_diag(root, np.eye(frame.rank - known))), converged

    def _fit(self) -> GLMFit:
        design, least, extremes = (
            self.design,
            self.conditional.least,
            self.conditional.laplace.extremes,
        )
        mode = self.conditional.peak.point.mode if self._given is None else least
        frame = self.conditional.frame(mode, extremes)
        covariance, converged = self._covariance(frame)
        df = MOST_DF if design.family.needs_no_error else design.cells.nobs - frame.rank
        full = irls.Maximum(least.fixed, least.deviance, least.converged)
        doubts = notes.extreme_estimates(design, extremes)
        doubts += [notes.VARIANCES_NOT_CONVERGED] * (not converged)
        doubts += names.boundary_doubts(design, self.conditional.variation.covariance)
        doubts += notes.few_trials(design) + self._overdispersion(mode, frame)
        return GLMFit(
            design=design,
            ls=frame,
            deviance=least.deviance + self.conditional.within,
            scale=1.0,
            df=np.inf if self._asymptotic else df,
            refits=ProfiledRefits(
                design,
                self.conditional.cells,
                self.conditional.within,
                full,
                frame,
                self.conditional.random,
            ),
            covariance=covariance,
            decorrelates=True,
            why_undefined="they involve an infinite estimate",
            notes=(
                *names.zero_notes(design, self.conditional.variation.covariance, pooled=False),
                *[self.family.distribution.shape_note] * self.family.free_shape,
            ),
            doubts=tuple(doubts),
            random_part=mode.predictor - mode.fixed,
            back_transform_note=notes.TYPICAL_UNIT,
            family=self.family,
            extremes=extremes,
        )

    def _overdispersion(self, mode: Mode, frame: LeastSquares) -> list[Doubt]:
        """Say if the rows vary about their fitted means more than the family allows."""
        design, family, rows = self.design, self.family, self.design.rows
        if self._given is not None or not notes.can_be_overdispersed(design):
            return []
        weight, cell = frame.sample.weight * self.conditional.laplace.ordinary, design.cell_of_row
        system = RandomSystem(
            self.conditional.laplace.problem.joint, weight, self.conditional.random.parameters
        )
        # The fixed and the predicted random effects use up as many df as their leverages add to.
        df = float(
            design.cells.count @ self.conditional.laplace.ordinary - weight @ system.leverages()
        )
        mean = family.mean(rows.with_offset(mode.predictor[cell]))
        remedy = "a random term with one level for each row"
        remedy += ', or family="negativebinomial"' * family.counts
        return notes.overdispersion(
            design, family, mean, self.conditional.laplace.ordinary[cell], df, remedy
        )

    @property
    def refits(self) -> Refits:
        """The fits of smaller models to the same rows."""
        return self.fitted.refits

    @cached_property
    def maximum(self) -> float:
        """The greatest log likelihood, by which models can be compared."""
        point, converged = self.conditional.laplace.maximum_likelihood
        if not converged and not self._asymptotic:
            warn("The maximum-likelihood fit did not converge, so llf, AIC and BIC are missing.")
            return np.nan
        return -point.deviance / 2

    def log_likelihood(self, deviance: Any) -> Any:
        """Return the full model's greatest log likelihood, less half the rise in deviance."""
        return self.maximum - (np.asarray(deviance) - self.fitted.deviance) / 2

    def information(self, name: str, deviance: Any, rank: Any, llf: Any = None) -> Floats:
        """Return an information criterion. It counts the variances, and an estimated shape."""
        if name == "gcv":
            return super().information(name, deviance, rank)
        if llf is None:
            # Tuning needs only differences, so it can do without a maximum that was not found.
            top = np.nan_to_num(self.maximum, nan=-self.conditional.peak.point.deviance / 2)
            llf = top - (np.asarray(deviance) - self.fitted.deviance) / 2
        price = 2.0 if name == "aic" else np.log(self.design.cells.nobs)
        count = rank + self.n_covariance_parameters + self.family.free_shape
        return np.asarray(price * count - 2 * llf, float)

    def likelihood_ratio(self, restricted: Model) -> float:
        """Return the likelihood-ratio statistic. Each model has its own variances and shape."""
        if not restricted.design.random:
            restricted = Generalized(with_likelihood(restricted.design))
        return super().likelihood_ratio(restricted)

    @property
    def n_covariance_parameters(self) -> int:
        """The number of variances and correlations."""
        return self.conditional.laplace.layout.random.size

    def dispersion(self, deviance: float, rank: int) -> float:
        """Return the full model's dispersion, which is 1 unless the family has one."""
        return 1.0 if self.design.family.known_dispersion else 1 / self.family.shape

    @cached_property
    def sampling(self) -> MixedFamilySampling:
        """How to draw new responses and divide the rows."""
        return MixedFamilySampling(self.design, self._fitted_variation, self._is_estimable)

    def _fitted_variation(self) -> Variation:
        return self.conditional.variation

    def _is_estimable(self, rows: Bools) -> bool:
        try:
            return bool(self.take(rows).conditional.laplace.problem)
        except CasanovaError:
            return False

    def components(self) -> Components:
        """Return the estimated variances and correlations, which are on the scale of the link."""
        design, covariance = self.design, self.conditional.variation.covariance
        remarks = [f"The variances are on the {design.family.link.name} scale."]
        remarks.append(notes.ASYMPTOTIC_TESTS if self._asymptotic else notes.SMALL_SAMPLE_TESTS)
        return Components(
            variances=names.random_variances(design, covariance),
            correlations=names.correlations(design, covariance),
            method="maximum likelihood" if self._asymptotic else "REML",
            notes=tuple(remarks),
        )

    @cached_property
    def deviance(self) -> MixedFamilyDeviance:
        """The deviance as a function of the fixed effects."""
        return MixedFamilyDeviance(self.conditional, self._full_fit)

    def _full_fit(self) -> Fitted:
        return self.fitted

    @property
    def residuals(self) -> MixedFamilyResiduals:
        """The predicted random effects and the residuals about any fixed effects."""
        return MixedFamilyResiduals(self.conditional, self.fitted)

    def describe(self) -> Description:
        """Name the family and the method, and give any shape."""
        family = self.design.family
        kind = f"a {family.title} generalized linear mixed model with the {family.link.name} link"
        method = "REML (Laplace's approximation), with Satterthwaite degrees of freedom"
        if self._asymptotic:
            method = "maximum likelihood (Laplace's approximation), with Wald chi-squared tests"
        return Description(
            sentence=f"{kind} by {method}",
            headline=f"{family.title}, with random terms",
            facts=tuple(family_facts(self.family)),
            criteria=("aic", "bic"),
        )

    def measures_of_fit(self, deviance: float, rank: int) -> list[Fact]:
        """Return the log likelihood."""
        return [Fact("Log likelihood", float(self.log_likelihood(deviance)), digits=6)]

    def require_normal_errors(self, purpose: str) -> None:
        """Refuse a purpose that needs a normal response."""
        self.conditional.fixed_only.require_normal_errors(purpose)

    def require_one_error(self, purpose: str) -> None:
        """Refuse a purpose that needs independent rows."""
        raise NotAvailable(
            f"{purpose} is for a model with one error term, and this one has random terms. Use "
            "llf, variance_components, and the tests and intervals of anova_table() and means()."
        )

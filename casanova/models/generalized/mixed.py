"""Generalized linear mixed models: a family composed with random terms.

By default the variances maximise Laplace's approximation with the fixed effects integrated out, as
in REML, and tests are F tests with Satterthwaite's df from the working linear model. In small
trials those hold their level, while Wald's chi-squared tests reject up to four times too often.
``df_method="asymptotic"`` gives the usual ones, by maximum likelihood, as R's glmmTMB does.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from casanova.arrays import Bools, Floats
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.exceptions import CasanovaError, NotAvailable, warn
from casanova.linear.basis import indicators, times
from casanova.linear.glm import irls
from casanova.linear.glm.deviance import SampleDeviance
from casanova.linear.glm.families import Family
from casanova.linear.glm.laplace_fit import LaplacePeak
from casanova.linear.glm.modes import Mode
from casanova.linear.glm.random_system import FixedColumns, RandomSystem
from casanova.linear.glm.separation import Extremes, last_step
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.structure import Structure
from casanova.models.components import Components
from casanova.models.facts import Diagnostics, Fact, PredictedEffects
from casanova.models.fitted import Covariance, Refits
from casanova.models.generalized import notes
from casanova.models.generalized.estimation import LaplaceEstimation, with_likelihood
from casanova.models.generalized.fitted import GLMFit, HessianCovariance
from casanova.models.generalized.model import (
    RESIDUAL_SEED,
    Generalized,
    deviance_within_cells,
    family_facts,
    quantile_diagnostics,
    total_information,
)
from casanova.models.generalized.profile import (
    ProfiledDeviance,
    ProfiledRefits,
    RandomPart,
    columns_of,
)
from casanova.models.generalized.sampling import MixedFamilySampling
from casanova.models.generalized.working import MOST_DF, KnownPart, WorkingDf
from casanova.models.mixed import Mixed, names, strata
from casanova.models.mixed.covariance import ErrorCovariance, random_parts
from casanova.models.model import Columns, Model
from casanova.models.strata import ErrorStratum, UpperStratum


class Variation(NamedTuple):
    """The estimates that smaller models and folds keep: the covariance G, and any shape."""

    covariance: ErrorCovariance
    family: Family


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

    Attributes
    ----------
    fixed_only : Generalized
        The model without its random terms.
    """

    deviance_is_quadratic = False
    criteria = ("aic", "bic")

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
        held = given and replace(design, family=replace(given.family, free_shape=False))
        self.fixed_only = Generalized(held or with_likelihood(design))
        random = given.covariance.structure.random if given else None
        self._laplace = LaplaceEstimation(design, self.fixed_only, random)

    def on(self, design: Design) -> Self:
        """Return the same kind of model, whose variances are estimated anew."""
        return type(self)(design, self.df_method)

    def fold(self, rows: Bools) -> Self:
        """Keep some rows, with the variances of all: one block could not estimate its own."""
        return type(self)(self.take(rows).design, self.df_method, self.variation)

    # Estimation.

    @cached_property
    def _peak(self) -> LaplacePeak:
        return self._laplace.maximum_likelihood if self._asymptotic else self._laplace.restricted

    @cached_property
    def variation(self) -> Variation:
        """The covariance of the random effects and the family's shape, as estimated or given."""
        if self._given is not None:
            return self._given
        point, known = self._peak.point, self.design.family.needs_no_error
        structure = Structure(self._laplace.layout.random)
        return Variation(ErrorCovariance(structure, point.variances, 1.0, known), point.family)

    @property
    def family(self) -> Family:
        """The family, with any shape at the full model's estimate."""
        return self.variation.family

    @cached_property
    def _random(self) -> RandomPart:
        return RandomPart(self._laplace.layout, self.variation.covariance.parameters)

    @cached_property
    def _cells(self) -> SampleDeviance:
        return SampleDeviance(self.family, self.design.cells)

    @cached_property
    def _within(self) -> float:
        return deviance_within_cells(self.design, self.family)

    @cached_property
    def _least(self) -> Mode:
        """The minimum of the penalized deviance, over the fixed and the random effects."""
        start = self.fixed_only.maximum_likelihood[1].predictor
        if self._given is None:
            mode = self._peak.point.mode
            if not self._asymptotic and self._laplace.ordinary.all():
                return mode._replace(deviance=mode.deviance - self._cells.least)
            start = mode.fixed
        return self._random.joint_mode(self._cells, start, columns_of(self.fixed_only.frame))

    # The fitted value.

    def _frame(self, mode: Mode, extremes: Extremes) -> LeastSquares:
        """Return the fixed terms with the working weights of a mode, and with its coefficients."""
        design, cells = self.design, self.design.cells
        given = replace(cells, offset=cells.with_offset(mode.predictor - mode.fixed))
        deviance = SampleDeviance(self.family, given)
        frame = last_step(deviance, design.grid, design.blocks(), mode.fixed, extremes)
        return frame.with_coordinates(frame.coordinates(frame.sample.weight * mode.fixed))

    def _covariance(self, frame: LeastSquares) -> tuple[Covariance, bool]:
        """Return the covariance of the fixed effects, and whether the fit is a proper maximum."""
        rule = WorkingDf(self._laplace.working(frame, self._random.parameters))
        known, converged = len(rule.fit.root), self._given is not None or self._peak.converged
        if not self._asymptotic:
            return rule if known == frame.rank else KnownPart(rule, known, frame.rank), converged
        root = rule.fit.root
        if self._given is None:
            try:
                root = self._laplace.asymptotic_root(frame)
            except np.linalg.LinAlgError:
                converged = False
        return HessianCovariance(linalg.block_diag(root, np.eye(frame.rank - known))), converged

    def _fit(self) -> GLMFit:
        design, least, extremes = self.design, self._least, self._laplace.extremes
        mode = self._peak.point.mode if self._given is None else least
        frame = self._frame(mode, extremes)
        covariance, converged = self._covariance(frame)
        df = MOST_DF if design.family.needs_no_error else design.cells.nobs - frame.rank
        full = irls.Maximum(least.fixed, least.deviance, least.converged)
        doubts = notes.extreme_estimates(design, extremes)
        doubts += [notes.VARIANCES_NOT_CONVERGED] * (not converged)
        doubts += names.boundary_doubts(design, self.variation.covariance)
        doubts += notes.few_trials(design) + self._overdispersion(mode, frame)
        return GLMFit(
            design=design,
            ls=frame,
            deviance=least.deviance + self._within,
            scale=1.0,
            df=np.inf if self._asymptotic else df,
            refits=ProfiledRefits(design, self._cells, self._within, full, frame, self._random),
            covariance=covariance,
            decorrelates=True,
            why_undefined="they involve an infinite estimate",
            notes=(
                *names.zero_notes(design, self.variation.covariance, pooled=False),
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
        weight, cell = frame.sample.weight * self._laplace.ordinary, design.cell_of_row
        system = RandomSystem(self._laplace.problem.joint, weight, self._random.parameters)
        # The fixed and the predicted random effects use up as many df as their leverages add to.
        df = float(design.cells.count @ self._laplace.ordinary - weight @ system.leverages())
        mean = family.mean(rows.with_offset(mode.predictor[cell]))
        remedy = "a random term with one level for each row"
        remedy += ', or family="negativebinomial"' * family.counts
        return notes.overdispersion(design, family, mean, self._laplace.ordinary[cell], df, remedy)

    @property
    def refits(self) -> Refits:
        """The fits of smaller models to the same rows."""
        return self.fitted.refits

    # The likelihood.

    @cached_property
    def maximum(self) -> float:
        """The greatest log likelihood, by which models can be compared."""
        point, converged = self._laplace.maximum_likelihood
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
            top = np.nan_to_num(self.maximum, nan=-self._peak.point.deviance / 2)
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
        return self._laplace.layout.random.size

    def dispersion(self, deviance: float, rank: int) -> float:
        """Return the full model's dispersion, which is 1 unless the family has one."""
        return 1.0 if self.design.family.known_dispersion else 1 / self.family.shape

    # The penalized fit.

    @cached_property
    def _pilot(self) -> Mode:
        """The full fit or, if it has infinite estimates, the bias-reduced one."""
        if self._laplace.ordinary.all():
            return self._least
        start, padded = self.fixed_only.bias_reduced
        padded = replace(padded, family=self.family)
        return self._random.joint_mode(padded, start, columns_of(self.fixed_only.frame))

    @cached_property
    def _curved(self) -> ProfiledDeviance:
        return ProfiledDeviance(
            cells=self._cells,
            within=self._within,
            pilot=self._pilot.fixed,
            extreme=self._laplace.extremes.found,
            dispersion=1.0,
            stand_in=None,
            random=self._random,
        )

    def curved_deviance(self) -> ProfiledDeviance:
        """Return the exact deviance, which `curvature` only approximates."""
        return self._curved

    @cached_property
    def _pilot_frame(self) -> LeastSquares:
        nowhere = np.full(len(self._pilot.fixed), np.nan)
        return self._frame(self._pilot, Extremes(nowhere, nowhere))

    def curvature(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return the normal equations of the working model, about the pilot fit."""
        pilot, sample = self._pilot.fixed, self._pilot_frame.sample
        inverse = self._random.inverse(sample)
        gram = inverse.cross_products(indicators(*columns, len(pilot)), pilot)
        return gram[:-1, :-1], gram[-1, :-1]

    def deviance(self, predictor: Floats) -> float:
        """Return the penalized deviance, at a fixed predictor for each cell."""
        return self._random.mode(self._cells, predictor).deviance + self._within

    def deviances(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return the deviance at each row of coefficients, for columns over the design's rows."""
        return np.array([self.deviance(self._of_cells(times(*columns, c))) for c in coefficients])

    def rise(self, columns: Columns) -> float:
        """Return the least deviance in the span of some columns, less the full model's."""
        pilot = self._pilot.fixed
        start = irls.space_of_columns(*columns)(self._curved.information, pilot)
        if not np.isfinite(self._cells(start)):
            start = irls.fit_glm(self._cells, irls.space_of_columns(*columns)).predictor
        fixed = FixedColumns(indicators(*columns, len(pilot)))
        found = self._random.joint_mode(self._cells, start, fixed, tolerance=1e-4)
        return found.deviance - self._least.deviance

    @cached_property
    def _strata(self) -> tuple[ErrorStratum, list[UpperStratum]]:
        frame = self._pilot_frame
        rule = WorkingDf(self._laplace.working(frame, self._random.parameters))
        return strata.errors(replace(self.fitted, ls=frame), rule)

    def error(self, deviance: float, rank: int) -> ErrorStratum:
        """Return the error within the smallest units. Its sample size is as in `Generalized`."""
        information = total_information(self._cells, self._pilot.predictor)
        return ErrorStratum(information, 1.0, self._strata[0].df, profiled=False)

    def upper_strata(self) -> list[UpperStratum]:
        """Return the error of each kind of unit within which some factors are constant."""
        return self._strata[1]

    # Predictions and residuals.

    def _of_cells(self, predictor: Floats) -> Floats:
        """Take a fixed predictor for each row to one for each cell."""
        found = np.zeros(len(self.design.cells.y))
        found[self.design.cell_of_row] = predictor
        return found

    def random_effects(self, predictor: Floats) -> list[Floats]:
        """Return each term's most probable (effects, units) array, given a fixed predictor."""
        totals = self._random.mode(self._cells, self._of_cells(predictor)).totals
        by_set = [totals[place] for place in self._laplace.layout.places]
        return self.variation.covariance.effects(self.design, by_set)

    def trend(self, predictor: Floats) -> Floats:
        """Predict what the random effects add to each row, given its fixed predictor."""
        return np.sum(random_parts(self.design.rows, self.random_effects(predictor)), axis=0)

    def predicted_effects(self, term: int) -> PredictedEffects:
        """Return a random term's predicted effects, with their errors in the working model."""
        design, fit = self.design, self.fitted
        predictor = fit.ls.fitted + fit.random_part
        weight, residual = self.family.linearise(design.cells, predictor)
        weight = np.where(self._laplace.ordinary, weight, 1e-8 * weight.mean())
        rows = replace(
            design.cells,
            y=predictor + np.where(self._laplace.ordinary, residual, 0.0),
            weight=weight,
            within=np.zeros(len(weight)),
            offset=None,
            trials=None,
        )
        working = replace(design, family=Family(), rows=rows, index=None, has_rows=False)
        return Mixed(working, given=self.variation.covariance).predicted_effects(term)

    def pearson_residuals(self, predictor: Floats) -> Floats:
        """Return each row's residual from the fixed and random effects, over its deviation."""
        return self.family.pearson_residuals(self.design.rows, predictor + self.trend(predictor))

    def diagnostics(self, predictor: Floats) -> Diagnostics:
        """Return quantile residuals, about one draw of the random effects from their posterior.

        Residuals from the most probable effects would be too small. About a draw they are standard
        normal if the model is right (Waagepetersen 2006).
        """
        rng, design = np.random.default_rng(RESIDUAL_SEED), self.design
        drawn = self._random.posterior_draw(self._cells, self._of_cells(predictor), rng)
        whole = predictor + drawn[design.cell_of_row]
        return quantile_diagnostics(design, self.family, 1.0, whole, rng)

    @cached_property
    def sampling(self) -> MixedFamilySampling:
        """How to draw new responses and divide the rows."""
        return MixedFamilySampling(self.design, self._fitted_variation, self._is_estimable)

    def _fitted_variation(self) -> Variation:
        return self.variation

    def _is_estimable(self, rows: Bools) -> bool:
        try:
            return bool(self.take(rows)._laplace.problem)
        except CasanovaError:
            return False

    # What the model says of itself.

    def components(self) -> Components:
        """Return the estimated variances and correlations, which are on the scale of the link."""
        design, covariance = self.design, self.variation.covariance
        remarks = [f"The variances are on the {design.family.link.name} scale."]
        remarks.append(notes.ASYMPTOTIC_TESTS if self._asymptotic else notes.SMALL_SAMPLE_TESTS)
        return Components(
            variances=names.random_variances(design, covariance),
            correlations=names.correlations(design, covariance),
            method="maximum likelihood" if self._asymptotic else "REML",
            notes=tuple(remarks),
        )

    def facts(self) -> list[Fact]:
        """Name the family, and give any shape."""
        return family_facts(self.family)

    def measures_of_fit(self, deviance: float, rank: int) -> list[Fact]:
        """Return the log likelihood."""
        return [Fact("Log likelihood", float(self.log_likelihood(deviance)), digits=6)]

    @property
    def headline(self) -> str:
        """The few words about the fit that end the ``repr`` of its results."""
        return f"{self.design.family.title}, with random terms"

    @property
    def description(self) -> str:
        """The model and its method, to follow "We fitted" in a report."""
        family = self.design.family
        method = "REML (Laplace's approximation), with Satterthwaite degrees of freedom"
        if self._asymptotic:
            method = "maximum likelihood (Laplace's approximation), with Wald chi-squared tests"
        return (
            f"a {family.title} generalized linear mixed model with the {family.link.name} link by "
            f"{method}"
        )

    def require_normal_errors(self, purpose: str) -> None:
        """Refuse a purpose that needs a normal response."""
        self.fixed_only.require_normal_errors(purpose)

    def require_one_error(self, purpose: str) -> None:
        """Refuse a purpose that needs independent rows."""
        raise NotAvailable(
            f"{purpose} is for a model with one error term, and this one has random terms. Use "
            "llf, variance_components, and the tests and intervals of anova_table() and means()."
        )

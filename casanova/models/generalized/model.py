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
from casanova.linear.basis import times
from casanova.linear.glm import irls
from casanova.linear.glm.deviance import SampleDeviance, WorkingModel
from casanova.linear.glm.families import Family
from casanova.linear.glm.separation import Extremes, Separated, find_extremes, last_step
from casanova.linear.glm.shape import fit_glm_with_shape, root_with_shape
from casanova.linear.least_squares import LeastSquares
from casanova.models.facts import Diagnostics, Fact
from casanova.models.generalized import notes
from casanova.models.generalized.fitted import GLMFit, HessianCovariance
from casanova.models.generalized.refits import GeneralizedRefits
from casanova.models.generalized.sampling import FamilySampling
from casanova.models.generalized_deviance import CurvedDeviance
from casanova.models.model import Columns, Model
from casanova.models.sampling import Sampling
from casanova.models.strata import ErrorStratum

if TYPE_CHECKING:
    from casanova.models.statsmodels_bridge import StatsmodelsBridge

# Quantile residuals of counts are partly random. A fixed seed makes a plot of them repeat. It is an
# unusual one, since data simulated from the same seed would be correlated with these draws.
RESIDUAL_SEED = 73_104_529


def deviance_within_cells(design: Design, family: Family) -> float:
    """Return the deviance of the rows about the means of their cells."""
    rows, cells, own = design.rows, design.cells, family.distribution
    if cells is rows:
        return own.hidden_deviance(rows)
    low, high = own.support
    mean = np.clip(cells.y, low + 1e-150, high - 1e-16)
    if family.binomial and rows.trials is None and not (rows.y % 1).any():
        # Every row is 0 or 1, so a cell's mean tells how many it has of each.
        parts = (
            replace(cells, y=np.full(len(mean), y), weight=cells.weight * share)
            for y, share in ((1.0, cells.y), (0.0, 1 - cells.y))
        )
        return sum(float(own.deviances(part, mean).sum()) for part in parts)
    mean = mean[design.cell_of_row]
    if rows.offset is not None:
        mean *= np.exp(rows.offset)
    with np.errstate(all="ignore"):
        return own.hidden_deviance(rows) + max(float(own.deviances(rows, mean).sum()), 0.0)


def pearson_statistic(cells: SampleDeviance, predictor: Floats, extremes: Extremes) -> float:
    """Return Pearson's chi-squared, which is exactly zero for an exact fit."""
    sample, family = cells.sample, cells.family
    mean = np.where(extremes.found, extremes.mean, family.mean(sample.with_offset(predictor)))
    squares = (sample.within / sample.weight + (sample.y - mean) ** 2) * sample.count
    variance = family.distribution.row_variances(sample, mean)
    pearson = float((squares[variance > 0] / variance[variance > 0]).sum())
    return pearson if pearson > 1e-20 * cells.magnitude else 0.0


def total_information(cells: SampleDeviance, predictor: Floats) -> float:
    """Return what the posterior rule takes for the sample size.

    It is the total information and not the number of rows, so that rows of 0 and 1 score as their
    totals do. It is that of the logit or the log of the mean, since other links can have units.
    """
    sample, own = cells.sample, cells.family.distribution
    mean = cells.family.mean(sample.with_offset(predictor))
    slope = mean * (1 - mean) if own.support == (0, 1) else mean
    return float(sample.count @ (slope * (slope / own.row_variances(sample, mean))))


class Generalized(Model):
    """Independent responses of `design.family`. Predictors leave out the offset.

    Terms are tested by their deviance. With ``df_method="asymptotic"`` they get Wald's chi-squared.
    """

    deviance_is_quadratic = False

    def __init__(self, design: Design, df_method: str | None = None) -> None:
        if df_method not in (None, "asymptotic"):
            raise CasanovaError(
                f"df_method={df_method!r} is not valid without a random term, such as "
                '(1 | block). Leave it out, or use "asymptotic" for Wald chi-squared tests.'
            )
        super().__init__(design)
        self.df_method = df_method
        self.criteria = () if design.family.quasi else ("aic", "bic")

    def on(self, design: Design) -> Self:
        """Return the same kind of model, unfitted, on other rows, levels or terms."""
        return type(self)(design, self.df_method)

    @cached_property
    def maximum_likelihood(self) -> tuple[SampleDeviance, irls.Maximum]:
        """The deviance of the cells, with any shape at its estimate, and its minimum."""
        design, family = self.design, self.design.family
        space = irls.space_of(design.cells, design.grid, design.blocks())
        if family.free_shape:
            family, found = fit_glm_with_shape(family, design.rows, design.cells, space)
        else:
            found = irls.fit_glm(SampleDeviance(family, design.cells), space)
        if not np.isfinite(found.deviance):
            raise CasanovaError(
                f"No fit with the {family.link.name} link keeps every mean of {design.response!r} "
                f"in its range. Use family={family.name!r}, whose link does."
            )
        return SampleDeviance(family, design.cells), found

    @cached_property
    def _cells(self) -> SampleDeviance:
        """The deviance of the cells. It needs a fit only if a shape is to be estimated."""
        design = self.design
        if design.family.free_shape:
            return self.maximum_likelihood[0]
        return SampleDeviance(design.family, design.cells)

    @property
    def family(self) -> Family:
        """The family, with any shape at the full model's estimate. Smaller models keep that."""
        return self._cells.family

    @cached_property
    def _within(self) -> float:
        return deviance_within_cells(self.design, self.family)

    @cached_property
    def extremes(self) -> Extremes:
        """The cells whose estimates are infinite or at a boundary."""
        design, predictor = self.design, self.maximum_likelihood[1].predictor
        return find_extremes(self._cells, design.grid, design.blocks(), predictor)

    @cached_property
    def frame(self) -> LeastSquares:
        """The last step of the full fit, as weighted least squares."""
        design, predictor = self.design, self.maximum_likelihood[1].predictor
        return last_step(self._cells, design.grid, design.blocks(), predictor, self.extremes)

    @cached_property
    def refits(self) -> GeneralizedRefits:
        """The fits of smaller models to the same rows."""
        full = self.maximum_likelihood[1]
        return GeneralizedRefits(self.design, self._cells, self._within, full, self.frame)

    @cached_property
    def _pearson(self) -> float:
        return pearson_statistic(self._cells, self.maximum_likelihood[1].predictor, self.extremes)

    def _fit(self) -> GLMFit:
        design, family, frame = self.design, self.family, self.frame
        nobs, df_resid = design.cells.nobs, design.cells.nobs - frame.rank
        remarks, covariance = notes.dispersion_note(family), None
        if not df_resid and not family.needs_no_error:  # Nothing tells the dispersion or shape.
            scale, df = np.nan, 0.0
        elif not family.known_dispersion:
            scale, df = self._pearson / df_resid, df_resid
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
            deviance=self.maximum_likelihood[1].deviance + self._within,
            scale=scale,
            df=df,
            refits=self.refits,
            covariance=covariance,
            decorrelates=covariance is not None,
            why_undefined="they involve an estimate that is infinite or at a boundary",
            notes=remarks,
            doubts=tuple(self._doubts()),
            family=family,
            extremes=self.extremes,
        )

    def _hessian_root(self) -> Floats:
        """Return a root of the coordinates' covariance, allowing for any estimated shape."""
        design, family, frame = self.design, self.family, self.frame
        if family.free_shape and np.isfinite(family.shape) and not self.extremes.found.any():
            with suppress(np.linalg.LinAlgError):
                return root_with_shape(family, design.rows, design.cell_of_row, frame)
        return np.eye(frame.rank)

    def _doubts(self) -> list[Doubt]:
        design, family, found = self.design, self.family, self.maximum_likelihood[1]
        doubts = notes.extreme_estimates(design, self.extremes)
        if not found.converged:
            doubts.append(Doubt("convergence", notes.unconverged(design, "the model"), warns=True))
        if notes.can_be_overdispersed(design):
            rows, cell, frame = design.rows, design.cell_of_row, self.frame
            ordinary = ~self.extremes.found[cell]
            rank = frame.known.shape[1] if isinstance(frame, Separated) else frame.rank
            mean = family.mean(rows.with_offset(found.predictor[cell]))
            df, remedy = (
                float(rows.count @ ordinary - rank),
                family.distribution.overdispersion_remedy,
            )
            doubts += notes.overdispersion(design, family, mean, ordinary, df, remedy)
        return doubts

    @property
    def _count_size(self) -> float:
        """The dispersion, which sets the size of "half a count". An exact fit has none to offer."""
        if self.family.known_dispersion:
            return 1.0
        return self.fitted.scale if self.fitted.scale > 0 else 0.1 * self._cells.unit

    @cached_property
    def bias_reduced(self) -> irls.BiasReduced:
        """Firth's fit of the full model, which is never infinite or at a boundary."""
        design = self.design
        return irls.bias_reduced(self._cells, self._count_size, design.grid, design.blocks())

    @cached_property
    def _curved(self) -> CurvedDeviance:
        extremes, best = self.extremes, self.maximum_likelihood[1]
        return CurvedDeviance(
            cells=self._cells,
            within=self._within,
            pilot=(self.bias_reduced if extremes.found.any() else best).predictor,
            extreme=extremes.found,
            dispersion=self._count_size,
            stand_in=self.bias_reduced.padded if np.isfinite(extremes.predictor).any() else None,
        )

    def curved_deviance(self) -> CurvedDeviance:
        """Return the exact deviance, which `curvature` only approximates."""
        return self._curved

    def curvature(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return the normal equations of the quadratic approximation about the pilot fit."""
        pilot, information = self._curved.pilot, self._curved.information
        return WorkingModel(pilot, information, 0 * pilot).normal_equations(columns)

    def error(self, deviance: float, rank: int) -> ErrorStratum:
        """Return the error that the posterior rule judges against."""
        information, fit = total_information(self._cells, self._curved.pilot), self.fitted
        scale = fit.scale if self.family.known_dispersion else self._scale
        df = fit.df if self.family.known_dispersion else fit.df_resid
        return ErrorStratum(information / scale, scale, df, profiled=False)

    def rise(self, columns: Columns) -> float:
        """Return the least deviance in the span of some columns, less the full model's."""
        space, curved = irls.space_of_columns(*columns), self._curved
        start = space(curved.information, curved.pilot) if self.family.concave else None
        found = irls.fit_glm(self._cells, space, start, 1e-5 * self._scale)
        return found.deviance - self.maximum_likelihood[1].deviance

    def _with_known_shape(self, design: Design) -> Self:
        return self.on(replace(design, family=replace(self.family, free_shape=False)))

    def fold(self, rows: Bools) -> Self:
        """Keep some of the rows, and the shape that all of them gave."""
        return self._with_known_shape(self.take(rows).design)

    def deviance(self, predictor: Floats) -> float:
        """Return the deviance of the rows, at a predictor for each cell."""
        return self._cells(predictor) + self._within

    def deviances(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return the deviance at each row of coefficients, for columns over the design's rows."""
        rows = SampleDeviance(self.family, self.design.rows)
        found = [rows(times(*columns, coef)) for coef in coefficients]
        return np.maximum(found, 0) + self.family.distribution.hidden_deviance(rows.sample)

    def deviance_gain(self, restricted: Model) -> float:
        """Return how much lower the deviance is than a nested model's, at this model's shape."""
        held = self._with_known_shape(restricted.design)
        return max(held.fitted.deviance - self.fitted.deviance, 0.0)

    def likelihood_ratio(self, restricted: Model) -> float:
        """Return the likelihood-ratio statistic. Each model has its own shape, if it has one."""
        if self.design.family.free_shape:
            return super().likelihood_ratio(restricted)
        return self.deviance_gain(restricted) / self.fitted.scale

    @property
    def _scale(self) -> float:
        """The dispersion, kept off the zero of an exact fit."""
        if self.family.known_dispersion:
            return 1.0
        return max(self.fitted.scale, 1e-16 * self._cells.unit)

    @cached_property
    def _saturated(self) -> float:
        """The log likelihood at a deviance of zero."""
        own, rows = self.family.distribution, self.design.rows
        return own.constant(rows, self._scale) - own.least_deviance(rows) / 2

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
        return self._saturated - np.asarray(deviance) / (2 * self._scale)

    def information(self, name: str, deviance: Any, rank: Any, llf: Any = None) -> Floats:
        """Return an information criterion, from the deviance over the full model's dispersion."""
        if name == "gcv":
            return super().information(name, deviance, rank)
        price = 2.0 if name == "aic" else np.log(self.design.cells.nobs)
        constant = 0.0 if self.family.quasi else -2 * self._saturated
        count = rank + self.family.free_shape
        return np.asarray(deviance / self._scale + price * count + constant, float)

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
        return self.family, self._scale

    def in_statsmodels(self, purpose: str) -> "StatsmodelsBridge":
        """Return the fit's counterpart in statsmodels."""
        from casanova.models.statsmodels_bridge import GLMBridge

        return GLMBridge(self.fitted, self.family)

    def linearised(self, purpose: str) -> tuple[Floats, Floats]:
        """Return each row's information and working residual."""
        design, extremes = self.design, self.extremes
        design.require_rows(purpose)
        if extremes.found.any():
            raise CasanovaError(
                f"{purpose} needs finite estimates inside their range, but there are "
                f"{notes.extremes_at(design, extremes, extremes.found)}. Drop or pool those, or "
                "leave out cov_type=; a quasi family allows for extra variation."
            )
        return self.family.linearise(design.rows, self.frame.fitted[design.cell_of_row])

    @property
    def description(self) -> str:
        """The model and its method, to follow "We fitted" in a report."""
        family = self.design.family
        return f"a {family.title} generalized linear model with the {family.link.name} link"

    def facts(self) -> list[Fact]:
        """Name the family, and give the shape or the dispersion that sets its variance."""
        facts = family_facts(self.family)
        if not self.family.known_dispersion:
            facts.append(Fact("Dispersion", self.fitted.scale))
        return facts

    def measures_of_fit(self, deviance: float, rank: int) -> list[Fact]:
        """Return the deviance, the null deviance, and the full model's Pearson chi-squared."""
        design, fit = self.design, self.fitted
        gain, df = self.refits.gain(design.null_terms, design.terms)
        return [
            Fact("Deviance", deviance, 6, design.cells.nobs - rank),
            Fact("Null deviance", fit.deviance + gain, 6, fit.df_resid + df),
            Fact("Pearson chi-squared", self._pearson, 6, fit.df_resid),
        ]

    def pearson_residuals(self, predictor: Floats) -> Floats:
        """Return each row's residual over its standard deviation, at a dispersion of one."""
        return self.family.pearson_residuals(self.design.rows, predictor)

    def diagnostics(self, predictor: Floats) -> Diagnostics:
        """Return quantile residuals, which are standard normal even for small counts."""
        rng = np.random.default_rng(RESIDUAL_SEED)
        return quantile_diagnostics(self.design, self.family, self._scale, predictor, rng)


def family_facts(family: Family) -> list[Fact]:
    """Name a family and its link, and give its shape if it has one."""
    facts = [Fact("Family", f"{family.title}, {family.link.name} link")]
    if family.distribution.shape_title and family.known_dispersion:
        facts.append(Fact(family.distribution.shape_title, family.shape))
    return facts


def quantile_diagnostics(
    design: Design, family: Family, dispersion: float, predictor: Floats, rng: np.random.Generator
) -> Diagnostics:
    """Return the quantile residuals about a predictor for each of the design's rows."""
    rows = design.individuals("A diagnostic of the residuals").rows
    predictor = design.repeated(predictor)
    return Diagnostics(
        fitted=design.response_at(predictor, rows.offset),
        residuals=family.quantile_residuals(rows, predictor, dispersion, rng),
        name="quantile residual",
    )

"""Counts, proportions and positive responses: maximum likelihood on the design's cells."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.design.design import Design, Term
from casanova.design.doubt import Doubt
from casanova.exceptions import CasanovaError, warn
from casanova.linear.basis import cross_products, times, transpose_times
from casanova.linear.estimates import Estimates
from casanova.linear.glm import irls
from casanova.linear.glm.families import Family
from casanova.linear.glm.separation import Separated, infinite_sides
from casanova.linear.glm.shape import fit_glm_with_shape
from casanova.linear.least_squares import LeastSquares
from casanova.linear.subspaces import beyond
from casanova.models import generalized_notes as notes
from casanova.models.facts import Diagnostics, Fact
from casanova.models.fitted import Fitted
from casanova.models.generalized_fitted import GLMFit
from casanova.models.model import Columns, Model
from casanova.models.sampling import FamilySampling
from casanova.models.strata import ErrorStratum


class Generalized(Model):
    """A response of `design.family`. Predictors leave out the offset."""

    deviance_is_quadratic = False

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.criteria = () if design.family.quasi else ("aic", "bic")
        self._maxima: dict[frozenset[Term], tuple[irls.Maximum, int]] = {}

    @cached_property
    def _full(self) -> tuple[Family, irls.Maximum]:
        design = self.design
        space = irls.space_of(design.cells, design.grid, design.blocks())
        if design.family.free_shape:
            family, found = fit_glm_with_shape(design.family, design.rows, design.cells, space)
        else:
            family, found = design.family, irls.fit_glm(design.family, design.cells, space)
        if not np.isfinite(found.deviance):
            raise CasanovaError(
                f"No fit with the {family.link_name} link keeps every mean of {design.response!r} "
                f"in its range. Use family={family.name!r}, whose link does."
            )
        return family, found

    @property
    def family(self) -> Family:
        """The family, with any shape at the full model's estimate. Submodels keep that."""
        return self._full[0] if self.design.family.free_shape else self.design.family

    @cached_property
    def within(self) -> float:
        """The deviance of the rows about their cells' means."""
        design, family = self.design, self.family
        units, cells = design.rows, design.cells
        if cells is units:
            return units.hidden
        if family.binomial and units.trials is None:
            # Every row is 0 or 1, so the cells tell how many there are of each.
            sides = ((1.0, cells.y), (0.0, 1 - cells.y))
            ones = np.ones(len(cells.y))
            return sum(
                family.deviance(y * ones, cells.y, cells.weight * share) for y, share in sides
            )
        mean = np.maximum(cells.y, 1e-150)[design.cell_of_row]
        if units.offset is not None:
            mean *= np.exp(units.offset)
        return units.hidden + max(family.deviance(units.y, mean, units.weight), 0.0)

    @cached_property
    def sides(self) -> Floats:
        """-1 or 1 for each cell whose estimate is that infinity, and else 0."""
        design, (family, found) = self.design, self._full
        return infinite_sides(family, design.cells, design.grid, design.blocks(), found.predictor)

    def _fit(self) -> Fitted:
        design, cells, (family, found) = self.design, self.design.cells, self._full
        ls = self._frame(design.terms, found.predictor, self.sides)
        self._maxima[frozenset(design.terms)] = found, ls.rank
        mean, df = family.mean(cells.with_offset(found.predictor)), cells.nobs - ls.rank
        squares = (cells.within + cells.weight * (cells.y - mean) ** 2) / family.variance(mean)
        pearson = float(squares[self.sides == 0].sum())
        if pearson <= 1e-20 * ls.sample.weight.sum():
            pearson = 0.0
        dispersion = pearson / df if df else np.nan
        known, infinite = family.known_dispersion, self.sides.any()
        warnings = (
            [Doubt("infinite", notes.infinite(design, self.sides), warns=True)] if infinite else []
        )
        if not found.converged:
            warnings.append(
                Doubt("convergence", notes.unconverged(design, "the model"), warns=True)
            )
        # Without residual df nothing tells the shape, so there are no tests.
        known &= bool(df) or not family.free_shape
        return GLMFit(
            design,
            ls,
            found.deviance + self.within,
            1.0 if known else dispersion,
            np.inf if known else df,
            self,
            link=family.link.to_statsmodels(),
            why_undefined="they involve an infinite estimate",
            notes=notes.dispersion(design, family, dispersion, df),
            doubts=tuple(warnings),
            family=family,
            sides=self.sides,
            pearson=pearson,
        )

    def _frame(self, terms: Iterable[Term], predictor: Floats, side: Floats) -> LeastSquares:
        """Return the last step of a fit, as least squares."""
        design, cells = self.design, self.design.cells
        weight, residual = irls.linearise(self.family, cells, predictor)
        blocks = design.blocks(self._ordered(terms))
        if not side.any():
            sample = irls.reweighted(cells, weight, predictor + residual)
            return LeastSquares(sample, design.grid, blocks)
        weight = np.where(side, max(0.5 / np.count_nonzero(side), 1e-4 * weight.mean()), weight)
        sample = irls.reweighted(cells, weight, predictor + np.where(side, 0.0, residual))
        return Separated(sample, design.grid, blocks, side)

    def _ordered(self, terms: Iterable[Term]) -> list[Term]:
        chosen = set(terms)
        return [term for term in (*self.design.null_terms, *self.design.terms) if term in chosen]

    def _maximum(self, terms: Iterable[Term]) -> tuple[irls.Maximum, int]:
        """Return the fit of some of the terms, and its rank."""
        key, design, cells = frozenset(terms), self.design, self.design.cells
        if key not in self._maxima:
            blocks = design.blocks(self._ordered(key))
            found = irls.fit_glm(self.family, cells, irls.space_of(cells, design.grid, blocks))
            if not found.converged:
                warn(notes.unconverged(design, "a smaller model"))
            self._maxima[key] = found, LeastSquares(cells, design.grid, blocks).rank
        return self._maxima[key]

    def submodel(self, terms: Iterable[Term]) -> LeastSquares:
        """Fit only some of the terms, to the same rows."""
        terms, design = self._ordered(terms), self.design
        predictor = self._maximum(terms)[0].predictor
        side = infinite_sides(
            self.family, design.cells, design.grid, design.blocks(terms), predictor
        )
        return self._frame(terms, predictor, side)

    def size(self, terms: Iterable[Term]) -> tuple[float, int]:
        """Return the deviance and the rank of a fit of some of the terms."""
        found, rank = self._maximum(terms)
        return found.deviance + self.within, rank

    def _rise(self, smaller: irls.Maximum, larger: irls.Maximum) -> float:
        rise, information = smaller.deviance - larger.deviance, self.fitted.ls.sample.weight
        noise = irls.rounding(self.family, self.design.cells, information, smaller.deviance)
        return 0.0 if rise <= noise + 1e-10 * self.sides.any() else rise

    def gain(self, smaller: Iterable[Term], larger: Iterable[Term]) -> tuple[float, int]:
        """Return the fall in deviance from one set of terms to another, and its df."""
        (small, low), (large, high) = self._maximum(smaller), self._maximum(larger)
        return self._rise(small, large) if high > low else 0.0, high - low

    def cost(self, hypothesis: Estimates) -> tuple[float, int]:
        """Refit with some functions held at zero. Return the rise in deviance, and its df."""
        ls, df = self.fitted.ls, hypothesis.joint()[1]
        if not df:
            return 0.0, 0
        loadings = ls.loadings(hypothesis) if isinstance(ls, Separated) else hypothesis.root
        left, sizes, held = np.linalg.svd(np.asarray(loadings), full_matrices=False)
        # A hypothesis such as "b = 2" holds its function at a constant, which is an offset.
        target = loadings @ ls.coordinates(ls.sample.weight * ls.fitted) - hypothesis.centred
        known = ls.with_coordinates((target @ left[:, :df] / sizes[:df]) @ held[:df]).fitted
        cells = replace(self.design.cells, offset=self.design.cells.with_offset(known))
        found = irls.fit_glm(self.family, cells, irls.space_within(ls, beyond(held[:df])))
        if not found.converged:
            warn(notes.unconverged(self.design, "a hypothesis"))
        return self._rise(found, self._full[1]), df

    @cached_property
    def pilot(self) -> Floats:
        """A finite predictor for each cell: the full fit, or if need be the bias-reduced one."""
        design = self.design
        if not self.sides.any():
            return self._full[1].predictor
        return irls.bias_reduced(self.family, design.cells, design.grid, design.blocks())

    @cached_property
    def information_at_pilot(self) -> Floats:
        """Each cell's Fisher information there, at a dispersion of one."""
        return irls.linearise(self.family, self.design.cells, self.pilot)[0]

    def error(self, deviance: float, rank: int) -> ErrorStratum:
        """Count the information, not the rows, so that rows of 0 and 1 score as their totals do.

        It is on the logit or the log scale whatever the link, since others can have units.
        """
        cells, family = self.design.cells, self.family
        mean = family.mean(cells.with_offset(self.pilot))
        slope = mean * (1 - mean) if family.binomial else mean
        information = float(cells.weight @ (slope * (slope / family.variance(mean))))
        return ErrorStratum(information / self._scale, self._scale, self.fitted.df, profiled=False)

    def rise(self, columns: Columns) -> float:
        """Return the least deviance in some columns, less the full model's."""
        family, cells, space = self.family, self.design.cells, irls.space_of_columns(*columns)
        start = space(self.information_at_pilot, self.pilot) if family.has_newton else None
        found = irls.fit_glm(family, cells, space, start, 1e-5 * self._scale)
        return found.deviance - self._full[1].deviance

    def fold(self, rows: Bools) -> Self:
        """Keep some of the rows, and the shape that all of them gave."""
        family = replace(self.family, free_shape=False)
        return self.on(replace(self.take(rows).design, family=family))

    def curvature(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return the normal equations of the quadratic approximation about `pilot`."""
        weight = self.information_at_pilot
        return cross_products(*columns, weight), transpose_times(*columns, weight * self.pilot)

    def deviance(self, predictor: Floats) -> float:
        """Return the deviance of the rows."""
        return irls.deviance_at(self.family, self.design.cells, predictor) + self.within

    def deviances(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return the deviance at each row of coefficients."""
        units = self.design.rows
        found = [irls.deviance_at(self.family, units, times(*columns, c)) for c in coefficients]
        return np.maximum(found, 0) + units.hidden

    @property
    def _scale(self) -> float:
        """The dispersion, kept off the zero of an exact fit."""
        return 1.0 if self.family.known_dispersion else max(self.fitted.scale, 1e-16)

    @cached_property
    def _saturated(self) -> float:
        return self.family.saturated(self.design.rows, self._scale)

    def dispersion(self, deviance: float, rank: int) -> float:
        """Return the full model's, at which every smaller fit is judged."""
        return self.fitted.scale

    def log_likelihood(self, deviance: Any) -> Any:
        """Return the log likelihood, at the full model's dispersion or shape."""
        if self.family.quasi:
            raise CasanovaError(
                f"A {self.family.title} model has no likelihood, and so no llf, aic or bic. "
                "Compare models with test_terms() or compare_f_test()."
            )
        return self._saturated - np.asarray(deviance) / (2 * self._scale)

    def information(self, name: str, deviance: Any, rank: Any, llf: Any = None) -> Floats:
        """Return a criterion from the deviance over the full model's dispersion."""
        if name == "gcv":
            return super().information(name, deviance, rank)
        price = 2.0 if name == "aic" else np.log(self.design.cells.nobs)
        constant = 0.0 if self.family.quasi else -2 * self._saturated
        count = rank + self.family.free_shape
        return np.asarray(deviance / self._scale + price * count + constant, float)

    def require_normal_errors(self, purpose: str) -> None:
        """Refuse a purpose that needs least squares."""
        raise CasanovaError(
            f"{purpose} is for least squares, and this is a {self.family.title} model with the "
            f"{self.family.link_name} link. Judge it by summary() and plot_diagnostics()."
        )

    @property
    def refits(self) -> Self:
        """The fits of smaller models to the same rows."""
        return self

    def quick_cost(self, term: Term) -> None:
        """Offer no quicker test of a term than that of its listed effects."""

    @property
    def sampling(self) -> FamilySampling:
        """How to draw new responses and divide the rows."""
        return FamilySampling(self.design, self._family_and_dispersion)

    def _family_and_dispersion(self) -> tuple[Family, float]:
        return self.family, self._scale

    @property
    def description(self) -> str:
        """The model and its method, to follow "We fitted" in a report."""
        family = self.design.family
        return f"a {family.title} generalized linear model with the {family.link_name} link"

    def facts(self) -> list[Fact]:
        """Name the family, and give what sets its variance."""
        family = self.family
        facts = [Fact("Family", f"{family.title}, {family.link_name} link")]
        if family.name == "negativebinomial":
            facts.append(Fact("Shape", family.shape))
        if not family.known_dispersion:
            facts.append(Fact("Dispersion", self.fitted.scale))
        return facts

    def measures_of_fit(self, deviance: float, rank: int) -> list[Fact]:
        """Return the deviance, the null deviance, and the full model's Pearson chi-squared."""
        design, fit = self.design, self.fitted
        assert isinstance(fit, GLMFit)
        gain, df = self.gain(design.null_terms, design.terms)
        return [
            Fact("Deviance", deviance, 6, design.cells.nobs - rank),
            Fact("Null deviance", fit.deviance + gain, 6, fit.df_resid + df),
            Fact("Pearson chi-squared", fit.pearson, 6, fit.df_resid),
        ]

    def diagnostics(self, predictor: Floats) -> Diagnostics:
        """Return the deviance residuals."""
        design = self.design.individuals("A diagnostic of the residuals")
        rows, predictor = design.rows, self.design.repeated(predictor)
        return Diagnostics(
            fitted=design.response_at(predictor, rows.offset),
            residuals=self.family.residuals(rows, predictor, "deviance"),
            name="deviance residual",
        )

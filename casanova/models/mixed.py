"""Normal errors with random intercepts: REML, then generalized least squares."""

import functools
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design.design import Design, Term
from casanova.design.doubt import Doubt
from casanova.exceptions import CasanovaError, NotAvailable, check_choice, warn
from casanova.linear.basis import cross_products, indicators
from casanova.linear.estimates import Estimates
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.clusters import Clusters
from casanova.linear.mixed.layout import Layout
from casanova.linear.mixed.likelihood import Likelihood, maximize
from casanova.linear.mixed.products import Products, triangular
from casanova.linear.mixed.small_sample import KenwardRoger, Satterthwaite
from casanova.linear.sample import Sample
from casanova.linear.subspaces import span
from casanova.models import mixed_checks, mixed_strata
from casanova.models.facts import Diagnostics, Fact, PredictedEffects
from casanova.models.fitted import Fitted
from casanova.models.model import Columns, Model
from casanova.models.normal import Normal
from casanova.models.sampling import NormalSampling, Resampler, Sampling
from casanova.models.strata import ErrorStratum, UpperStratum

DF_METHODS = {"satterthwaite": Satterthwaite, "kenward-roger": KenwardRoger}
# How many random splits are tried before the units count as too few.
SPLITS = 20


class Mixed(Model):
    """The errors have covariance ``scale * H``, and the deviance of residuals r is r'H^-1 r.

    H is that of the full model's REML fit, so deviances of smaller models can be compared. A
    predictor is the fixed part alone.

    Attributes
    ----------
    ordinary : Normal
        Least squares on the fixed terms. It gives the coordinates that everything here works in.
    """

    def __init__(self, design: Design, df_method: str = "satterthwaite") -> None:
        check_choice("df_method", df_method, DF_METHODS)
        super().__init__(design)
        self.df_method, self.ordinary = df_method, Normal(design)

    def on(self, design: Design) -> Self:
        """Return the same kind of model, whose variances are estimated anew."""
        return type(self)(design, self.df_method)

    @cached_property
    def _layout(self) -> Layout:
        cells, rank = self.design.cells, self.submodel(self.design.terms).rank
        return Layout(cells.random, cells.weight, rank + 1)

    @cached_property
    def _start(self) -> Likelihood:
        """The likelihood without random effects.

        Its response is the least-squares residual, in which large fixed effects cost no digits.
        """
        cells, ls, layout = self.design.cells, self.ordinary.fitted.ls, self._layout
        mixed_checks.check_residual(self.ordinary.fitted)
        residual = layout.weighted.T @ (cells.y - ls.fitted)
        across = np.column_stack([ls.coordinates(layout.weighted).T, residual])
        products = Products.ordinary(layout, np.diag([*np.ones(ls.rank), ls.ssr]), across)
        start = Likelihood(products, cells.nobs, np.zeros(len(cells.random)))
        mixed_checks.check_separable(self.design, start)
        return start

    @cached_property
    def _optimum(self) -> tuple[Likelihood, bool]:
        point, converged = maximize(self._start)
        mixed_checks.check_stiffness(self.design, point)
        return point, converged

    @property
    def reml(self) -> Likelihood:
        """The restricted likelihood at its maximum."""
        return self._optimum[0]

    @cached_property
    def ratios(self) -> Floats:
        """The variance of each random term over the residual's, which is all that H needs."""
        return self.reml.ratios

    @property
    def variances(self) -> Floats:
        """The variance of each random term, and last the residual's."""
        return np.append(self.reml.ratios, 1.0) * self.reml.scale

    def _fit(self) -> Fitted:
        reml, ls, units = self.reml, self.ordinary.fitted.ls, self.design.cells.random
        return Fitted(
            self.design,
            ls.with_coordinates(ls.coordinates(ls.sample.weight * ls.fitted) + reml.coef),
            float(reml.ssr),
            float(reml.scale),
            reml.df,
            self,
            DF_METHODS[self.df_method](reml),
            why_undefined="the variances of the random terms are too uncertain",
            notes=mixed_checks.zero_notes(self.design, reml, self.df_method),
            doubts=()
            if self._optimum[1]
            else (Doubt("convergence", mixed_checks.NOT_CONVERGED, warns=True),),
            random_part=np.sum([e[unit] for e, unit in zip(reml.effects, units, strict=True)], 0),
        )

    def submodel(self, terms: Iterable[Term]) -> LeastSquares:
        """Return the ordinary least-squares frame of some of the terms."""
        return self.ordinary.refits.submodel(terms)

    def gain(self, smaller: Iterable[Term], larger: Iterable[Term]) -> tuple[float, int]:
        """Return the fall in deviance from one set of terms to another, and its df."""
        ls, lower = self.fitted.ls, self.reml.lower
        fit = ls.coordinates(ls.sample.weight * ls.fitted) @ lower
        small, large = (
            fit @ np.linalg.qr((span(self.submodel(terms), ls) @ lower).T)[0]
            for terms in (smaller, larger)
        )
        return max(float(large @ large - small @ small), 0.0), len(large) - len(small)

    def cost(self, hypothesis: Estimates) -> tuple[float, int]:
        """Return the rise in deviance when functions are held at zero, and its df."""
        root = triangular(self.reml.lower, np.asarray(hypothesis.root).T).T
        return replace(hypothesis, root=root).joint()

    def _products(self, sample: Sample, columns: Columns, y: Floats) -> Products:
        """Return the cross-products in H^-1 of some columns, and last of `y`."""
        layout, weight = self._layout, sample.weight
        cells, values, sizes = [*columns[0], np.zeros(len(y), int)], [*columns[1], y], columns[2]
        gram = cross_products(cells, values, [*sizes, 1], weight)
        gram[-1, -1] += sample.within.sum()
        across = np.zeros((len(layout.term), len(gram)))
        matrix = indicators(cells, values, [*sizes, 1], len(y))
        for unit, place in zip(sample.random, layout.places, strict=True):
            across[place] = (
                indicators([unit], [weight], [len(place)], len(y)).T @ matrix
            ).toarray()
        return Products.ordinary(layout, gram, across).generalized(self.ratios)

    def curvature(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return X'H^-1 X and X'H^-1 y."""
        gram = self._products(self.design.cells, columns, self.design.cells.y).gram
        return gram[:-1, :-1], gram[-1, :-1]

    def deviance(self, predictor: Floats) -> float:
        """Return the generalized residual sum of squares."""
        cells = self.design.cells
        return float(self._products(cells, ([], [], []), cells.y - predictor).gram[0, 0])

    def deviances(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return many generalized residual sums of squares, from cross-products."""
        gram = self._products(self.design.rows, columns, self.design.rows.y).gram
        coef = np.column_stack([coefficients, -np.ones(len(coefficients))])
        return np.maximum(((coef @ gram) * coef).sum(axis=1), 0)

    @cached_property
    def _errors(self) -> tuple[ErrorStratum, list[UpperStratum]]:
        return mixed_strata.errors(self.fitted, self.reml)

    def error(self, deviance: float, rank: int) -> ErrorStratum:
        """Return the error within the smallest units."""
        return self._errors[0]

    def upper_strata(self) -> list[UpperStratum]:
        """Return the error of each random term on whose units some factors are constant."""
        return self._errors[1]

    def random_effects(self, predictor: Floats) -> list[Floats]:
        """Return each random term's predicted effects, about a predictor for each unit."""
        units = self.design.rows
        left = self._products(units, ([], [], []), units.y - predictor).across[:, 0]
        terms = zip(self.design.random, self.ratios, self._layout.places, strict=True)
        # A subset of the rows can lack the last units.
        return [
            np.pad(ratio * left[place], (0, term.size - len(place))) + 0.0
            for term, ratio, place in terms
        ]

    def log_likelihood(self, deviance: Any) -> Any:
        """Return the full, not the restricted, log likelihood at the best scale."""
        return self.ordinary.log_likelihood(deviance) - self.reml.logdet / 2

    def dispersion(self, deviance: float, rank: int) -> float:
        """Return the full model's residual variance, on which every deviance rests."""
        return float(self.reml.scale)

    @cached_property
    def maximum(self) -> float:
        """The full log likelihood at its own best variances, by which models can be compared."""
        cells, reml = self.design.cells, self.reml
        point, converged = maximize(Likelihood(reml.ordinary, cells.nobs, reml.ratios, False))
        if not converged:
            warn("The maximum-likelihood fit did not converge, so llf, AIC and BIC are missing.")
            return np.nan
        return (cells.log_weight - point.deviance) / 2

    def require_one_error(self, purpose: str) -> None:
        """Refuse a purpose that needs one error term."""
        raise NotAvailable(
            f"{purpose} is for a model with one error term, and this one has random terms. "
            "Use variance_components, and the tests and intervals of anova_table() and means()."
        )

    def fold(self, rows: Bools) -> Self:
        """Keep some rows, with the variances of all: one block could not estimate its own."""
        part = self.take(rows)
        part.ratios = self.ratios
        return part

    def _is_estimable(self) -> bool:
        try:
            return bool(self._start)
        except CasanovaError:
            return False

    @property
    def refits(self) -> Self:
        """The fits of smaller models to the same rows."""
        return self

    def size(self, terms: Iterable[Term]) -> tuple[float, int]:
        """Return the deviance and the rank of a fit of some of the terms."""
        gain, df = self.gain(terms, self.design.terms)
        return self.fitted.deviance + gain, self.fitted.ls.rank - df

    def quick_cost(self, term: Term) -> None:
        """Offer no quicker test of a term than that of its listed effects."""

    @cached_property
    def sampling(self) -> "UnitSampling":
        """How to draw new responses and divide the rows."""
        return UnitSampling(self)

    @property
    def description(self) -> str:
        """The model and its method, to follow "We fitted" in a report."""
        return f"a linear mixed model by REML, with {self.df_method.title()} degrees of freedom"

    def measures_of_fit(self, deviance: float, rank: int) -> list[Fact]:
        """Return the residual standard deviation."""
        return [Fact("Root MSE", float(np.sqrt(self.reml.scale)), digits=6)]

    @property
    def total_variance(self) -> float:
        """The variance of an average row about the fixed terms, from all sources together."""
        return float(self.variances[:-1].sum()) + self.fitted.residual_variance

    def pearson_residuals(self, predictor: Floats) -> Floats:
        """Return each row's residual from a fixed predictor, over its standard deviation."""
        return super().pearson_residuals(predictor + self.trend(predictor))

    def trend(self, predictor: Floats) -> Floats:
        """Predict each row's random effects, about a predictor for each row."""
        pairs = zip(self.random_effects(predictor), self.design.rows.random, strict=True)
        return np.sum([effects[unit] for effects, unit in pairs], axis=0)

    def diagnostics(self, predictor: Floats) -> Diagnostics:
        """Return the residuals from the fixed and the predicted random effects."""
        return self.ordinary.diagnostics(predictor + self.trend(predictor))

    def predicted_effects(self, term: int) -> PredictedEffects:
        """Return the BLUPs of one of `design.random`, with their errors."""
        reml, place = self.reml, self._layout.places[term]
        ratio, chosen = reml.ratios[term], np.eye(len(self._layout.term))[:, place]
        errors = ratio * np.eye(len(place)) - ratio**2 * reml.projected.times(chosen)[place]
        return PredictedEffects(reml.effects[term], errors * reml.scale, ratio * reml.scale)


class UnitSampling(Sampling):
    """Draws an effect for each random unit, and keeps the rows of a unit together."""

    keeps_units_together = True

    def sd_names(self) -> list[str]:
        """Name the standard deviations that `draw` takes."""
        return [*(term.name for term in self.design.random), *super().sd_names()]

    def __init__(self, model: Mixed) -> None:
        super().__init__(model.design)
        self._model = model

    def draw(self, predictor: Floats, sd: Any, rng: np.random.Generator) -> Sample:
        """Draw an effect for each random unit, then errors. `sd` has the residual's last."""
        for term, unit, size in zip(self.design.random, self.design.rows.random, sd, strict=False):
            predictor = predictor + size * rng.standard_normal(term.size)[unit]
        return NormalSampling(self.design).draw(predictor, sd[-1], rng)

    def resampler(self, predictor: Floats, rank: int) -> Resampler:
        """Draw from the estimated variances. Predicted effects are too shrunken to resample."""
        return functools.partial(self.draw, predictor, np.sqrt(self._model.variances))

    @cached_property
    def _clusters(self) -> Clusters:
        return Clusters.of(self.design.rows, self.design.sizes)

    def folds(self, count: int, rng: np.random.Generator) -> Ints:
        """Deal whole units out to folds, which are fewer than `count` if the units are."""
        fold = self._clusters.folds(self.design.rows, count, rng)
        if len(np.unique(fold[fold >= 0])) < 2:
            raise mixed_checks.no_folds(self.design, self._clusters)
        return fold

    def split(self, fraction: float, rng: np.random.Generator) -> Bools:
        """Mark about `fraction` of the whole units, so that both parts give every variance."""
        for _ in range(SPLITS):
            train = self._clusters.split(fraction, rng)
            parts = (train, ~train)
            if all(rows.any() and self._model.take(rows)._is_estimable() for rows in parts):
                return train
        raise mixed_checks.no_split(self.design, self._clusters, fraction)

"""Independent normal errors with one variance: least squares."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.design.design import Design, Term
from casanova.linear.basis import cross_products, indicators, transpose_times
from casanova.linear.estimates import Estimates
from casanova.linear.factorial import Factorial
from casanova.linear.grid import Block
from casanova.linear.least_squares import LeastSquares, clean_ssr
from casanova.models.fitted import Fitted
from casanova.models.model import Columns, Model

# From this many terms on, one factorization is quicker than a refit for each test.
MANY_TERMS = 15
# With more effects than this, a refit is quicker than a test of their estimates.
MANY_EFFECTS = 200


class Normal(Model):
    """The deviance is the weighted residual sum of squares."""

    deviance_name = "sum_sq"

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._fits: dict[frozenset[Term], LeastSquares] = {}

    def _fit(self) -> Fitted:
        ls = self.submodel(self.design.terms)
        df = self.design.cells.nobs - ls.rank
        return Fitted(self.design, ls, ls.ssr, ls.ssr / df if df else np.nan, df, self)

    def submodel(self, terms: Iterable[Term]) -> LeastSquares:
        """Fit only some of the terms, to the same rows."""
        key, design = frozenset(terms), self.design
        if key not in self._fits:
            # Few are kept, since each holds a dense factor.
            if len(self._fits) > 8:
                self._fits = {k: ls for k, ls in self._fits.items() if len(k) == len(design.terms)}
            blocks = design.blocks([t for t in (*design.null_terms, *design.terms) if t in key])
            self._fits[key] = LeastSquares(design.cells, design.grid, blocks, design.shift)
        return self._fits[key]

    def gain(self, smaller: Iterable[Term], larger: Iterable[Term]) -> tuple[float, int]:
        """Return the sum of squares and the df that the larger model adds to the smaller."""
        if self._factorial is None:
            small, large = self.submodel(smaller), self.submodel(larger)
            df = large.rank - small.rank
            sum_sq = float(self.design.cells.weight @ (large.fitted - small.fitted) ** 2)
        else:
            sum_sq, df = self._factorial.gain(self._spanned(smaller), self._spanned(larger))
        return clean_ssr(sum_sq, self.fitted.total) if df else 0.0, df

    @functools.cached_property
    def _factorial(self) -> Factorial | None:
        design = self.design
        if len(design.terms) < MANY_TERMS or design.grid.nested or design.null_terms:
            return None
        return Factorial.of(
            design.cells, design.sizes, list(design.effect_tables), self.fitted.ls.rank
        )

    @functools.cached_property
    def _spans(self) -> tuple[dict[tuple[int, ...], int], Bools]:
        """Each term's row in a table of the pieces that it spans. The last row has no term."""
        design = self.design
        place = {piece: i for i, piece in enumerate(design.effect_tables)}
        table = np.zeros((len(design.terms) + 1, len(place)), bool)
        for row, terms in zip(table, [*([term] for term in design.terms), []], strict=True):
            for factors, product in design.blocks(terms):
                subsets = design.grid.subsets(factors)
                row[[place[Block(subset, product)] for subset in subsets]] = True
        return {term.variables: i for i, term in enumerate(design.terms)}, table

    def _spanned(self, terms: Iterable[Term]) -> Bools:
        row, table = self._spans
        return np.asarray(table[[-1, *(row[term.variables] for term in terms)]].any(axis=0))

    def cost(self, hypothesis: Estimates) -> tuple[float, int]:
        """Return the sum of squares and the df of a hypothesis."""
        sum_sq, df = hypothesis.joint()
        return clean_ssr(sum_sq, self.fitted.total), df

    def quick_cost(self, term: Term) -> tuple[float, int] | None:
        """Return the type 3 sum of squares and df of a large term, or of one among many."""
        design = self.design
        own = np.array([owner == term for owner in design.effect_tables.values()])
        if self._factorial is not None:
            sum_sq, df = self._factorial.gain(~own, np.ones_like(own))
            return clean_ssr(sum_sq, self.fitted.total), df
        pieces = itertools.compress(design.effect_tables, own)
        df = sum(math.prod(design.sizes[f] - 1 for f in piece.factors) for piece in pieces)
        if df <= MANY_EFFECTS or design.grid.nested:
            return None
        # If dropping the term removes all its effects, that is the same test.
        found = self.gain([other for other in design.terms if other != term], design.terms)
        return found if found[1] == df else None

    def curvature(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return X'WX and X'Wy."""
        weight, y = self.design.cells.weight, self.design.cells.y
        return cross_products(*columns, weight), transpose_times(*columns, weight * y)

    def sparse_curvature(self, columns: Columns) -> tuple[Any, Floats]:
        """Like `curvature`, with a sparse matrix where that is quicker."""
        if sum(columns[2]) <= 300:
            return self.curvature(columns)
        cells = self.design.cells
        matrix = indicators(*columns, len(cells.y))
        weighted = matrix.multiply(cells.weight[:, None]).T
        return (weighted @ matrix).tocoo(), weighted @ cells.y

    def deviance(self, predictor: Floats) -> float:
        """Return the residual sum of squares."""
        cells = self.design.cells
        return cells.with_response(cells.y - predictor).total_ss(centred=False)

    def deviances(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return many residual sums of squares, from cross-products."""
        units = self.design.rows
        gram = cross_products(*columns, units.weight)
        used = np.flatnonzero(np.diag(gram))
        coef, right = coefficients[:, used], transpose_times(*columns, units.weight * units.y)[used]
        change = ((coef @ gram[np.ix_(used, used)] - 2 * right) * coef).sum(axis=1)
        return np.maximum(units.total_ss(centred=False) + change, 0)

    def log_likelihood(self, deviance: Any) -> Any:
        """Return the log likelihood at the best error variance; infinite for an exact fit."""
        cells = self.design.cells
        with np.errstate(divide="ignore"):
            variance = np.log(2 * np.pi * np.asarray(deviance) / cells.nobs)
        return -cells.nobs / 2 * (variance + 1) + cells.log_weight / 2

    def require_normal(self, purpose: str) -> None:
        """Allow any purpose."""

    def draw(self, predictor: Floats, sd: float, rng: np.random.Generator) -> Model:
        """Draw normal errors for each unit's mean, and for its rows about that mean."""
        units = self.design.rows
        order = np.arange(len(predictor))
        if self.design.index is None:  # A lazy frame's engine may give its cells in any order.
            order = np.argsort(self.design.cell_of_row, kind="stable")
        noise, within = np.empty(len(order)), np.array(units.within)
        noise[order] = rng.standard_normal(len(order))
        y = predictor + noise * sd / np.sqrt(units.weight)
        if not self.design.has_rows:
            within[order] = sd**2 * rng.gamma((units.count[order] - 1) / 2, 2)
        return self.with_rows(replace(units, y=y, within=within))

    def resampler(self, predictor: Floats, rank: int) -> Callable[[np.random.Generator], Model]:
        """Resample the residuals or, from summaries, draw normal errors."""
        units = self.design.rows
        left = units.with_response(units.y - predictor)
        if not self.design.has_rows:
            variance = left.total_ss(centred=False) / (units.nobs - rank)
            return functools.partial(self.draw, predictor, np.sqrt(variance))
        residuals = left.y * np.sqrt(units.weight)
        # Residuals are smaller than errors, so they are scaled up to the error variance.
        errors = (residuals - residuals.mean()) * np.sqrt(units.nobs / (units.nobs - rank))
        return functools.partial(self._resample, predictor, errors)

    def _resample(self, predictor: Floats, errors: Floats, rng: np.random.Generator) -> Model:
        units = self.design.rows
        noise = rng.choice(errors, len(predictor)) / np.sqrt(units.weight)
        return self.with_rows(units.with_response(predictor + noise))

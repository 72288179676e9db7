"""A least-squares fit of a design, and the linear functions that all inference is built on."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from casanova.arrays import Floats
from casanova.design.design import Design, Term
from casanova.design.labels import Cells, why_not_estimable
from casanova.exceptions import CasanovaError, warn
from casanova.linear.estimates import Estimates
from casanova.linear.grid import Block, Factors
from casanova.linear.least_squares import LeastSquares, clean_ssr
from casanova.report.noted import noted


def f_test(sum_sq: float, df: float, scale: float, df_resid: float) -> tuple[float, float]:
    """Return F and its p-value; NaN where either side has no df, or both are zero."""
    if df == 0 or df_resid == 0 or sum_sq == scale == 0:
        return np.nan, np.nan
    statistic = sum_sq / df / scale if scale else np.inf
    return statistic, float(special.fdtrc(df, df_resid, statistic))


def t_ratio(value: Floats, se: Floats, spread: float) -> Floats:
    """Divide by the standard error. In an exact fit, rounding error counts as no difference."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((se == 0) & (np.abs(value) <= 1e-12 * spread), 0.0, value / se)


def no_error_left(design: Design) -> CasanovaError:
    """Explain why a model has no residual degrees of freedom."""
    last = design.terms[-1]
    remedy = f"remove {last.name!r}" if len(last.variables) > 1 else "remove a term"
    return CasanovaError(
        f"No residual degrees of freedom are left: the model has as many parameters as there are "
        f"rows ({design.cells.nobs:,}), so nothing measures the error. Add replicates, or {remedy}."
    )


class Fit:
    """Least squares on a design. `caveat` goes under every table that holds a p-value."""

    def __init__(self, design: Design, caveat: str | None = None) -> None:
        self.design, self.caveat = design, caveat
        self._fits: dict[frozenset[Term], LeastSquares] = {}
        self.ls = self.submodel(design.terms)
        self.nobs = design.cells.nobs
        self.df_resid = self.nobs - self.ls.rank
        self.scale = self.ls.ssr / self.df_resid if self.df_resid else np.nan

    @cached_property
    def total(self) -> float:
        """The total sum of squares, about the mean if the model has a constant."""
        return self.design.cells.total_ss(self.design.has_constant)

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the response."""
        return float(np.sqrt(self.total / self.design.cells.weight.sum()))

    @cached_property
    def overall(self) -> tuple[float, float]:
        """F and its p-value for all the terms together."""
        return f_test(*self.gain((), self.design.terms), self.scale, self.df_resid)

    def submodel(self, terms: Iterable[Term]) -> LeastSquares:
        """Fit only some of the terms, to the same rows."""
        key, design = frozenset(terms), self.design
        if key not in self._fits:
            # Few are kept, since each holds a dense factor.
            if len(self._fits) > 8:
                self._fits = {frozenset(design.terms): self.ls}
            blocks = design.blocks([term for term in design.terms if term in key])
            self._fits[key] = LeastSquares(design.cells, design.grid, blocks, design.shift)
        return self._fits[key]

    def gain(self, smaller: Iterable[Term], larger: Iterable[Term]) -> tuple[float, int]:
        """Return the sum of squares and the df that the larger model adds to the smaller."""
        small, large = self.submodel(smaller), self.submodel(larger)
        df = large.rank - small.rank
        sum_sq = float(self.design.cells.weight @ (large.fitted - small.fitted) ** 2)
        return clean_ssr(sum_sq, self.total) if df else 0.0, df

    def means(self, cells: Cells) -> Estimates:
        """Return marginal means: equal weights over other factors, covariates at their mean."""
        typical, basis = self.design.typical, self.ls.basis
        multipliers = [float(typical[list(block.product)].prod()) for block in basis.blocks]
        return self.ls.estimate(basis.marginal(cells.given, multipliers)[cells.order])

    def slopes(self, piece: Block) -> Estimates:
        """Return the coefficient of a covariate product, or the constant, in each cell."""
        multipliers = [float(block.product == piece.product) for block in self.ls.basis.blocks]
        return self.ls.estimate(self.ls.basis.marginal(piece.factors, multipliers))

    def effects(self, piece: Block) -> Estimates:
        """Return a table of sum-to-zero effects."""
        return self.slopes(piece).apply(lambda table: self.design.grid.centre(piece.factors, table))

    def inference(self, estimates: Estimates, multiplier: float) -> dict[str, Floats]:
        """Return t tests of zero, and intervals of `multiplier` standard errors."""
        value, se = estimates.value, estimates.unit_se * np.sqrt(self.scale)
        statistic = t_ratio(value, se, self.spread)
        return {
            "estimate": value,
            "se": se,
            "df": np.where(np.isnan(value), np.nan, self.df_resid),
            "statistic": statistic,
            "p_value": 2 * special.stdtr(self.df_resid, -np.abs(statistic)),
            "lower": value - multiplier * se,
            "upper": value + multiplier * se,
        }

    def t_quantile(self, alpha: float) -> float:
        """Return the multiplier of an unadjusted interval."""
        return float(-special.stdtrit(self.df_resid, alpha / 2))

    def require_error(self) -> None:
        """Refuse a test where nothing measures the error."""
        if not self.df_resid:
            raise no_error_left(self.design)

    def explain_missing(self, missing: int, what: str) -> list[str]:
        """Warn that some results are not estimable, and return the warning as a note."""
        if not missing:
            return []
        note = (
            f"{missing:,} of the {what} cannot be estimated and are missing: "
            f"{why_not_estimable(self.design)}."
        )
        warn(note)
        return [note]

    def interaction_notes(self, factors: Factors) -> list[str]:
        """Say which interactions a marginal mean of `factors` does not show."""
        design = self.design
        wider = [
            term
            for term in design.terms
            if set(factors) & set(term.variables)
            and not set(term.variables) <= set(design.grid.closed(factors))
        ]
        averaged = ", ".join(t.name for t in wider if max(t.variables) < len(design.factors))
        sloped = ", ".join(t.name for t in wider if max(t.variables) >= len(design.factors))
        notes = [
            averaged and f"The means average over {averaged}.",
            sloped and f"With {sloped}, the differences change with the covariate.",
        ]
        return list(filter(None, notes))

    def table(self, frame: pd.DataFrame, notes: Sequence[str] = ()) -> pd.DataFrame:
        """Attach notes, and the caveat, to a table."""
        return noted(frame, [*notes, *filter(None, [self.caveat])])

"""The fitted value of a model with a family, whose estimates may be infinite."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from casanova.arrays import Floats, Ints
from casanova.design.design import Term
from casanova.design.estimands.labels import empty_cells
from casanova.linear.estimates import Estimates
from casanova.linear.glm import irls
from casanova.linear.glm.deviance import SampleDeviance
from casanova.linear.glm.families import Family
from casanova.linear.glm.separation import Extremes, Separated, Unbounded
from casanova.linear.subspaces import beyond, span
from casanova.models.fitted import Fitted, Form, Test

# Each test of an infinite estimate needs a refit. This many multiplications take about ten seconds.
MOST_WORK = 2e10


@dataclass(frozen=True)
class HessianCovariance:
    """The inverse of a likelihood's curvature. By default it counts as known, as in Wald's test.

    Attributes
    ----------
    factor : (rank, rank) array
        R such that the fit's coordinates have the covariance ``R @ R.T``.
    df_resid : float
        If the likelihood has an error variance among its parameters, the df left to estimate it.
    bias : float
        Maximum likelihood estimates such a variance at this share of its size. Tests allow for
        that, while the standard errors stay those of maximum likelihood, which R reports.
    """

    factor: Floats
    df_resid: float = np.inf
    bias: float = 1.0

    @cached_property
    def matched_df(self) -> float:
        """The df whose critical t at 5% is larger by the factor that the bias adds to t ratios."""
        from scipy.optimize import brentq

        if self.bias == 1:
            return self.df_resid
        critical = special.stdtrit(self.df_resid, 0.975) / np.sqrt(self.bias)
        return float(brentq(lambda df: special.stdtr(df, critical) - 0.975, 1e-3, self.df_resid))

    def root(self, loadings: Floats) -> Floats:
        """Return R such that the functions' covariance is ``R @ R.T``."""
        return loadings @ self.factor

    def df(self, form: Form) -> float:
        """Return the df of every t test."""
        return self.matched_df

    def joint(self, loadings: Floats, values: Floats) -> tuple[float, float]:
        """Return F, which at infinite df is chi-squared over its df, and its denominator df."""
        root = self.root(loadings)
        chi2 = float(values @ np.linalg.solve(root @ root.T, values))
        return self.bias * chi2 / len(values), self.df_resid


@dataclass(frozen=True, kw_only=True)
class GLMFit(Fitted):
    """A fit by a family's likelihood.

    Wald's test would call an infinite estimate "no difference", since its standard error is larger
    still. So whatever involves an infinite or a boundary estimate is tested by the deviance.

    Attributes
    ----------
    family : Family
        The design's family, with any shape at its estimate.
    extremes : Extremes
        The cells whose estimates are infinite or at a boundary.
    """

    family: Family
    extremes: Extremes

    lacking = "standard error or interval"

    @property
    def sides(self) -> Floats:
        """-1 or 1 for each cell whose estimate is that infinity, and else 0."""
        return self.extremes.sides

    @cached_property
    def spread(self) -> float:
        """The size of a typical difference. It depends on the data only if the link has units."""
        if not self.family.link.has_units:
            return 1.0
        ordinary = self.ls.sample.weight * (self.sides == 0)
        return float(np.sqrt(np.average(self.ls.fitted**2, weights=ordinary + 1e-300)))

    @property
    def predictor(self) -> Floats:
        """The linear predictor of each cell, without the offset."""
        return np.where(self.extremes.found, self.extremes.predictor, self.ls.fitted)

    @property
    def why_missing(self) -> str:
        """Why a function has no estimate."""
        if not self.sides.any():
            return super().why_missing
        other = "".join(f", or {reason}" for reason in empty_cells(self.design)[:1])
        return f"they depend on the difference between two infinite estimates{other}"

    def departures(self, group: Ints, size: int) -> Floats:
        """Return what each group of cells adds to its predictor when it is fitted on its own."""
        cells, link = self.design.cells, self.family.link

        def means(weight: Floats, values: Floats) -> Floats:
            with np.errstate(invalid="ignore"):
                return np.bincount(group, weight * values, size) / np.bincount(group, weight, size)

        fitted = cells.with_offset(self.ls.fitted + self.random_part)
        held = SampleDeviance(self.family, replace(cells, offset=fitted))
        ones = np.ones(len(group))
        found = irls.fit_glm(held, lambda *pair: means(*pair)[group], 0 * ones)
        # A group whose responses all lie at one infinite end of the link departs by that infinity.
        ends = link(np.clip(cells.y, *self.family.mean_range))
        share = means(ones, np.where(np.isinf(ends), np.sign(ends), 0.0))
        return np.where(
            np.abs(share) == 1, np.copysign(np.inf, share), means(ones, found.predictor)
        )

    def completed(
        self, statistic: Floats, value: Floats, take: Callable[[Ints], Estimates]
    ) -> Floats:
        """Test each function that has no standard error by the signed root of its deviance."""
        if not isinstance(self.ls, Separated) or not self.scale > 0:
            return statistic
        which = np.flatnonzero(np.isnan(statistic) | ~np.isfinite(value))
        refitted = ~np.isnan(value[which])
        each = 2 * self.ls.rank**3 + 300 * len(self.ls.fitted) + 4e6
        if not len(which) or refitted.sum() * each > MOST_WORK:
            return statistic
        functions, statistic = take(which), statistic.copy()
        # An undetermined function can be zero at no cost.
        statistic[which[functions.estimable]] = 0.0
        for i in np.flatnonzero(refitted):
            if abs(value[which[i]]) > 1e-9 * self.spread:
                rise = self.refits.cost(functions.take(np.array([i])))[0]
                statistic[which[i]] = np.copysign(np.sqrt(rise / self.scale), value[which[i]])
        return statistic

    def _by_deviance(self, gain: float, df: int, loadings: Floats) -> Test:
        """Test a gain in deviance, on the error df that the covariance gives to some functions."""
        assert self.covariance is not None
        pooled = self.covariance.df(lambda m: np.atleast_1d(np.vdot(loadings @ m, loadings)))
        return Test.of_gain(gain, df, self.scale, float(np.min(pooled)))

    def wald(self, hypothesis: Estimates) -> Test:
        """Test that estimable functions are all zero; by the deviance if any is extreme."""
        if not isinstance(hypothesis, Unbounded) or hypothesis.regular.all():
            return super().wald(hypothesis)
        if self.covariance is None:
            return self.test(hypothesis)
        return self._by_deviance(*self.refits.cost(hypothesis), np.asarray(hypothesis.root))

    def compare(self, smaller: Iterable[Term], larger: Iterable[Term]) -> Test:
        """Test what one set of terms adds to another, on this model's error."""
        if self.covariance is None or not isinstance(self.ls, Separated):
            return super().compare(smaller, larger)
        smaller, larger = list(smaller), list(larger)
        small, large = (span(self.refits.submodel(t), self.ls) for t in (smaller, larger))
        added = beyond(small, large) @ self.ls.turn
        return self._by_deviance(*self.refits.gain(smaller, larger), added)

    def versus(self, restricted: Fitted, gain: float | None = None) -> Test:
        """Test a fit of the same rows that is nested in this one, with its `gain` if known."""
        if self.covariance is None or not isinstance(self.ls, Separated):
            return super().versus(restricted, gain)
        ls, cell = self.ls, np.zeros(len(self.design.cells.y), int)
        cell[self.design.cell_of_row] = restricted.design.cell_of_row
        added = beyond(span(restricted.ls, ls, cell))
        hypothesis = Estimates(
            centred=added @ ls.coordinates(ls.sample.weight * ls.fitted),
            mass=np.zeros(len(added)),
            root=added @ ls.turn,
            defect=np.zeros((len(added), 0)),
            size=np.ones(len(added)),
            shift=0.0,
        )
        return self._by_deviance(*self.refits.cost(hypothesis), added @ ls.turn)

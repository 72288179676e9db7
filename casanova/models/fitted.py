"""A fitted model, with all that tests, means and comparisons may know of it.

The coefficients are kept in *coordinates*: combinations of them whose cross-product matrix, with
the fit's weights, is the identity. A linear function, such as a mean or a contrast, is then a row
of *loadings* on the coordinates. Under least squares its variance is the scale times the sum of its
squared loadings. Any other model supplies a `Covariance`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg, special

from casanova.arrays import Floats, Ints
from casanova.design.design import Design, Term
from casanova.design.doubt import Doubt
from casanova.design.estimands.labels import why_not_estimable
from casanova.design.remedies import for_saturated
from casanova.exceptions import CasanovaError
from casanova.linear.estimates import ROUNDING, Estimates
from casanova.linear.least_squares import LeastSquares
from casanova.linear.subspaces import beyond, span

# Takes a matrix M to the quadratic forms l'Ml, one for the loadings l of each linear function.
Form = Callable[[Floats], Floats]


class Test(NamedTuple):
    """An F test. If `df_denom` is infinite, the statistic is chi-squared divided by `df`.

    `gain` is the fall in deviance that was tested. It is NaN for a Wald test.
    """

    df: int
    df_denom: float
    statistic: float
    gain: float = np.nan

    @classmethod
    def of_gain(cls, gain: float, df: int, scale: float, df_denom: float) -> "Test":
        """Test a fall in deviance. F is NaN if there are no df, or if it would be 0 / 0."""
        if df == 0 or df_denom == 0 or gain == scale == 0:
            return cls(df, df_denom, np.nan, gain)
        return cls(df, df_denom, gain / df / scale if scale else np.inf, gain)

    @property
    def pvalue(self) -> float:
        """The probability of a larger statistic under the null hypothesis."""
        if np.isinf(self.df_denom):
            return float(special.chdtrc(self.df, self.df * self.statistic))
        return float(special.fdtrc(self.df, self.df_denom, self.statistic))


class Covariance(Protocol):
    """The covariance of the coordinates, with its rule for the degrees of freedom of tests."""

    def root(self, loadings: Floats) -> Floats:
        """Return R such that the functions' covariance is ``R @ R.T``."""

    def df(self, form: Form) -> Any:
        """Return one df for all functions, or one for each; NaN where there is no test."""

    def joint(self, loadings: Floats, values: Floats) -> tuple[float, float]:
        """Return F and its denominator df, for orthonormal loadings; NaN if there is no test."""


class Refits(Protocol):
    """Fits of smaller models. `deviance_name` is the heading of a column of their deviances."""

    deviance_name: str

    def submodel(self, terms: Iterable[Term]) -> LeastSquares:
        """Return the (last, weighted) least-squares fit of some of the terms."""

    def size(self, terms: Iterable[Term]) -> tuple[float, int]:
        """Return the deviance and the rank of a fit of some of the terms."""

    def gain(self, smaller: Iterable[Term], larger: Iterable[Term]) -> tuple[float, int]:
        """Return the fall in deviance from one set of terms to another, and its df."""

    def cost(self, hypothesis: Estimates) -> tuple[float, int]:
        """Return the rise in deviance when functions are held at zero, and its df."""

    def quick_cost(self, term: Term) -> tuple[float, int] | None:
        """Return the `cost` of a term's effects, if there is a quicker way than listing them."""


@dataclass(frozen=True)
class Fitted:
    """A fitted model of any kind.

    Attributes
    ----------
    ls : LeastSquares
        The coefficients and their coordinates, as the (last, weighted) least-squares step.
    scale, df : float
        The dispersion and its df. The df are infinite if it is known, and zero for a saturated fit.
    covariance : Covariance or None
        None stands for `scale` times the identity. Tests of terms then compare deviances;
        otherwise they are Wald tests.
    decorrelates : bool
        Whether a Wald test of a term is made uncorrelated with that of the terms left out, as in
        statsmodels and R's car. Otherwise its hypothesis is that of least squares.
    why_undefined : str
        The reason to give when a linear function has an estimate but no test.
    notes : tuple of str
        What a summary says of how the fit was made.
    doubts : tuple of Doubt
        The reasons for distrust that the fit itself shows.
    caveat : str or None
        A caution to print under every table that holds a p-value.
    random_part : (cells,) array or 0
        The predicted random effects, which `ls.fitted` leaves out.
    relative_variance : float
        The average over rows of their residual variance at unit weight, in units of `scale`.
    robust_to : tuple of str
        The failures of the model that `covariance` allows for: "unequal variances", "correlation".
    back_transform_note : str
        What else a reader of back-transformed means must know.
    """

    design: Design
    ls: LeastSquares
    deviance: float
    scale: float
    df: float
    refits: Refits
    covariance: Covariance | None = None
    why_undefined: str = "the rows that they depend on do not vary"
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    caveat: str | None = None
    random_part: Floats | float = 0.0
    decorrelates: bool = False
    relative_variance: float = 1.0
    robust_to: tuple[str, ...] = ()
    back_transform_note: str = ""

    # What a function with an estimate and no standard error is said to lack.
    lacking = "test"

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts that fitting warns of."""
        return tuple(doubt.message for doubt in self.doubts if doubt.warns)

    @property
    def predictor(self) -> Floats:
        """The linear predictor of each cell, less the shift and without any offset."""
        return self.ls.fitted

    @property
    def why_missing(self) -> str:
        """The reason to give when a linear function cannot be estimated."""
        return why_not_estimable(self.design)

    @property
    def residual_variance(self) -> float:
        """The error variance of an average row; NaN if the variance depends on the mean."""
        cells = self.design.cells
        if not self.design.family.normal:
            return np.nan
        return self.scale * self.relative_variance * cells.nobs / float(cells.weight.sum())

    @property
    def df_resid(self) -> int:
        """The rows less the rank."""
        return self.design.cells.nobs - self.ls.rank

    @cached_property
    def total(self) -> float:
        """The total sum of squares, about the mean if the model has a constant."""
        return self.ls.sample.total_ss(bool(self.design.k_constant))

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the response."""
        return float(np.sqrt(self.total / self.ls.sample.weight.sum()))

    def require_error(self) -> None:
        """Refuse a test if no residual degrees of freedom are left."""
        if not self.df:
            raise no_error_left(self.design)

    def root(self, estimates: Estimates) -> Floats:
        """Return R such that the covariance of `estimates` is ``R @ R.T``."""
        if self.covariance is None:
            return estimates.root * np.sqrt(self.scale)
        return self.covariance.root(np.asarray(estimates.root))

    def errors(self, estimates: Estimates) -> tuple[Floats, Any]:
        """Return the standard errors, and their df."""
        if self.covariance is None:
            return estimates.unit_se * np.sqrt(self.scale), self.df
        loadings = np.asarray(estimates.root)
        df = self.covariance.df(lambda m: ((loadings @ m) * loadings).sum(axis=1))
        se = replace(estimates, root=self.root(estimates)).unit_se
        return np.where(np.isnan(df), np.nan, se), df

    def differences(
        self, estimates: Estimates, first: Ints, second: Ints
    ) -> tuple[Floats, Floats, Any]:
        """Return the value, standard error and df of ``first - second``, for many pairs."""
        value, unit_se = estimates.differences(first, second)
        # Where the model forces two functions to be equal, both sides of t are rounding error.
        forced = unit_se <= ROUNDING * estimates.size[first]
        if self.covariance is None:
            return value, np.where(forced, 0.0, unit_se * np.sqrt(self.scale)), self.df
        loadings = estimates.root - estimates.root[0]

        def form(m: Floats) -> Floats:
            table = loadings @ m @ loadings.T
            return table[first, first] + table[second, second] - 2 * table[first, second]

        with np.errstate(divide="ignore", invalid="ignore"):
            df = np.where(forced, self.df, self.covariance.df(form))
        se = replace(estimates, root=self.root(estimates)).differences(first, second)[1]
        return value, np.where(forced, 0.0, np.where(np.isnan(df), np.nan, se)), df

    def completed(
        self, statistic: Floats, value: Floats, take: Callable[[Ints], Estimates]
    ) -> Floats:
        """Fill in missing t ratios from another test, if the model has one.

        A family replaces the t ratio of an infinite estimate by the root of a likelihood ratio.
        `take` returns the linear functions at some positions.
        """
        return statistic

    def departures(self, group: Ints, size: int) -> Floats:
        """Return the constant that would best be added to the predictor in each group of cells."""
        sample = self.ls.sample
        weight = np.bincount(group, sample.weight, size)
        left = sample.y - self.ls.fitted - self.random_part
        residual = np.bincount(group, sample.weight * left, size)
        return residual / np.where(weight > 0, weight, np.nan)

    def wald(self, hypothesis: Estimates) -> Test:
        """Test that estimable functions are all zero. Redundant ones add no df."""
        if self.covariance is None:
            return Test.of_gain(*hypothesis.joint(), self.scale, self.df)
        live = hypothesis.take(np.flatnonzero(~hypothesis.vanishing))
        left, sizes, loadings = linalg.svd(live.root / live.unit_se[:, None], full_matrices=False)
        kept = sizes > 1e-9
        values = left[:, kept].T @ (live.value / live.unit_se) / sizes[kept]
        return self._joint(loadings[kept], values)

    def test(self, hypothesis: Estimates) -> Test:
        """Test that linear functions are all zero, by the method of the model's ANOVA table."""
        if self.covariance is None:
            return Test.of_gain(*self.refits.cost(hypothesis), self.scale, self.df)
        return self.wald(hypothesis)

    def compare(self, smaller: Iterable[Term], larger: Iterable[Term]) -> Test:
        """Test the terms that `larger` adds to `smaller`, against the full model's error."""
        if self.covariance is None:
            return Test.of_gain(*self.refits.gain(smaller, larger), self.scale, self.df)
        small, large = (span(self.refits.submodel(t), self.ls) for t in (smaller, larger))
        added = beyond(small, large)
        if self.decorrelates and len(absent := beyond(large)):
            both = np.vstack([added, absent])
            # The residuals may give the term a test, and yet not estimate those correlations.
            if not np.isnan(self._joint(both, np.zeros(len(both))).statistic):
                own, other = self.covariance.root(added), self.covariance.root(absent)
                added = added - linalg.solve(other @ other.T, other @ own.T).T @ absent
                added = np.linalg.qr(added.T)[0].T
        return self._of_directions(added)

    def versus(self, restricted: "Fitted", gain: float | None = None) -> Test:
        """Test a nested fit of the same rows. `gain` is the fall in deviance, if it is known."""
        if self.covariance is None:
            gain = max(restricted.deviance - self.deviance, 0.0) if gain is None else gain
            return Test.of_gain(gain, self.ls.rank - restricted.ls.rank, self.scale, self.df)
        cell = np.zeros(len(self.design.cells.y), int)
        cell[self.design.cell_of_row] = restricted.design.cell_of_row
        return self._of_directions(beyond(span(restricted.ls, self.ls, cell)))

    def _of_directions(self, loadings: Floats) -> Test:
        """Test that the fit is zero along some directions, given as orthonormal rows."""
        fit = self.ls.coordinates(self.ls.sample.weight * self.ls.fitted)
        return self._joint(loadings, loadings @ fit)

    def _joint(self, loadings: Floats, values: Floats) -> Test:
        if self.covariance is None or not len(values):
            return Test(0, np.nan, np.nan)
        statistic, df_denom = self.covariance.joint(loadings, values)
        return Test(len(values), df_denom, statistic)


def no_error_left(design: Design) -> CasanovaError:
    """Explain why a model has no residual degrees of freedom."""
    return CasanovaError(
        f"No residual degrees of freedom are left: the model has as many parameters as there are "
        f"rows ({design.cells.nobs:,}), so nothing measures the error. Add replicates, or "
        + for_saturated(design)
    )

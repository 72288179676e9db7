"""The fitted value: all that inference may know of a model."""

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

# Maps a matrix M to l'Ml, for the loadings l of each function.
Form = Callable[[Floats], Floats]


class Test(NamedTuple):
    """An F test or, at infinite `df_denom`, chi-squared over `df`. `gain` is a fall in deviance."""

    df: int
    df_denom: float
    statistic: float
    gain: float = np.nan

    @classmethod
    def of_gain(cls, gain: float, df: int, scale: float, df_denom: float) -> "Test":
        """Test a fall in deviance. F is NaN where either side has no df, or both are zero."""
        if df == 0 or df_denom == 0 or gain == scale == 0:
            return cls(df, df_denom, np.nan, gain)
        return cls(df, df_denom, gain / df / scale if scale else np.inf, gain)

    @property
    def pvalue(self) -> float:
        """The upper tail."""
        if np.isinf(self.df_denom):
            return float(special.chdtrc(self.df, self.df * self.statistic))
        return float(special.fdtrc(self.df, self.df_denom, self.statistic))


class Covariance(Protocol):
    """A covariance other than the inverse curvature, with its rule for degrees of freedom.

    Loadings are rows like those of `Estimates.root`: the inverse curvature is their identity.
    """

    def root(self, loadings: Floats) -> Floats:
        """Return R such that the functions' covariance is ``R @ R.T``."""

    def df(self, form: Form) -> Any:
        """Return one df for all functions, or one for each; NaN where there is no test."""

    def joint(self, loadings: Floats, values: Floats) -> tuple[float, float]:
        """Return F and its denominator df, for orthonormal loadings; NaN if there is no test."""


class Refits(Protocol):
    """A model's fits under restrictions. `deviance_name` heads the column of their gains."""

    deviance_name: str

    def submodel(self, terms: Iterable[Term]) -> LeastSquares:
        """Return the least-squares frame of some of the terms."""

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
        The coefficients, with their basis, null space and curvature.
    scale, df : float
        The dispersion and its df, which are infinite if it is known and zero if nothing gives it.
    covariance : Covariance or None
        None stands for `scale` times the inverse curvature. Tests of terms then compare
        deviances; otherwise they are Wald tests.
    decorrelates : bool
        Whether a Wald test of a term is made uncorrelated with that of the terms left out, as in
        statsmodels and R's car. Otherwise its hypothesis is that of least squares.
    why_undefined : str
        Why a function can have an estimate and no test.
    notes : tuple of str
        What a summary says of how the fit was made.
    doubts : tuple of Doubt
        The reasons for distrust that the fit itself shows.
    caveat : str or None
        Goes under every table that holds a p-value.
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
        """Why a function has no estimate."""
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
        """Refuse a test where nothing measures the error."""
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
        """Fill in the t ratios that another test can give; `take` returns their functions."""
        return statistic

    def departures(self, group: Ints, size: int) -> Floats:
        """Return what each group of cells adds to its predictor when it is fitted on its own."""
        sample = self.ls.sample
        weight = np.bincount(group, sample.weight, size)
        residual = np.bincount(group, sample.weight * (sample.y - self.ls.fitted), size)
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
        """Like `wald`, but by the deviance where the model's tests of terms use it."""
        if self.covariance is None:
            return Test.of_gain(*self.refits.cost(hypothesis), self.scale, self.df)
        return self.wald(hypothesis)

    def compare(self, smaller: Iterable[Term], larger: Iterable[Term]) -> Test:
        """Test what one set of terms adds to another, on this model's error."""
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
        """Test a fit of the same rows that is nested in this one, with its `gain` if known."""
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

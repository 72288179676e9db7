"""The results of a classical ANOVA."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.classical import checks, codings, comparisons, contrasts, tables
from casanova.classical.fit import Fit, f_test
from casanova.classical.plotting import ClassicalPlots
from casanova.classical.statistics import FitStatistics
from casanova.classical.summary import summarise
from casanova.classical.tables import HypothesisTest
from casanova.exceptions import CasanovaError, check_fraction, check_options
from casanova.linear.estimates import Estimates
from casanova.linear.sample import number_cells
from casanova.report.summary import Summary


class ANOVAResults(ClassicalPlots, FitStatistics):
    """A fitted classical ANOVA, with statsmodels' attribute names.

    Terms are named by their columns (``"a"``, ``"a:b"``) or as the formula spells them. What the
    design cannot estimate is missing, with a warning that says why. Tables print their
    footnotes, which are also in ``attrs["notes"]``.

    Examples
    --------
    >>> import casanova
    >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
    >>> round(results.rsquared, 4), results.df_resid
    (0.7881, 15.0)
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, self._design = fit, fit.design
        self._rank, self._ssr = fit.ls.rank, fit.ls.ssr

    def _fitted(self) -> Floats:
        design = self._design
        if design.cells is design.units:
            return self._fit.ls.fitted
        return self._fit.ls.fitted[
            number_cells(design.units.codes, design.sizes, len(design.units.y))[0]
        ]

    def _values_at(self, codes: list[Ints], numerics: Floats) -> Floats:
        ls = self._fit.ls
        values = ls.estimate(ls.basis.at_units(codes, numerics), errors=False).value
        self._fit.explain_missing(int(np.isnan(values).sum()), "predictions")
        return values

    @cached_property
    def _coefficients(self) -> tuple[list[str], Estimates]:
        labels, estimates = codings.coded(self._fit)
        self._fit.explain_missing(int((~estimates.estimable).sum()), "coefficients")
        return labels, estimates

    def _inference(self, column: str, alpha: float = 0.05) -> pd.Series:
        labels, estimates = self._coefficients
        return pd.Series(
            self._fit.inference(estimates, self._fit.t_quantile(alpha))[column], labels
        )

    @property
    def params(self) -> pd.Series:
        """The coefficients, coded and labelled as statsmodels would."""
        return self._inference("estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._inference("se")

    @property
    def tvalues(self) -> pd.Series:
        """The t ratios of `params`."""
        return self._inference("statistic")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `params`."""
        return self._inference("p_value")

    @cached_property
    def _overall(self) -> tuple[float, float]:
        return f_test(*self._fit.gain((), self._design.terms), self.scale, self.df_resid)

    @property
    def fvalue(self) -> float:
        """The overall F statistic."""
        return self._overall[0]

    @property
    def f_pvalue(self) -> float:
        """The p-value of the overall F test."""
        return self._overall[1]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the confidence limits of `params`, in columns 0 and 1."""
        check_fraction("alpha", alpha)
        return pd.concat([self._inference(side, alpha) for side in ("lower", "upper")], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`."""
        labels, estimates = self._coefficients
        root = np.where(estimates.estimable[:, None], estimates.root, np.nan)
        return pd.DataFrame(root @ root.T * self.scale, labels, labels)

    def anova_table(self, typ: int = 2, effect_sizes: bool = False, **extra: Any) -> pd.DataFrame:
        """Return the analysis of variance.

        Parameters
        ----------
        typ : {1, 2, 3}
            Type 1 adds terms by degree, then in written order. Type 2 adjusts each term for all
            that do not contain it. Type 3 tests unweighted marginal means, with covariates at
            zero, and is an error if a cell it needs is empty. None depends on the coding.
        effect_sizes : bool
            Add ``eta_sq``, ``partial_eta_sq`` and ``omega_sq``.

        Returns
        -------
        DataFrame
            One row per term, then ``"Residual"``: ``df``, ``sum_sq``, ``mean_sq``, ``F`` and
            ``PR(>F)``.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.anova_table().round(2)
                    df  sum_sq  mean_sq      F  PR(>F)
        design     3.0  588.22   196.07  18.59     0.0
        Residual  15.0  158.20    10.55    NaN     NaN
        """
        check_options(extra, self.anova_table)
        return tables.anova_table(self._fit, typ, effect_sizes)

    def means(self, term: Any, by: Any = None, alpha: float = 0.05, **extra: Any) -> pd.DataFrame:
        """Return marginal means, with equal weights and covariates at their mean.

        Parameters
        ----------
        term : str
            A factor, or ``"a:b"`` for cells.
        by : str, optional
            Another factor, which becomes the outer level of the index.
        alpha : float
            The error rate of each interval.

        Returns
        -------
        DataFrame
            Indexed by level: ``mean``, ``se``, ``df``, ``lower``, ``upper``.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.means("design")["mean"].round(1).tolist()
        [14.6, 13.4, 19.5, 27.2]
        """
        check_options(extra, self.means)
        return comparisons.means(self._fit, term, by, alpha)

    def pairwise(
        self,
        term: Any,
        adjust: str = "tukey",
        by: Any = None,
        alpha: float = 0.05,
        *,
        control: Any = None,
        **extra: Any,
    ) -> pd.DataFrame:
        """Compare marginal means in pairs, on the model's error.

        Parameters
        ----------
        term : str
            A factor, or ``"a:b"`` for cells.
        adjust : str
            ``"none"``, ``"tukey"`` (Tukey-Kramer if unbalanced), ``"bonferroni"``, ``"holm"``,
            ``"bh"``, ``"scheffe"``, ``"games-howell"`` (one-way models) or ``"dunnett"``.
        by : str, optional
            Compare within each level of this factor, each as its own family.
        alpha : float
            The family's error rate.
        control : level, optional
            The level that Dunnett's test compares the others with.

        Returns
        -------
        DataFrame
            ``level1``, ``level2``, ``diff`` (first minus second), ``se``, ``df``, ``statistic``
            (t), ``p_value``, ``lower``, ``upper``, ``reject``. Holm and BH have no intervals.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.pairwise("design", "dunnett", control=1)["reject"].tolist()
        [False, False, True]
        """
        check_options(extra, self.pairwise)
        return comparisons.pairwise(self._fit, term, adjust, by, alpha, control)

    def letters(
        self, term: Any, adjust: str = "tukey", by: Any = None, alpha: float = 0.05, **extra: Any
    ) -> pd.Series:
        """Return compact letters: two levels share one if and only if they do not differ.

        Parameters
        ----------
        term, adjust, by, alpha
            As in `pairwise`.

        Returns
        -------
        Series
            Indexed by level, with ``a`` at the lowest mean. Every letter is one character: a-z,
            A-Z, then those of other alphabets.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.letters("design").to_dict()
        {1: 'a', 2: 'a', 3: 'a', 4: 'b'}
        """
        check_options(extra, self.letters)
        return comparisons.letters(self._fit, term, adjust, by, alpha)

    def contrast(
        self,
        term: Any,
        coefficients: Any,
        *,
        alpha: float = 0.05,
        adjust: str = "none",
        **extra: Any,
    ) -> pd.DataFrame:
        """Estimate and test weighted sums of marginal means.

        Parameters
        ----------
        term : str
            A factor, or ``"a:b"``, whose levels are then tuples.
        coefficients : dict
            ``{level: coefficient}``; for several contrasts, a list or a named dict of those.
        alpha : float
            The error rate of the intervals.
        adjust : {"none", "bonferroni", "holm", "bh", "scheffe"}
            How to allow for there being several.

        Returns
        -------
        DataFrame
            One row per contrast: ``estimate``, ``se``, ``df``, ``statistic``, ``p_value``,
            ``lower``, ``upper``.

        See Also
        --------
        joint_test : Test several contrasts at once.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.contrast("design", {1: 0.5, 2: 0.5, 3: -0.5, 4: -0.5})[["estimate", "se"]]
                    estimate        se
        contrast 1     -9.35  1.497053
        """
        check_options(extra, self.contrast)
        return contrasts.contrast(self._fit, term, coefficients, alpha, adjust)

    def joint_test(self, term: Any, coefficients: Any) -> HypothesisTest:
        """Test that several contrasts are all zero.

        Parameters
        ----------
        term, coefficients
            As in `contrast`. A contrast that follows from the others adds no df.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.joint_test("design", [{1: 1, 2: -1}, {2: 1, 3: -1}, {1: 1, 3: -1}]).df_num
        2
        """
        return contrasts.joint_test(self._fit, term, coefficients)

    def coefficients(
        self,
        coding: str | None = None,
        *,
        reference: Any = None,
        scores: Any = None,
        alpha: float = 0.05,
        **extra: Any,
    ) -> pd.DataFrame:
        """Show the same fit as regression coefficients.

        Parameters
        ----------
        coding : {"reference", "cell", "effect", "classical", "polynomial"}, optional
            Differences from a reference level; cell means; effects that sum to zero, without the
            last; all those effects (the over-parameterised model); or orthonormal polynomials,
            whose rows are trend tests. The default is the formula's coding.
        reference : level or dict, optional
            The level without a coefficient, as ``{factor: level}`` if there are several factors.
        scores : list or dict, optional
            The levels' positions for polynomials, likewise. The default is their values if they
            are numbers, and equal spacing if not.
        alpha : float
            The error rate of each interval.

        Returns
        -------
        DataFrame
            With the columns of `contrast`.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.coefficients("reference", reference=4)["estimate"].round(1).tolist()
        [27.2, -12.6, -13.8, -7.7]
        """
        check_options(extra, self.coefficients)
        return codings.coefficients(self._fit, coding, reference, scores, alpha)

    def test_terms(self, terms: Any) -> HypothesisTest:
        """Test a candidate model, which lacks `terms`, against this one.

        Parameters
        ----------
        terms : str or list of str
            The terms to drop, with every interaction that holds them.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> results = casanova.anova("yield ~ variety + location * C(year)", barley).fit()
        >>> results.test_terms(["year", "location:year"]).df_num
        6
        """
        return tables.test_terms(self._fit, terms)

    def compare_f_test(self, restricted: "ANOVAResults") -> tuple[float, float, float]:
        """Test a fitted model that is nested in this one, as statsmodels does.

        Parameters
        ----------
        restricted : ANOVAResults
            A smaller model of the same rows, such as a penalized fit's ``refit()``.

        Returns
        -------
        tuple
            F, its p-value, and the difference in df.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> line = casanova.anova("cases ~ design", kenton).fit()
        >>> casanova.anova("cases ~ C(design)", kenton).fit().compare_f_test(line)[2]
        2.0
        """
        self._fit.require_error()
        df = restricted.df_resid - self.df_resid
        gain = restricted.ssr - self.ssr
        same = restricted.nobs == self.nobs and np.isclose(
            restricted.centered_tss, self.centered_tss, atol=0
        )
        if same and self._design.has_rows and restricted._design.has_rows:
            # Nested fits obey Pythagoras' theorem, and others do so only by chance.
            apart = (
                self._design.units.weight
                @ (restricted.resid.to_numpy() - self.resid.to_numpy()) ** 2
            )
            same = abs(apart - gain) <= 1e-8 * self._total
        if not same or df <= 0:
            raise CasanovaError(
                f"{restricted.formula!r} is not nested in {self.formula!r} with fewer parameters "
                "and the same rows. Use test_terms(), or compare their BIC."
            )
        return *f_test(max(gain, 0.0), df, self.scale, self.df_resid), df

    def planned_tests(
        self, sequence: Sequence[Any], *, alpha: float = 0.05, adjust: str = "none", **extra: Any
    ) -> pd.DataFrame:
        """Drop terms in an order fixed beforehand, until one is significant.

        Parameters
        ----------
        sequence : list
            The steps, each a term or a list of terms.
        alpha : float
            The level of each test, which uses the full model's error.
        adjust : {"none", "bonferroni"}
            Whether to divide `alpha` among the steps.

        Returns
        -------
        DataFrame
            One row per step: ``df``, ``sum_sq``, ``F``, ``PR(>F)``, ``decision``.

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> results = casanova.anova("yield ~ (variety + location) * C(year)", barley).fit()
        >>> results.planned_tests(["variety:year", "location:year", "year"])["decision"].tolist()
        ['drop', 'keep', 'not reached']
        """
        check_options(extra, self.planned_tests)
        return tables.planned_tests(self._fit, sequence, alpha, adjust)

    def nonadditivity(self) -> HypothesisTest:
        """Run Tukey's one-degree-of-freedom test for an interaction that the model lacks.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> casanova.anova("yield ~ variety + location", barley).fit().nonadditivity().df_num
        1
        """
        return checks.nonadditivity(self._fit)

    def equal_variance(
        self, term: Any = None, *, method: str = "levene", **extra: Any
    ) -> HypothesisTest:
        """Test whether the residuals have the same spread in every cell.

        Parameters
        ----------
        term : str, optional
            Compare the levels of this factor, rather than the cells of all factors.
        method : {"levene", "bartlett", "fligner"}
            scipy's test. Levene's is centred at the median.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.equal_variance().pvalue > 0.05
        True
        """
        check_options(extra, self.equal_variance)
        self._design.require_rows("equal_variance")
        return checks.equal_variance(self._fit, self.resid.to_numpy(), term, method)

    def normality(self, *, method: str = "shapiro", **extra: Any) -> HypothesisTest:
        """Test whether the residuals are normal.

        Parameters
        ----------
        method : {"shapiro", "dagostino"}
            scipy's ``shapiro``, or its ``normaltest``, which suits more than 5,000 rows.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.normality().pvalue > 0.05
        True
        """
        check_options(extra, self.normality)
        self._design.require_rows("normality")
        return checks.normality(self._fit, self.resid.to_numpy(), method)

    def to_statsmodels(self) -> Any:
        """Fit the same regression in statsmodels, for robust covariances and influence measures.

        Returns
        -------
        statsmodels RegressionResults
            Of OLS, or WLS with weights, on a design matrix with the labels of `params`.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.to_statsmodels().get_robustcov_results("HC3").bse.shape
        (4,)
        """
        return codings.to_statsmodels(self._design)

    def summary(self, alpha: float = 0.05, *, typ: int = 2, **extra: Any) -> Summary:
        """Return the fit, the ANOVA table with effect sizes, and each factor's means and letters.

        Parameters
        ----------
        alpha : float
            The error rate of Tukey's letters.
        typ : {1, 2, 3}
            The type of the table.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> len(results.summary().tables)
        3
        """
        check_options(extra, self.summary)
        return summarise(self, self._fit, alpha, typ)

    def __repr__(self) -> str:
        return f"<ANOVAResults: {self.formula}; {self.nobs:,.0f} rows, R² {self.rsquared:.4f}>"

"""The results of a classical ANOVA."""

from typing import Any

import pandas as pd

from casanova.classical import comparisons, contrasts, tables
from casanova.classical.checks import ModelChecks
from casanova.classical.fit import Fit
from casanova.classical.nested import NestedTests
from casanova.classical.plotting import ClassicalPlots
from casanova.classical.summary import summarise
from casanova.classical.tables import HypothesisTest
from casanova.exceptions import check_options
from casanova.report.summary import Summary


class ANOVAResults(ClassicalPlots, NestedTests, ModelChecks):
    """A fitted classical ANOVA, with statsmodels' attribute names.

    Terms are named by their columns (``"a"``, ``"a:b"``) or as the formula spells them. What the
    design cannot estimate is missing, with a warning that says why. Tables print their
    footnotes, which are also in ``attrs["notes"]``.

    ``HC0_se`` to ``HC3_se``, ``condition_number``, ``get_robustcov_results``, ``get_influence``
    and ``outlier_test`` are those of `to_statsmodels`.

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
            How to allow for there being several. Scheffé's method covers every contrast of the
            term, also those that the data suggested.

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

    def summary(self, alpha: float = 0.05, *, typ: int = 2, **extra: Any) -> Summary:
        """Return the fit, the ANOVA table with effect sizes, any slopes, and means with letters.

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

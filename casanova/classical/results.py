"""The results of a classical ANOVA."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.classical import checks, nested, plots, regression
from casanova.classical.summary import summarise
from casanova.design.data.frames import DataSource
from casanova.design.doubt import Doubt
from casanova.exceptions import (
    CasanovaError,
    NotAvailable,
    attribute,
    check_choice,
    check_fraction,
    known_options,
)
from casanova.inference import contrasts
from casanova.inference import effect_sizes as sizes
from casanova.inference import means as mean_tables
from casanova.inference import ranking as rankings
from casanova.inference import terms as term_tests
from casanova.inference.coefficients import coded, coefficients
from casanova.inference.doubts import find_doubts
from casanova.inference.functions import explain_missing, t_tests
from casanova.inference.layout import MeansLayout
from casanova.inference.precision import precision
from casanova.inference.simple_effects import simple_effects
from casanova.inference.terms import HypothesisTest
from casanova.linear.estimates import Estimates
from casanova.models.fitted import Fitted, Test
from casanova.models.model import Model
from casanova.report.summary import Summary
from casanova.results.plots import plot_diagnostics, plot_field
from casanova.results.sphericity import sphericity
from casanova.results.statistics import FitStatistics
from casanova.results.table import table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ANOVAResults(FitStatistics):
    """A fitted classical ANOVA, with statsmodels' attribute names.

    Terms are named by their columns (``"a"``, ``"a:b"``) or as the formula spells them. What the
    design cannot estimate is missing, with a warning that says why. Tables print their
    footnotes, which are also in ``attrs["notes"]``.

    ``HC0_se`` to ``HC3_se``, ``condition_number``, ``get_robustcov_results``, ``get_influence``
    and ``outlier_test`` are those of `to_statsmodels`; the last two allow for any weights.

    Attributes
    ----------
    cov_type : str
        The covariance that every test and interval follows.

    Examples
    --------
    >>> import casanova
    >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
    >>> round(results.rsquared, 4), results.df_resid
    (0.7881, 15.0)
    """

    def __init__(self, source: Any, model: Model, fit: Fitted, cov_type: str = "nonrobust") -> None:
        super().__init__(model, fit.ls.rank, fit.deviance)
        self._source, self._fit, self.cov_type = source, fit, cov_type

    def _find_doubts(self) -> list[Doubt]:
        doubts, caveat = find_doubts(self._model, self._fit), self._fit.caveat
        if caveat and all(doubt.message != caveat for doubt in doubts):
            doubts.append(Doubt("selection", caveat))
        return doubts

    @known_options
    def anova_table(
        self, typ: int = 2, effect_sizes: bool = False, *, by: Any = None
    ) -> pd.DataFrame:
        """Return the analysis of variance.

        Parameters
        ----------
        typ : {1, 2, 3}
            Type 1 adds terms by degree, then in written order. Type 2 adjusts each term for all
            that do not contain it. Type 3 tests unweighted marginal means, with covariates at
            zero, and is an error if a cell it needs is empty. None depends on the coding.
        effect_sizes : bool
            Add ``eta_sq``, ``partial_eta_sq`` and ``omega_sq``. With random terms, add
            ``partial_eta_sq`` and ``generalized_eta_sq``; the latter needs a balanced design.
        by : str, optional
            Test the other terms within each level of this factor (simple effects), with the whole
            model's error. As in emmeans' ``joint_tests``, these compare marginal means, with
            covariates at their mean.

        Returns
        -------
        DataFrame
            One row per term, then ``"Residual"``: ``df``, ``sum_sq``, ``mean_sq``, ``F`` and
            ``PR(>F)``. With random terms or a `cov_type`: ``df``, ``df_denom``, ``F`` and
            ``PR(>F)``. With a family: ``df``, ``deviance``, and ``PR(>Chi)`` or, if the
            dispersion is estimated, ``F`` and ``PR(>F)``. With ``df_method="asymptotic"``:
            ``df``, ``chi2`` and ``PR(>Chi)``. With `by`, the index is the level and then the term,
            and ``df_denom`` takes the place of the residual's row.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.anova_table().round(2)
                    df  sum_sq  mean_sq      F  PR(>F)
        design     3.0  588.22   196.07  18.59     0.0
        Residual  15.0  158.20    10.55    NaN     NaN
        """
        if effect_sizes and self.cov_type != "nonrobust":
            raise sizes.refusal()
        if by is not None:
            return simple_effects(self._fit, by, typ, effect_sizes)
        return term_tests.anova_table(self._fit, typ, effect_sizes)

    @known_options
    def means(
        self,
        term: Any,
        by: Any = None,
        alpha: float = 0.05,
        *,
        at: Any = None,
        scale: str = "link",
        slope: str | None = None,
    ) -> pd.DataFrame:
        """Return marginal means, with equal weights and covariates at their mean.

        Parameters
        ----------
        term : str
            A factor, or ``"a:b"`` for cells. It may name a covariate whose values `at` gives.
        by : str, optional
            Another factor, which becomes the outer level of the index.
        alpha : float
            The error rate of each interval.
        at : dict, optional
            ``{column: value}`` holds covariates elsewhere than at their mean. A list of values
            gives one family of means for each, and a further level of the index.
        scale : {"link", "response"}
            ``"response"`` takes the means and their limits back through the link, and through a
            log, logit, square root, arcsine root, power or Box-Cox transform of the response.
            ``se`` follows by the delta method.
        slope : str, optional
            A covariate. Its slope within each level takes the place of the mean, as in emmeans'
            ``emtrends``. The slope of a curve is taken at the covariate's mean, or at `at`.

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
        layout = MeansLayout(self._fit, term, by, at, slope)
        return mean_tables.means(layout, alpha, layout.scale(scale))

    @known_options
    def pairwise(
        self,
        term: Any,
        adjust: str = "tukey",
        by: Any = None,
        alpha: float = 0.05,
        *,
        control: Any = None,
        alternative: str = "two-sided",
        at: Any = None,
        scale: str = "link",
        slope: str | None = None,
        effect_size: bool = False,
    ) -> pd.DataFrame:
        """Compare marginal means in pairs, on the model's error.

        Parameters
        ----------
        term : str
            A factor, or ``"a:b"`` for cells.
        adjust : str
            ``"tukey"`` (Tukey-Kramer if unbalanced), ``"bonferroni"``, ``"holm"``, ``"bh"``,
            ``"scheffe"``, ``"games-howell"`` (one-way models), ``"dunnett"``, or ``"none"``, which
            is also called ``"lsd"``.
        by : str, optional
            Compare within each level of this factor, each as its own family.
        alpha : float
            The family's error rate.
        control : level, optional
            The level that Dunnett's test compares the others with.
        alternative : {"two-sided", "greater", "less"}
            ``"greater"`` tests whether ``level1`` exceeds ``level2``, which in Dunnett's test is
            the control. Tukey, Scheffé and Games-Howell have no one-sided form.
        at, scale, slope
            As in `means`. The tests are the same on either scale.
        effect_size : bool
            Add the column ``d``: the difference on the scale of the analysis over the total
            standard deviation, which includes any random terms.

        Returns
        -------
        DataFrame
            ``level1``, ``level2``, ``diff`` (first minus second), ``se``, ``df``, ``statistic``
            (t), ``p_value``, ``lower``, ``upper``, ``reject``. Holm and BH have no intervals.
            Back from a log or a logit, ``ratio`` (first over second) stands in for ``diff``.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.pairwise("design", "dunnett", control=1)["reject"].tolist()
        [False, False, True]
        """
        check_choice("effect_size", effect_size, (True, False))
        layout = MeansLayout(self._fit, term, by, at, slope)
        shown, sd = (
            layout.scale(scale),
            np.sqrt(self._model.total_variance) if effect_size else None,
        )
        return mean_tables.pairwise(layout, adjust, alpha, control, alternative, shown, sd)

    @known_options
    def letters(
        self,
        term: Any,
        adjust: str = "tukey",
        by: Any = None,
        alpha: float = 0.05,
        *,
        at: Any = None,
        order: str = "ascending",
        slope: str | None = None,
    ) -> pd.Series:
        """Return compact letters: two levels share one if and only if they do not differ.

        Parameters
        ----------
        term, by, alpha, at, slope
            As in `pairwise`.
        adjust : str
            As in `pairwise`, or one of four methods that give only letters and do not control the
            familywise error rate. ``"groups"`` gives the most probable groups that agree with the
            F test and Tukey's test; like those of ``"scott-knott"``, they do not overlap. ``"snk"``
            and ``"duncan"`` are step-down range tests.
        order : {"ascending", "descending"}
            Whether ``a`` marks the lowest mean of the response or the highest.

        Returns
        -------
        Series
            Indexed by level. Every letter is one character: a-z, A-Z, then other alphabets.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.letters("design").to_dict()
        {1: 'a', 2: 'a', 3: 'a', 4: 'b'}
        """
        layout = MeansLayout(self._fit, term, by, at, slope)
        return mean_tables.letters(layout, adjust, alpha, mean_tables.is_descending(order))

    @known_options
    def precision(
        self, term: Any, alpha: float = 0.05, *, by: Any = None, at: Any = None
    ) -> pd.Series:
        """Return the figures that go beneath a table of means.

        Parameters
        ----------
        term, alpha, by, at
            As in `pairwise`.

        Returns
        -------
        Series
            - ``grand_mean``: the mean of the formula's response over the rows, net of any offset.
            - ``cv``: the coefficient of variation of the response itself, in per cent. It is
              missing unless the response is a positive amount with normal or log-normal errors.
            - ``sed``, ``sed_min``, ``sed_max``: the mean and the range of the standard errors of
              the differences, on the scale of the analysis.
            - ``lsd``, ``hsd``: the mean of the least differences that a t test and Tukey's test
              call significant.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.precision("design")[["cv", "sed", "lsd"]].round(2).to_dict()
        {'cv': 17.43, 'sed': 2.12, 'lsd': 4.51}
        """
        return precision(MeansLayout(self._fit, term, by, at), alpha)

    @known_options
    def table(
        self,
        term: Any,
        adjust: str = "tukey",
        by: Any = None,
        alpha: float = 0.05,
        *,
        at: Any = None,
        scale: str = "link",
        order: str = "ascending",
        decimals: int | None = None,
        slope: str | None = None,
        labels: Any = None,
    ) -> Summary:
        """Return a table for a paper: mean ± SE with letters, and `precision` beneath.

        Parameters
        ----------
        term : str
            A factor, or ``"a:b"`` for a two-way table whose letters compare all the cells.
        by : str, optional
            A factor for the columns. The letters then compare within each column.
        adjust, alpha, order
            As in `letters`.
        at, scale, slope
            As in `means`.
        decimals : int, optional
            The default shows two digits of a typical standard error.
        labels : dict, optional
            Names to show for columns and levels, as in ``{"yield": "Yield (t/ha)"}``.

        Returns
        -------
        Summary
            Its ``save(path)`` writes it for Word, Excel, LaTeX and others, with any `doubts` that
            concern it. Its ``tables`` are the unrounded means with their letters, and the figures.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.table("design", order="descending").as_csv().splitlines()[1:3]
        ['"design","Mean ± SE",""', '"1","14.6 ± 1.5","b"']
        """
        layout = MeansLayout(self._fit, term, by, at, slope)
        shown = layout.scale(scale)
        return table(
            layout, adjust, alpha, shown, order, decimals, labels=labels, doubts=self._doubts
        )

    @known_options
    def contrast(
        self,
        term: Any,
        coefficients: Any,
        *,
        alpha: float = 0.05,
        adjust: str = "none",
        at: Any = None,
        by: Any = None,
        slope: str | None = None,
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
        at, slope
            As in `means`.
        by : str, optional
            Estimate the contrasts within each level of this factor, which becomes the outer level
            of the index. Each level is adjusted as its own family.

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
        return contrasts.contrast(
            MeansLayout(self._fit, term, by, at, slope), coefficients, alpha, adjust
        )

    @known_options
    def joint_test(
        self,
        term: Any,
        coefficients: Any,
        *,
        by: Any = None,
        at: Any = None,
        slope: str | None = None,
    ) -> HypothesisTest | pd.DataFrame:
        """Test that several contrasts are all zero.

        Parameters
        ----------
        term, coefficients, by, at, slope
            As in `contrast`. A contrast that follows from the others adds no df.

        Returns
        -------
        HypothesisTest or DataFrame
            With `by`, or a list in `at`, there is a row for each level. The columns are named as
            the attributes of one test: ``statistic``, ``df_num``, ``df_denom`` and ``pvalue``.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.joint_test("design", [{1: 1, 2: -1}, {2: 1, 3: -1}, {1: 1, 3: -1}]).df_num
        2
        """
        return contrasts.joint_test(MeansLayout(self._fit, term, by, at, slope), coefficients)

    @known_options
    def ranking(
        self,
        term: Any,
        top: int = 1,
        alpha: float = 0.05,
        order: str = "descending",
        *,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Rank the levels of a factor or a random term, and say how sure their places are.

        Parameters
        ----------
        term : str
            A fixed factor, several factors joined by ``:``, or a random term.
        top : int
            How many levels are to be picked.
        alpha : float
            The contenders miss the truly best level with this probability at most.
        order : {"descending", "ascending"}
            Whether the best level is the highest or the lowest.
        seed : int
            For the draws from which ``p_top`` is estimated.

        Returns
        -------
        DataFrame
            One row for each level, best first. With a family, values are on the link scale.

            - ``mean`` and ``se``: the marginal mean, without shrinkage.
            - ``predicted``: the mean shrunk towards the average. For a random term it is the
              overall mean plus the BLUP.
            - ``p_top``: the probability that the true mean is among the best `top`.
            - ``contender``: true unless the level is significantly worse than the best, by Hsu's
              multiple comparisons with the best.

        Notes
        -----
        ``predicted`` and ``p_top`` take the true means as a sample from a normal distribution,
        whose variance is estimated by REML. ``contender`` does not assume that.

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> results = casanova.anova("yield ~ variety + location + C(year)", barley).fit()
        >>> results.ranking("variety").index[0]
        'Trebi'
        """
        return rankings.ranking(self._fit, self._model, term, top, alpha, order, seed)

    @known_options
    def heritability(self, term: Any) -> float:
        """Return Cullis's heritability of a random term.

        It is 1 less the mean variance of a difference of two BLUPs, over twice the term's
        variance. In a balanced trial it equals the usual heritability of a level's mean.

        Parameters
        ----------
        term : str
            A random term, such as ``"variety"`` for ``(1 | variety)``.

        References
        ----------
        Cullis, B. R., Smith, A. B. and Coombes, N. E. (2006). On the design of early generation
        variety trials with correlated data. JABES 11, 381-393.

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> results = casanova.anova("yield ~ location + C(year) + (1 | variety)", barley).fit()
        >>> round(results.heritability("variety"), 2)
        0.78
        """
        return rankings.heritability(self._model, term)

    @known_options
    def summary(
        self,
        alpha: float = 0.05,
        *,
        typ: int = 2,
        order: str = "ascending",
        adjust: str = "tukey",
        control: Any = None,
    ) -> Summary:
        """Return the fit, the ANOVA table with effect sizes, any slopes, and means with letters.

        Each factor has its SED, LSD and HSD, and a significant interaction its cell means.

        Parameters
        ----------
        alpha : float
            The error rate of the letters, and of the tests of interactions.
        typ : {1, 2, 3}
            The type of the table.
        order : {"ascending", "descending"}
            Whether the lowest mean or the highest comes first, with the letter ``a``.
        adjust : str
            The method of the letters, as in `letters`, or ``"dunnett"``.
        control : level, optional
            With ``"dunnett"``, the factor that has this level is compared with it.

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
        return summarise(self, self._fit, alpha, typ, order, adjust, control)

    def _predictor(self) -> Floats:
        return regression.row_predictor(self._fit)

    def _values_at(self, codes: list[Ints], numerics: Floats) -> Floats:
        ls = self._fit.ls
        values = ls.estimate(ls.basis.at_rows(codes, numerics), errors=False).value
        explain_missing(self._fit, "predictions", values)
        return values

    @cached_property
    def _coded(self) -> tuple[list[str], Estimates]:
        return coded(self._fit)

    @cached_property
    def _coefficients(self) -> tuple[list[str], Estimates]:
        """The labels and estimates of `params`. Any that are missing give one warning."""
        estimates = self._coded[1]
        explain_missing(self._fit, "coefficients", estimates.value, self._fit.errors(estimates)[0])
        return self._coded

    def _inference(self, column: str, alpha: float = 0.05) -> pd.Series:
        labels, estimates = self._coefficients
        return pd.Series(t_tests(self._fit, estimates, alpha)[column], labels)

    @cached_property
    def _overall(self) -> Test:
        return self._fit.compare(self._design.null_terms, self._design.terms)

    @property
    def model(self) -> Any:
        """The `ANOVA` that was fitted."""
        return self._source

    @property
    def use_t(self) -> bool:
        """Whether tests use t and F. If not, they use the normal and chi-squared distributions."""
        return bool(np.isfinite(self._fit.df))

    @property
    @attribute
    def llf(self) -> float:
        """The log likelihood. With random terms it is the full one, so that models compare."""
        return self._model.maximum

    @property
    @attribute
    def params(self) -> pd.Series:
        """The coefficients, coded and labelled as statsmodels would."""
        return self._inference("estimate")

    @property
    @attribute
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._inference("se")

    @property
    @attribute
    def tvalues(self) -> pd.Series:
        """The t ratios of `params`."""
        return self._inference("statistic")

    @property
    @attribute
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `params`."""
        return self._inference("p_value")

    @property
    @attribute
    def fvalue(self) -> float:
        """The overall F statistic."""
        return self._overall.statistic

    @property
    @attribute
    def f_pvalue(self) -> float:
        """The p-value of the overall F test."""
        return self._overall.pvalue

    @property
    @attribute
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params` at an error variance of one."""
        labels, estimates = self._coefficients
        if self._model.fitted.covariance is not None:
            return self.cov_params() / self.scale
        return regression.covariance(labels, np.asarray(estimates.root), estimates.value)

    @property
    @attribute
    def resid_pearson(self) -> pd.Series:
        """The residuals, each divided by the standard deviation of its row's error.

        With a family, as in statsmodels, that is taken at a dispersion of one.
        """
        self._design.require_rows("resid")
        if not self._fit.scale:
            raise CasanovaError("The model fits exactly, so there are no residuals to examine.")
        residuals = self._model.residuals.pearson(self._predictor(), self._fit.scale)
        return pd.Series(residuals, self._design.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the confidence limits of `params`.

        Parameters
        ----------
        alpha : float
            The error rate of each interval.

        Returns
        -------
        DataFrame
            With the lower limits in column 0 and the upper in column 1.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.conf_int().loc["Intercept"].round(2).tolist()
        [11.5, 17.7]
        """
        check_fraction("alpha", alpha)
        return pd.concat([self._inference(side, alpha) for side in ("lower", "upper")], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.cov_params().shape
        (4, 4)
        """
        labels, estimates = self._coefficients
        known = estimates.value + self._fit.errors(estimates)[0]
        return regression.covariance(labels, self._fit.root(estimates), known)

    @known_options
    def coefficients(
        self,
        coding: str | None = None,
        *,
        reference: Any = None,
        scores: Any = None,
        alpha: float = 0.05,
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
            The levels' positions for polynomials, in their order or as ``{level: score}``; within
            ``{factor: ...}`` if there are several factors. The default is the levels' values if
            they are or spell numbers, and equal spacing if not.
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
        return coefficients(self._fit, coding, reference, scores, alpha)

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses about `params`, one at a time.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Equations in the labels of `params`, a matrix R for ``R @ params = 0``, or ``(R, q)``.

        Returns
        -------
        statsmodels ContrastResults
            With ``effect``, ``sd``, ``tvalue``, ``pvalue``, ``conf_int`` and ``summary_frame``.
            What the design cannot estimate is missing.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.t_test("C(design)[T.4] = C(design)[T.3]").effect.round(1).tolist()
        [7.7]
        """
        return regression.t_test(self._fit, *self._coded, r_matrix)

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses about `params` jointly.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`. A hypothesis that follows from the others adds no df.

        Returns
        -------
        statsmodels ContrastResults
            With ``fvalue``, ``pvalue``, ``df_num`` and ``df_denom``.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> round(results.f_test("C(design)[T.2], C(design)[T.3], C(design)[T.4]").fvalue, 2)
        18.59
        """
        return regression.f_test(self._fit, *self._coded, r_matrix)

    @known_options
    def get_prediction(
        self,
        data: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> Any:
        """Predict with standard errors, and intervals for the mean and for a new row.

        Parameters
        ----------
        data : table, optional
            As in `predict`.
        weights : float or array, optional
            The precision weights of the new rows. The default is 1 or, without `data`, the
            weights of the rows fitted.
        offset, exposure : optional
            As in `predict`.

        Returns
        -------
        statsmodels PredictionResults
            Its ``summary_frame(alpha)`` is the table. With a family it has only the mean's.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.get_prediction({"design": [3]}).summary_frame()[["mean", "mean_se"]]
           mean   mean_se
        0  19.5  1.623782
        """
        if data is None:
            index = self.predict(offset=offset, exposure=exposure).index
            linear = self._design.rows.with_offset(self._predictor() + self._design.shift)
        else:
            (new := DataSource(data)).require_rows("get_prediction")
            index, linear = new.index, self._linear(new, False, offset=offset, exposure=exposure)
        return regression.predictions(
            self._model, self._fit, pd.Series(linear, index), data, weights
        )

    def to_statsmodels(self) -> Any:
        """Fit the same regression in statsmodels, with ordinary errors whatever the `cov_type`.

        Returns
        -------
        statsmodels RegressionResults
            Of OLS, WLS with weights, or GLM or BetaModel with a family, with the labels of
            `params`. It has no formula, so predict and test terms with the results here.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.to_statsmodels().get_robustcov_results("HC3").bse.shape
        (4,)
        """
        bridge = self._model.in_statsmodels("to_statsmodels")
        return bridge.refit(*regression.endog_and_exog(self._fit, self.model))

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
        return term_tests.test_terms(self._fit, terms)

    @known_options
    def planned_tests(
        self,
        sequence: Sequence[Any],
        *,
        alpha: float = 0.05,
        adjust: str = "none",
        against: str = "full",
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
        against : {"full", "previous"}
            Test all the terms dropped so far, or only those of the step.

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
        return term_tests.planned_tests(self._fit, sequence, alpha, adjust, against)

    @staticmethod
    def _model_of(restricted: Any) -> Model:
        if not isinstance(restricted, ANOVAResults):
            raise CasanovaError(
                "restricted= must be the results of casanova.anova(...).fit(), or of a penalized "
                f"fit's refit(), not {type(restricted).__name__}."
            )
        return restricted._model

    def compare_f_test(self, restricted: "ANOVAResults") -> tuple[float, float, float]:
        """Test a fitted model that is nested in this one, as statsmodels does.

        Parameters
        ----------
        restricted : ANOVAResults
            A smaller model of the same rows, such as a penalized fit's ``refit()``. It must have
            the same family, random terms, ``variance=`` and ``correlation=``.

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
        test = nested.f_test(self._model, self._fit, self._model_of(restricted))
        return test.statistic, test.pvalue, float(test.df)

    def compare_lr_test(self, restricted: "ANOVAResults") -> tuple[float, float, float]:
        """Test a nested model by the likelihood ratio, which suits only large samples.

        Parameters
        ----------
        restricted : ANOVAResults
            As in `compare_f_test`, which is exact. Its covariance may also be a special case of
            this one's: it may lack random terms, slopes, ``variance=``, ``correlation=`` or a
            nugget. A variance cannot be negative, so the test of one is conservative.

        Returns
        -------
        tuple
            The chi-square statistic, its p-value, and the difference in df.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> line = casanova.anova("cases ~ design", kenton).fit()
        >>> casanova.anova("cases ~ C(design)", kenton).fit().compare_lr_test(line)[2]
        2.0
        """
        self._refuse_cov_type("A likelihood ratio", "Use compare_f_test().")
        return nested.likelihood_ratio_test(self._model, self._model_of(restricted))

    def _refuse_cov_type(self, test: str, remedy: str) -> None:
        if self.cov_type != "nonrobust":
            raise CasanovaError(f"{test} ignores cov_type=, so it would not be robust. {remedy}")

    def nonadditivity(self) -> HypothesisTest:
        """Run Tukey's one-degree-of-freedom test for an interaction that the model lacks.

        It tests the squared fitted values as one more regressor.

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
        self._model.require_least_squares("nonadditivity")
        self._refuse_cov_type(
            "Tukey's test for nonadditivity", "Run it on a fit without cov_type=."
        )
        return checks.nonadditivity(self._fit)

    @known_options
    def equal_variance(self, term: Any = None, *, method: str = "levene") -> HypothesisTest:
        """Test whether the residuals have the same spread in every cell.

        The residuals are those that the model takes to have one variance: they allow for any
        weights, random terms, ``variance=`` and ``correlation=``. If the test rejects, fit the
        model with ``variance=``.

        Parameters
        ----------
        term : str, optional
            Compare the levels of this factor, rather than the cells of all factors.
        method : {"levene", "bartlett", "fligner"}
            scipy's test. Levene's is centred at the median. Only Bartlett's, which assumes
            normal errors, works from cell summaries.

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
        return checks.equal_variance(self._model, term, method)

    @known_options
    def normality(self, *, method: str = "shapiro") -> HypothesisTest:
        """Test whether the residuals are normal. They are those of `equal_variance`.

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
        return checks.normality(self._model, method)

    @known_options
    def sphericity(self, typ: int = 2) -> pd.DataFrame:
        """Test whether repeated measures are spherical, and correct their F tests if not.

        A random intercept for each subject assumes that all differences between occasions have
        one variance. Subjects that lack an occasion are left out of this test.

        Parameters
        ----------
        typ : {1, 2, 3}
            The type of the F tests, as in `anova_table`.

        Returns
        -------
        DataFrame
            One row per within-subject term. ``W`` and ``p_mauchly`` are Mauchly's test, and
            ``eps_gg`` and ``eps_hf`` the Greenhouse-Geisser and Huynh-Feldt epsilons. ``df``,
            ``df_denom``, ``F`` and ``PR(>F)`` test the term against its interaction with the
            subjects; ``p_gg`` and ``p_hf`` are the corrected p-values.

        Examples
        --------
        >>> import casanova
        >>> oats = casanova.datasets.load("oats")
        >>> results = casanova.anova("yield ~ variety * nitrogen + (1 | block / variety)", oats)
        >>> results.fit().sphericity().index.tolist()
        ['variety', 'nitrogen', 'variety:nitrogen']
        """
        return sphericity(self._model, typ)

    @known_options
    def plot_means(
        self,
        term: Any = None,
        adjust: str = "tukey",
        by: Any = None,
        alpha: float = 0.05,
        *,
        kind: str = "interval",
        points: bool | None = None,
        error: str = "ci",
        at: Any = None,
        scale: str = plots.DEFAULT_SCALE,
        order: str = "ascending",
        labels: Any = None,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Plot marginal means with their error bars and letters.

        Parameters
        ----------
        term : str, optional
            A factor, or ``"a:b"`` for cells. The default is the factor with the most levels.
        adjust, by, alpha, order
            As in `letters`.
        kind : {"interval", "point", "bar", "box"}
            ``"interval"`` gives each mean a row, in order of size unless the levels have an order
            of their own. The other three are for publication. They are upright, with the levels
            in their own order, the letters above, and a panel for each level of `by`. A box shows
            the quartiles of the observations, with the marginal mean as a diamond.
        points : bool, optional
            Whether to draw each observation. The upright kinds do by default, for up to 2,000
            rows and without `at`. Observations are on the scale of the means: per unit of any
            exposure, as a share of any trials, and net of any offset. Unlike the means, they are
            not adjusted for the model's other terms.
        error : {"ci", "se"}
            Whether the error bars are the unadjusted confidence intervals of `means`, or reach one
            of its standard errors each way.
        at, scale
            As in `means`. Unless `scale` is given, the upright kinds undo any link or transform.
        labels : dict, optional
            Names to show for columns and levels, as in ``{"yield": "Yield (t/ha)", "T0": "None"}``.
        ax : matplotlib Axes or list of Axes, optional
            Where to draw, with one Axes for each panel. The caption is then their label.

        Returns
        -------
        matplotlib Figure
            Its ``get_label()`` is a caption for it.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> figure = results.plot_means(kind="bar", error="se", labels={"cases": "Cases sold"})
        >>> figure.axes[0].get_ylabel()
        'Cases sold'
        """
        options = plots.MeansOptions(
            adjust=adjust,
            by=by,
            alpha=alpha,
            at=at,
            scale=scale,
            order=order,
            kind=kind,
            points=points,
            error=error,
            labels=labels,
        )
        return plots.plot_means(self._fit, term, options, ax)

    @known_options
    def plot_differences(
        self,
        term: Any = None,
        adjust: str = "tukey",
        by: Any = None,
        alpha: float = 0.05,
        *,
        control: Any = None,
        at: Any = None,
        scale: str = "link",
        labels: Any = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the simultaneous intervals of `pairwise`, in ascending order of difference.

        Parameters
        ----------
        term : str, optional
            A factor, or ``"a:b"`` for cells. The default is the factor with the most levels.
        adjust, by, alpha, control, at, scale
            As in `pairwise`. Holm and BH have no intervals to plot.
        labels : dict, optional
            Names to show for columns and levels, as in ``{"yield": "Yield (t/ha)", "T0": "None"}``.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure
            Its ``get_label()`` is a caption for it.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> figure = results.plot_differences("design", "dunnett", control=1)
        """
        return plots.plot_differences(
            self._fit,
            term,
            adjust=adjust,
            by=by,
            alpha=alpha,
            control=control,
            at=at,
            scale=scale,
            labels=labels,
            ax=ax,
        )

    @known_options
    def plot_interaction(
        self,
        term: Any = None,
        *,
        by: Any = None,
        letters: bool | str | None = None,
        adjust: str = "tukey",
        alpha: float = 0.05,
        order: str = "ascending",
        scale: str = "link",
        labels: Any = None,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Plot the cell means of two factors as markers, and the model's means as lines.

        The lines join the levels in their own order, and are parallel if the formula lacks the
        interaction. Markers and lines are adjusted for any other terms, as in `means`. The bars
        are confidence intervals of the model's means, and the letters compare those means.

        Parameters
        ----------
        term : str, optional
            ``"a:b"`` puts ``a`` on the axis and draws a line for each level of ``b``. ``"a:b:c"``
            also gives each level of ``c`` a panel. The default is the first interaction, or else
            the first two factors.
        by : str, optional
            Another way to name the factor for the panels.
        letters : bool or "within", optional
            With True, letters compare all the cells of a panel. With ``"within"``, they compare
            the lines at each level on the axis, and a footnote says so. The default is True for
            up to 24 cells in a panel, ``"within"`` for up to 120 on 8 lines, and otherwise False.
        adjust, alpha, order
            As in `letters`.
        scale : {"link", "response"}
            As in `means`.
        labels : dict, optional
            Names to show for columns and levels, as in ``{"yield": "Yield (t/ha)", "T0": "None"}``.
        ax : matplotlib Axes or list of Axes, optional
            Where to draw, with one Axes for each panel. The caption is then their label.

        Returns
        -------
        matplotlib Figure
            Its ``get_label()`` is a caption for it.

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> results = casanova.anova("yield ~ location * C(year)", barley).fit()
        >>> figure = results.plot_interaction("location:year")
        """
        return plots.plot_interaction(
            self._fit,
            term,
            adjust=adjust,
            by=by,
            alpha=alpha,
            scale=scale,
            order=order,
            letters=letters,
            labels=labels,
            ax=ax,
        )

    @known_options
    def plot_diagnostics(self, factor: Any = None, *, labels: Any = None) -> "Figure":
        """Plot the residuals against fitted values, against normal quantiles, and by level.

        If the model is right, the residuals drawn are independent and have one variance: any
        random effects are subtracted, and weights, ``variance=`` and ``correlation=`` are allowed
        for. The vertical axis names the kind of residual.

        Parameters
        ----------
        factor : str, optional
            The factor, or ``"a:b"`` for cells, of the third panel. The default is the one with
            the most levels.
        labels : dict, optional
            Names to show for columns and levels, as in ``{"yield": "Yield (t/ha)", "T0": "None"}``.

        Returns
        -------
        matplotlib Figure
            Its ``get_label()`` is a caption for it.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.anova("cases ~ C(design)", kenton).fit()
        >>> len(results.plot_diagnostics().axes)
        3
        """
        self._fit.require_error()
        return plot_diagnostics(self._model, self._predictor(), factor, labels)

    @known_options
    def plot_field(
        self, row: str | None = None, col: str | None = None, *, by: Any = None, labels: Any = None
    ) -> "Figure":
        """Map the response, the fitted trend and the residuals over the plots of a field.

        The trend is what the model predicts for each plot beyond its fixed effects, from
        ``correlation=`` and the random terms. If the model has neither, the fitted values are
        mapped instead. The residuals are those of `plot_diagnostics`: patches among them are a
        trend that the model has missed. A plot without data is left blank.

        Parameters
        ----------
        row, col : str, optional
            The columns that give each plot's place. They need not be in the formula. The default
            is the two in ``correlation="ar1(row):ar1(col)"``.
        by : str or list of str, optional
            The columns that tell several fields apart. The fields are drawn side by side, with the
            same colours. The default is what follows the bar in ``correlation=``.
        labels : dict, optional
            Names to show for columns and levels, as in ``{"yield": "Yield (t/ha)", "T0": "None"}``.

        Returns
        -------
        matplotlib Figure
            Its ``get_label()`` is a caption for it.

        Examples
        --------
        >>> import casanova
        >>> oats = casanova.datasets.load("oats")
        >>> oats = oats.assign(row=oats.index // 12 + 1, col=oats.index % 12 + 1)
        >>> results = casanova.anova("yield ~ variety + (1 | block)", oats).fit()
        >>> figure = results.plot_field("row", "col")
        """
        self._design.require_rows("plot_field")
        return plot_field(self._model, self._predictor(), row=row, col=col, by=by, labels=labels)

    def __repr__(self) -> str:
        headline = self._model.describe().headline
        return f"<ANOVAResults: {self.formula}; {self.nobs:,.0f} rows, {headline}>"

    # Hidden from type checkers, which would otherwise accept any attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            try:
                if hasattr(type(self), name):  # A property refused; its reason must not be lost.
                    return object.__getattribute__(self, name)
                if name in regression.FORWARDED:
                    return regression.forwarded(self._model, self.model, name)
            except CasanovaError as error:
                raise NotAvailable(str(error)) from None
            # Unpickling looks for private names before there is a design.
            hint = "" if name.startswith("_") else regression.hint_for(self._design, name)
            message = f"{type(self).__name__!r} object has no attribute {name!r}{hint}"
            raise AttributeError(message, name=name, obj=self)

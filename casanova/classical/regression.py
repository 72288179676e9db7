"""A classical fit as a regression, under the names that statsmodels uses."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.classical import codings
from casanova.classical.fit import Fit, f_test, t_ratio
from casanova.classical.statistics import FitStatistics
from casanova.design.frames import Table
from casanova.design.labels import why_not_estimable
from casanova.exceptions import CasanovaError, check_fraction, check_options, listing, warn
from casanova.linear.estimates import Estimates
from casanova.linear.sample import number_cells

if TYPE_CHECKING:
    from casanova.classical.model import ANOVA

# These need the dense design matrix, so statsmodels computes them.
_FORWARDED = (
    *(f"HC{kind}_se" for kind in range(4)),
    "condition_number",
    "get_influence",
    "get_robustcov_results",
    "outlier_test",
)
_ELSEWHERE = {
    "wald_test": "f_test()",
    "wald_test_terms": "anova_table(typ=3)",
    "t_test_pairwise": "pairwise()",
    "save": "pickle.dump",
}
_CHUNK = 4_096


class Regression(FitStatistics):
    """Coefficients, tests of them, and predictions with intervals."""

    cov_type = "nonrobust"
    use_t = True
    _fit: Fit

    def _per_unit(self, values: Floats) -> Floats:
        """Spread values over the design's cells to its units."""
        design = self._design
        if design.cells is design.units:
            return values
        return values[number_cells(design.units.codes, design.sizes, len(design.units.y))[0]]

    def _fitted(self) -> Floats:
        return self._per_unit(self._fit.ls.fitted)

    def _values_at(self, codes: list[Ints], numerics: Floats) -> Floats:
        ls = self._fit.ls
        values = ls.estimate(ls.basis.at_units(codes, numerics), errors=False).value
        self._fit.explain_missing(int(np.isnan(values).sum()), "predictions")
        return values

    @cached_property
    def _coded(self) -> tuple[list[str], Estimates]:
        return codings.coded(self._fit)

    @cached_property
    def _coefficients(self) -> tuple[list[str], Estimates]:
        """`_coded`, with one warning if some are missing."""
        self._fit.explain_missing(int((~self._coded[1].estimable).sum()), "coefficients")
        return self._coded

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

    @property
    def fvalue(self) -> float:
        """The overall F statistic."""
        return self._fit.overall[0]

    @property
    def f_pvalue(self) -> float:
        """The p-value of the overall F test."""
        return self._fit.overall[1]

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params` at an error variance of one."""
        labels, estimates = self._coefficients
        root = np.where(estimates.estimable[:, None], estimates.root, np.nan)
        return pd.DataFrame(root @ root.T, labels, labels)

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals, each divided by the standard deviation of its row's error."""
        if not self.ssr:
            raise CasanovaError("The model fits exactly, so there are no residuals to examine.")
        return self.resid * np.sqrt(self._design.units.weight / self.scale)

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
        return self.normalized_cov_params * self.scale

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
        check_options(extra, self.coefficients)
        return codings.coefficients(self._fit, coding, reference, scores, alpha)

    def _hypotheses(self, r_matrix: Any) -> tuple[Estimates, Floats]:
        """Return the two sides of linear hypotheses about `params`."""
        from patsy import DesignInfo, PatsyError

        self._fit.require_error()
        labels, coefficients = self._coded
        try:
            constraint = DesignInfo(labels).linear_constraint(r_matrix)
        except (PatsyError, ValueError, TypeError) as error:
            raise CasanovaError(
                f"Cannot read the hypothesis: {getattr(error, 'message', error)}. Write it in the "
                f"{len(labels)} coefficients {listing(labels)}, or give a column for each."
            ) from None
        return coefficients.combine(constraint.coefs), constraint.constants[:, 0]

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
        from statsmodels.stats.contrast import ContrastResults

        left, right = self._hypotheses(r_matrix)
        self._fit.explain_missing(int((~left.estimable).sum()), "hypotheses")
        sd = left.unit_se * self.root_mse
        t = t_ratio(left.value - right, sd, self._fit.spread)
        return ContrastResults(effect=left.value, t=t, sd=sd, df_denom=self.df_resid)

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
        from statsmodels.stats.contrast import ContrastResults

        left, right = self._hypotheses(r_matrix)
        if not left.estimable.all():
            raise CasanovaError(
                f"Hypothesis {np.argmin(left.estimable) + 1} cannot be estimated: "
                f"{why_not_estimable(self._design)}. Leave it out."
            )
        sum_sq, df = replace(left, centred=left.centred - right).joint()
        statistic = f_test(sum_sq, df, self.scale, self.df_resid)[0]
        return ContrastResults(F=statistic, df_num=df, df_denom=self.df_resid)

    def get_prediction(self, data: Any = None, *, weights: Any = None, **extra: Any) -> Any:
        """Predict with standard errors, and intervals for the mean and for a new row.

        Parameters
        ----------
        data : table, optional
            As in `predict`.
        weights : float or array, optional
            The precision weights of the new rows. The default is 1 or, without `data`, the
            weights of the rows fitted.

        Returns
        -------
        statsmodels PredictionResults
            Its ``summary_frame(alpha)`` is the table.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.get_prediction({"design": [3]}).summary_frame()[["mean", "mean_se"]]
           mean   mean_se
        0  19.5  1.623782
        """
        from statsmodels.regression.linear_model import PredictionResults

        check_options(extra, self.get_prediction)
        self._fit.require_error()
        ls, units, mean = self._fit.ls, self._design.units, self.predict(data)
        if data is None:
            variance, default = self._per_unit(ls.leverage()), units.weight / units.count
        else:
            variables = range(len(self._design.variables))
            codes, numerics, complete = self._design.encode(Table(data), variables)
            variance, default = np.full(len(mean), np.nan), np.ones(len(mean))
            rows = np.flatnonzero(complete)
            # Each row's standard error takes a dense row as wide as the model.
            for part in (slice(start, start + _CHUNK) for start in range(0, len(rows), _CHUNK)):
                functions = ls.basis.at_units([code[part] for code in codes], numerics[:, part])
                variance[rows[part]] = ls.estimate(functions).unit_se ** 2
        weight = default if weights is None else np.asarray(weights)
        if (
            weight.shape not in ((), mean.shape)
            or weight.dtype.kind not in "iuf"
            or not (weight > 0).all()
        ):
            raise CasanovaError("weights= must be a positive number, or one for each row.")
        variances = variance * self.scale, self.scale / weight
        return PredictionResults(mean.to_numpy(), *variances, self.df_resid, "t", mean.index)

    def to_statsmodels(self) -> Any:
        """Fit the same regression in statsmodels, for robust covariances and influence measures.

        Returns
        -------
        statsmodels RegressionResults
            Of OLS, or WLS with weights, on a design matrix with the labels of `params`. It has no
            formula, so predict and test terms with the results here.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.to_statsmodels().get_robustcov_results("HC3").bse.shape
        (4,)
        """
        from statsmodels.regression.linear_model import OLS, WLS

        model, design = self.model, self._design
        exog = pd.DataFrame(model.exog, design.index, model.exog_names)
        endog = pd.Series(model.endog, design.index, name=model.endog_names)
        if exog.shape[1] > self._rank:
            warn(
                "statsmodels gives numbers for coefficients that cannot be estimated: "
                f"{why_not_estimable(design)}. Ignore those that are missing in params."
            )
        weights = np.array(design.units.weight)
        return (WLS(endog, exog, weights) if design.weighted else OLS(endog, exog)).fit()

    @property
    def model(self) -> "ANOVA":
        """The model that was fitted."""
        from casanova.classical.model import ANOVA

        return ANOVA(self._design)

    # Hidden from type checkers, which would otherwise accept any attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in _FORWARDED:
                self._design.require_rows(name)
                return getattr(self.to_statsmodels(), name)
            hint = f". Use {_ELSEWHERE[name]}." if name in _ELSEWHERE else ""
            message = f"{type(self).__name__!r} object has no attribute {name!r}{hint}"
            raise AttributeError(message, name=name, obj=self)

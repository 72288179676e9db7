"""The classical ANOVA model."""

from dataclasses import replace
from typing import Any

from casanova.arrays import Floats
from casanova.classical.results import ANOVAResults
from casanova.design import build, limits
from casanova.design.clusters import read_clusters
from casanova.design.data.frames import DataSource
from casanova.design.design import Design
from casanova.design.estimands.coefficients import Coefficients
from casanova.exceptions import NotAvailable, check_choice, known_options, warn
from casanova.models.kinds import model_for
from casanova.models.model import Model
from casanova.models.robust import COV_TYPES, robust

MAX_ENTRIES = 500_000_000


class ANOVA:
    """A linear model with factors, fitted by least squares or, with a family, by likelihood.

    Build one with `from_formula`, which is also ``casanova.anova``, or with `from_summary`.

    Examples
    --------
    >>> import casanova
    >>> model = casanova.ANOVA.from_formula("cases ~ C(design)", casanova.datasets.load("kenton"))
    >>> round(model.fit().fvalue, 2)
    18.59
    """

    def __init__(self, design: Design, table: DataSource | None = None) -> None:
        # The table is kept to look up a column of clusters, and is left out of a pickle.
        self._design, self._table = design, table

    def __getstate__(self) -> dict[str, Any]:
        return {"_design": self._design, "_table": None}

    @property
    def formula(self) -> str:
        """The model's formula."""
        return self._design.formula

    @property
    def endog(self) -> Floats:
        """The response in the rows used; with `trials`, the share of successes."""
        self._design.require_rows("endog")
        return self._design.endog

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._design.response

    @property
    def exog(self) -> Floats:
        """The design matrix of the rows used. It is built on each call; fitting does not use it."""
        self._design.require_rows("The design matrix")
        coefficients = Coefficients(self._design)
        size = len(self._design.rows.y) * len(coefficients.labels)
        remedy = "Fit a subset of the rows."
        limits.check_size("entries in its design matrix", size, MAX_ENTRIES, self.formula, remedy)
        return coefficients.matrix()

    @property
    def exog_names(self) -> list[str]:
        """The labels of the columns of `exog`, and of the coefficients."""
        return Coefficients(self._design).labels

    @classmethod
    @known_options
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        weights: Any = None,
        missing: str = "drop",
        family: Any = "gaussian",
        trials: Any = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        variance: str | None = None,
        correlation: str | None = None,
        nugget: bool = False,
    ) -> "ANOVA":
        """Build the model from rows.

        Parameters
        ----------
        formula : str
            A patsy formula. Random terms are written as in lme4: ``(1 | block / variety)`` for
            intercepts, ``(1 + day | subject)`` for correlated slopes, and ``(1 + day || subject)``
            for uncorrelated ones. The formula is run as Python code, so it must come from someone
            you trust.
        data : table
            A pandas, Polars, PyArrow, DuckDB or Dask table, or a dict of arrays.
        weights : str or array, optional
            Precision weights, or the column that holds them.
        missing : {"drop", "raise"}
            What to do with a row that lacks a value. Dropped rows are reported.
        family : str or statsmodels family
            ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"quasibinomial"``, ``"quasipoisson"``,
            ``"negativebinomial"`` (its shape is estimated), ``"gamma"`` or ``"beta"``. The link is
            the identity for the first, the logit for proportions, and otherwise the log. Pass a
            statsmodels family for another link. The quasi families cannot have random terms.
        trials : str, array or number, optional
            How many were tried, if a binomial response counts successes.
        offset, exposure : str, array or number, optional
            A known part of the linear predictor, or an amount whose logarithm is one.
        freq_weights : str or array, optional
            How many equal rows each row stands for.
        variance : str, optional
            A factor whose levels each have their own residual variance, or ``"a:b"`` for a variance
            in each cell.
        correlation : str, optional
            How the residuals are correlated. ``"ar1(day | plant)"`` correlates those of one plant
            by ``rho ** gap``, with the gap in the column's own units (days, for dates) or in steps
            of an ordered factor. ``"unstructured(day | plant)"`` has a variance for each day and a
            correlation for each pair of days. ``"ar1(row):ar1(col)"`` is a field, and
            ``"ar1(row):ar1(col) | site"`` is several fields with the same two correlations.
        nugget : bool
            Whether to add independent noise to an ``ar1`` correlation.

        Returns
        -------
        ANOVA

        Examples
        --------
        >>> import casanova
        >>> casanova.anova("yield ~ variety + location", casanova.datasets.load("barley")).fit()
        <ANOVAResults: yield ~ variety + location; 60 rows, R² 0.5931>
        """
        design = build.from_rows(
            formula,
            data,
            weights,
            missing,
            family=family,
            trials=trials,
            offset=offset,
            exposure=exposure,
            freq_weights=freq_weights,
            variance=variance,
            correlation=correlation,
            nugget=nugget,
        )
        if not design.has_rows:
            return cls(design)
        return cls(design, design.source.table or DataSource(data).snapshot())

    @classmethod
    @known_options
    def from_summary(
        cls, formula: str, table: Any, *, n: str, sd: str, variance: str | None = None
    ) -> "ANOVA":
        """Build the model from each cell's count, mean and standard deviation.

        Parameters
        ----------
        formula : str
            Its response is the column of means.
        table : table
            One row per cell.
        n, sd : str
            The columns of counts and of sample standard deviations (divisor n - 1).
        variance : str, optional
            A factor, or ``"a:b"``, whose levels each have their own residual variance.

        Returns
        -------
        ANOVA

        Examples
        --------
        >>> import casanova
        >>> table = casanova.datasets.load("eysenck_summary")
        >>> casanova.ANOVA.from_summary("mean ~ age * process", table, n="n", sd="sd").fit().nobs
        100.0
        """
        return cls(build.from_summary(formula, table, n, sd, variance))

    @known_options
    def fit(
        self,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        df_method: str | None = None,
    ) -> ANOVAResults:
        """Fit the model and return its results. Variances are estimated by REML.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"}
            A covariance that allows for unequal variances (prefer ``"HC3"``), or for clusters of
            rows. Every test and interval of the results follows it.
        cov_kwds : dict, optional
            ``{"groups": column or array}``, for clusters. The df are the clusters less one.
        df_method : {"satterthwaite", "kenward-roger", "asymptotic"}, optional
            With random terms, ``variance=`` or ``correlation=``, how tests get their denominator
            degrees of freedom. The default is Satterthwaite's method. ``"asymptotic"`` is for a
            family with random terms: it gives maximum likelihood and Wald chi-squared tests, as
            glmer and glmmTMB do, which reject too often in small experiments.

        Returns
        -------
        ANOVAResults

        Examples
        --------
        >>> import casanova
        >>> casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit().df_resid
        15.0
        """
        check_choice("cov_type", cov_type, COV_TYPES)
        cluster = read_clusters(self._design, self._table, cov_type, cov_kwds)
        model = model_for(self._design, df_method)
        fit = model.fitted
        fit.require_error()
        if cov_type != "nonrobust":
            fit = robust(model, cov_type, cluster)
        if not fit.scale:
            warn("The model fits the data exactly, so its tests and intervals mean nothing.")
        for message in fit.warnings:
            warn(message)
        return ANOVAResults(self, model, fit, cov_type)

    def __getattr__(self, name: str) -> Any:
        if hasattr(type(self), name):  # A property refused, and this repeats its reason.
            return object.__getattribute__(self, name)
        if not name.startswith("_") and hasattr(ANOVAResults, name):
            raise NotAvailable(f"{name} belongs to the results. Fit first: model.fit().{name}.")
        message = f"{type(self).__name__!r} object has no attribute {name!r}"
        raise AttributeError(message, name=name, obj=self)

    def __repr__(self) -> str:
        return f"<ANOVA: {self.formula}>"


anova = ANOVA.from_formula


def results_of(model: Model, caveat: str | None = None) -> ANOVAResults:
    """Return the classical results of a model that another procedure built."""
    return ANOVAResults(ANOVA(model.design), model, replace(model.fitted, caveat=caveat))

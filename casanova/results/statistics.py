"""The attributes that both kinds of result share with statsmodels."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.frames import Table
from casanova.exceptions import CasanovaError, check_options
from casanova.models.model import Model
from casanova.report.summary import Summary


class FitStatistics(ABC):
    """Measures of fit, fitted values and predictions."""

    def __init__(self, model: Model, rank: int, deviance: float) -> None:
        self._model, self._design = model, model.design
        self._rank, self._deviance = rank, deviance

    @abstractmethod
    def _values_at(self, codes: list[Ints], numerics: Floats) -> Floats:
        """Return the model's values at coded rows of new data."""

    @abstractmethod
    def _predictor(self) -> Floats:
        """Return the linear predictor of each unit, less the design's shift."""

    @abstractmethod
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the printed form."""

    @property
    def formula(self) -> str:
        """The model's formula."""
        return self._design.formula

    @property
    def nobs(self) -> float:
        """The number of rows used."""
        return float(self._design.cells.nobs)

    @property
    def n_dropped(self) -> int:
        """The number of rows left out, for a missing value or a zero weight."""
        return self._design.dropped

    @property
    def dropped_rows(self) -> pd.Index:
        """The index labels of the rows left out."""
        if self._design.dropped_index is None:
            raise CasanovaError("A lazy frame has no row labels; n_dropped counts the rows.")
        return self._design.dropped_index

    @property
    def k_constant(self) -> int:
        """1 if the model spans a constant, else 0."""
        return int(self._design.has_constant)

    @property
    def df_model(self) -> float:
        """The model's degrees of freedom, less the constant."""
        return float(self._rank - self.k_constant)

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom."""
        return self.nobs - self._rank

    @property
    def ssr(self) -> float:
        """The residual sum of squares."""
        self._model.require_normal("A sum of squares, with what is built on it,")
        return self._deviance

    @cached_property
    def centered_tss(self) -> float:
        """The sum of squares about the mean."""
        return self._design.cells.total_ss()

    @property
    def uncentered_tss(self) -> float:
        """The sum of squares about zero."""
        cells = self._design.cells
        return cells.with_response(cells.y + self._design.shift).total_ss(centred=False)

    @property
    def _total(self) -> float:
        return self.centered_tss if self.k_constant else self.uncentered_tss

    @property
    def ess(self) -> float:
        """The explained sum of squares."""
        return max(self._total - self.ssr, 0.0)

    @property
    def scale(self) -> float:
        """The residual variance."""
        return self.ssr / self.df_resid if self.df_resid else np.nan

    @property
    def mse_resid(self) -> float:
        """The residual mean square, equal to `scale`."""
        return self.scale

    @property
    def mse_model(self) -> float:
        """The explained mean square."""
        return self.ess / self.df_model if self.df_model else np.nan

    @property
    def mse_total(self) -> float:
        """The total mean square."""
        return self._total / (self.nobs - self.k_constant)

    @property
    def root_mse(self) -> float:
        """The residual standard deviation."""
        return float(np.sqrt(self.scale))

    @property
    def rsquared(self) -> float:
        """The share of the total sum of squares that is explained."""
        return self.ess / self._total

    @property
    def rsquared_adj(self) -> float:
        """R² adjusted for the degrees of freedom."""
        return 1 - self.scale / self.mse_total

    @property
    def llf(self) -> float:
        """The log likelihood."""
        return float(self._model.log_likelihood(self._deviance))

    @property
    def aic(self) -> float:
        """Akaike's criterion. As in statsmodels, the variance is not counted as a parameter."""
        return float(self._model.information("aic", self._deviance, self._rank))

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return float(self._model.information("bic", self._deviance, self._rank))

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted value of each row used, on the data's index."""
        if self._design.index is None:
            self._design.require_rows("fittedvalues")
        return pd.Series(self._predictor() + self._design.shift, self._design.index)

    @property
    def resid(self) -> pd.Series:
        """The residual of each row used, on the data's index."""
        self._design.require_rows("resid")
        return pd.Series(self._design.units.y - self._predictor(), self._design.index)

    def predict(self, data: Any = None, *, exog: Any = None, **extra: Any) -> pd.Series:
        """Predict the response, repeating the formula's transforms as they were fitted.

        Parameters
        ----------
        data : table, optional
            Rows with the predictors' columns. Without it, the fitted values are returned.
        exog : table, optional
            statsmodels' name for `data`.

        Returns
        -------
        Series
            On the index of `data`; missing where a predictor is. A new level is an error.

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> results.predict({"design": [1, 4]}).round(1).tolist()
        [14.6, 27.2]
        """
        check_options(extra, self.predict)
        if data is not None and exog is not None:
            raise CasanovaError("exog= is another name for data. Give only one.")
        if (data := exog if data is None else data) is None:
            return self.fittedvalues
        table = Table(data)
        table.require_rows("predict")
        codes, numerics, complete = self._design.encode(table, range(len(self._design.variables)))
        values = np.full(len(complete), np.nan)
        if complete.any():
            values[complete] = self._values_at(codes, numerics)
        return pd.Series(values, table.index)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

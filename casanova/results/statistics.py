"""The attributes that both kinds of result share with statsmodels."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.data.frames import DataSource
from casanova.design.doubt import Doubt
from casanova.exceptions import CasanovaError, attribute, check_choice, known_options
from casanova.inference.doubts import find_doubts
from casanova.models.model import Model
from casanova.report.summary import Summary
from casanova.results import random_terms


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

    def _find_doubts(self) -> list[Doubt]:
        """Gather the doubts about this analysis. A subclass may add those of its own."""
        return find_doubts(self._model, self._model.fitted)

    @cached_property
    def _doubts(self) -> list[Doubt]:
        return self._find_doubts()

    @property
    def doubts(self) -> pd.Series:
        """Every known reason to distrust this analysis, by a short name. A sound one has none."""
        messages: dict[str, list[str]] = {}
        for doubt in dict.fromkeys(self._doubts):
            messages.setdefault(doubt.name, []).append(doubt.message)
        joined = {name: " ".join(texts) for name, texts in messages.items()}
        return pd.Series(joined, dtype=object, name="doubt")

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
    @attribute
    def dropped_rows(self) -> pd.Index:
        """The index labels of the rows left out."""
        if self._design.dropped_index is None:
            raise CasanovaError("A lazy frame has no row labels; n_dropped counts the rows.")
        return self._design.dropped_index

    @property
    def k_constant(self) -> int:
        """1 if the model spans a constant, else 0."""
        return self._design.k_constant

    @property
    def df_model(self) -> float:
        """The model's degrees of freedom, less the constant."""
        return float(self._rank - self.k_constant)

    @property
    def df_resid(self) -> float:
        """The rows less the rank. With random terms, each test has its own error df instead."""
        return self.nobs - self._rank

    @property
    @attribute
    def deviance(self) -> float:
        """The residual deviance, which for a normal response is `ssr`."""
        self._model.require_one_error("deviance")
        return self._deviance

    @property
    @attribute
    def ssr(self) -> float:
        """The residual sum of squares."""
        self._model.require_least_squares("A sum of squares, with what is built on it,")
        return self._deviance

    @cached_property
    @attribute
    def centered_tss(self) -> float:
        """The sum of squares about the mean."""
        self._model.require_normal_errors("A sum of squares, with what is built on it,")
        return self._design.cells.total_ss()

    @property
    @attribute
    def uncentered_tss(self) -> float:
        """The sum of squares about zero."""
        self._model.require_normal_errors("A sum of squares, with what is built on it,")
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
        """The residual variance or, with a family, the full model's dispersion."""
        return self._model.dispersion(self._deviance, self._rank)

    @property
    @attribute
    def variance_components(self) -> pd.Series:
        """The variances of the random terms and slopes, then those of the residuals."""
        return random_terms.variance_components(self._model)

    @property
    @attribute
    def correlations(self) -> pd.Series:
        """Every estimated correlation: between random effects, then between residuals."""
        return random_terms.correlations(self._model)

    @property
    @attribute
    def random_effects(self) -> dict[str, pd.Series | pd.DataFrame]:
        """The predicted effects of every unit, by random term. Slopes give a column for each."""
        return random_terms.random_effects(self._design, self._random_effects)

    @cached_property
    def _random_effects(self) -> list[Floats]:
        return self._model.residuals.random_effects(self._predictor())

    def _with_random(self, predictor: Floats, table: DataSource | None = None) -> Floats:
        """Add the predicted random effects of the rows of new data, or of the rows fitted."""
        rows = self._design.rows
        for k, (term, effects) in enumerate(
            zip(self._design.random, self._random_effects, strict=True)
        ):
            if table is None:
                unit, slopes = rows.random[k], rows.slopes[k] if rows.slopes else None
            else:
                unit, slopes = term.encode(table), term.slopes_at(table)
            part = (effects[:, unit] * (1.0 if slopes is None else slopes)).sum(axis=0)
            # A unit that was not in the fit has the number -1, and no effects.
            predictor = predictor + np.where(unit < 0, 0.0, part)
        return predictor

    @property
    @attribute
    def mse_resid(self) -> float:
        """The residual mean square, equal to `scale`."""
        self._model.require_normal_errors("mse_resid")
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
    @attribute
    def root_mse(self) -> float:
        """The residual standard deviation."""
        self._model.require_normal_errors("root_mse")
        return float(np.sqrt(self.scale))

    @property
    def rsquared(self) -> float:
        """The share of the total sum of squares that is explained."""
        return self.ess / self._total

    @property
    @attribute
    def rsquared_adj(self) -> float:
        """R² adjusted for the degrees of freedom."""
        self._model.require_least_squares("R²")
        return 1 - self.scale / self.mse_total

    @property
    @attribute
    def llf(self) -> float:
        """The log likelihood. With random terms it is the full one, so that models compare."""
        return float(self._model.log_likelihood(self._deviance))

    @property
    @attribute
    def aic(self) -> float:
        """Akaike's criterion. As in statsmodels, the residual variance is not counted."""
        return self._criterion("aic")

    @property
    @attribute
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self._criterion("bic")

    def _criterion(self, name: str) -> float:
        return float(self._model.information(name, self._deviance, self._rank, self.llf))

    @property
    @attribute
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row used, with its random effects, on the data's index."""
        return self._fitted(random=True)

    def _fitted(self, random: bool) -> pd.Series:
        if self._design.index is None:
            self._design.require_rows("fittedvalues")
        predictor = self._with_random(self._predictor()) if random else self._predictor()
        return pd.Series(
            self._design.response_at(predictor, self._design.rows.offset), self._design.index
        )

    @property
    @attribute
    def resid(self) -> pd.Series:
        """The residual of each row used, on the data's index."""
        self._design.require_rows("resid")
        predictor = self._with_random(self._predictor())
        return pd.Series(self._design.response_residuals(predictor), self._design.index)

    @known_options
    def predict(
        self,
        data: Any = None,
        *,
        exog: Any = None,
        random: bool = True,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.Series:
        """Predict the response, repeating the formula's transforms as they were fitted.

        Parameters
        ----------
        data : table, optional
            Rows with the predictors' columns. Without it, the fitted values are returned.
        exog : table, optional
            statsmodels' name for `data`.
        random : bool
            Add the predicted random effects. A unit that was not seen, or is missing, has none.
        offset, exposure : str, array or number, optional
            Those of the new rows. By default they are read from the columns that the model named.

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
        check_choice("random", random, (True, False))
        if data is not None and exog is not None:
            raise CasanovaError("exog= is another name for data. Give only one.")
        if (data := exog if data is None else data) is None:
            if offset is not None or exposure is not None:
                raise CasanovaError("offset= and exposure= belong to new rows. Give those as data.")
            return self._fitted(random)
        table = DataSource(data)
        table.require_rows("predict")
        values = self._linear(table, random, offset=offset, exposure=exposure)
        return pd.Series(self._design.family.inverse(values), table.index)

    def _linear(self, table: DataSource, random: bool, **given: Any) -> Floats:
        """Return the linear predictor of new rows, with their offset."""
        codes, numerics, complete = self._design.encode(table, range(len(self._design.variables)))
        values = np.full(len(complete), np.nan)
        if complete.any():
            values[complete] = self._values_at(codes, numerics)
        if random:
            values = self._with_random(values, table)
        return values + self._design.offsets.at(table, **given)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

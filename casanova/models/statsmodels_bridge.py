"""Hand a fit over to statsmodels, for its influence measures and its tables of predictions.

Importing statsmodels is slow, so models import this module only when a user asks for those.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.generalized_linear_model import GLM, PredictionResultsMean
from statsmodels.othermod.betareg import BetaModel
from statsmodels.regression.linear_model import OLS, WLS, PredictionResults

from casanova.arrays import Floats
from casanova.exceptions import CasanovaError, warn
from casanova.linear.glm.families import Family
from casanova.linear.glm.links import Link
from casanova.models.fitted import Fitted


class StatsmodelsBridge(ABC):
    """The counterpart in statsmodels of one fit."""

    def __init__(self, fit: Fitted) -> None:
        self.fit = fit

    @abstractmethod
    def refit(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return statsmodels' results for the response and the design matrix of the fit."""

    def refit_for_influence(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Like `refit`, in a form whose ``get_influence`` allows for any weights."""
        return self.refit(endog, exog)

    @abstractmethod
    def predictions(
        self, linear: pd.Series, variance: Floats, df: float, weights: Any, usual: Any
    ) -> Any:
        """Return statsmodels' table for linear predictors, given their variances and df.

        `weights` is the user's option for the rows. If it is None, they have the `usual` weights.
        """


class LeastSquaresBridge(StatsmodelsBridge):
    """Uses statsmodels' OLS, or its WLS if the rows have weights."""

    def _rows(self, endog: pd.Series, exog: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame, Floats]:
        """Subtract offsets and repeat rows by their frequencies, since OLS takes neither."""
        design = self.fit.design
        if design.offsets:
            endog = endog - design.rows.offset
        weights = np.array(design.individuals("to_statsmodels").rows.weight)
        row = design.repeated(np.arange(len(endog)))
        return endog.iloc[row], exog.iloc[row], weights

    def refit(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return the results of OLS or WLS."""
        endog, exog, weights = self._rows(endog, exog)
        return (WLS(endog, exog, weights) if self.fit.design.weighted else OLS(endog, exog)).fit()

    def refit_for_influence(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Fit OLS to each row times the root of its weight, since WLS has no influence measures."""
        endog, exog, weights = self._rows(endog, exog)
        return OLS(endog * np.sqrt(weights), exog.mul(np.sqrt(weights), axis=0)).fit()

    def predictions(
        self, linear: pd.Series, variance: Floats, df: float, weights: Any, usual: Any
    ) -> Any:
        """Return predictions with intervals for the mean, and for a new row of some weight."""
        weight = np.asarray(usual if weights is None else weights)
        if (
            weight.shape not in ((), linear.shape)
            or weight.dtype.kind not in "iuf"
            or not (weight > 0).all()
        ):
            raise CasanovaError("weights= must be a positive number, or one for each row.")
        error = np.broadcast_to(self.fit.scale / weight, linear.shape)
        return PredictionResults(linear.to_numpy(), variance, error, df, "t", linear.index)


class MeanPredictions(PredictionResultsMean):
    """Predicted means whose limits are in order and hold the mean, under every link.

    statsmodels' own class swaps the limits under a decreasing link, and under a square-root link
    it squares a negative limit.
    """

    def __init__(self, linear: PredictionResults, link: Link, rule: tuple[Any, ...]) -> None:
        z, self._link = linear.predicted_mean, link
        variance = linear.var_pred_mean * link.inverse_deriv(z) ** 2
        super().__init__(
            link.inverse(z), variance, linear.var_resid, *rule, linear, link.to_statsmodels()
        )

    def conf_int(self, method: str = "endpoint", alpha: float = 0.05, **options: Any) -> Floats:
        """Return the limits of each mean, as two columns."""
        if method != "endpoint":
            return np.asarray(super().conf_int(method, alpha, **options))
        limits = self.linpred.conf_int(alpha=alpha, obs=False).T
        return np.column_stack(self._link.interval(self.linpred.predicted_mean, *limits))


class GLMBridge(StatsmodelsBridge):
    """Uses statsmodels' GLM, or its BetaModel. `family` has any shape at its estimate."""

    def __init__(self, fit: Fitted, family: Family) -> None:
        super().__init__(fit)
        self.family = family

    def refit(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return the results of GLM, with the dispersion of the fit, or those of BetaModel."""
        start, predictor = None, self.fit.predictor[self.fit.design.cell_of_row]
        if np.isfinite(predictor).all():
            start = np.linalg.lstsq(exog.to_numpy(), predictor, rcond=None)[0]
        else:
            warn("statsmodels gives finite numbers for the estimates that are infinite in params.")
        refit = self._beta_model if self.family.to_statsmodels() is None else self._glm
        return refit(endog, exog, start)

    def _beta_model(self, endog: pd.Series, exog: pd.DataFrame, start: Any) -> Any:
        design = self.fit.design
        if design.weighted or design.offsets:
            raise CasanovaError(
                "statsmodels' BetaModel takes no weights and no offset. Use get_prediction() and "
                "plot_diagnostics() of these results."
            )
        row = design.repeated(np.arange(len(endog)))
        model = BetaModel(endog.iloc[row], exog.iloc[row], link=self.family.link.to_statsmodels())
        return model.fit(np.append(start, np.log(self.family.distribution.shape)), disp=False)

    def _glm(self, endog: pd.Series, exog: pd.DataFrame, start: Any) -> Any:
        fit, design, rows = self.fit, self.fit.design, self.fit.design.rows
        response, weight = endog, rows.weight / rows.count
        if (trials := rows.trials) is not None:
            weight = weight / trials
            failures = ((1 - endog) * trials).rename("failures")
            response = pd.concat([endog * trials, failures], axis=1)
        options = {"freq_weights": np.array(rows.count)} if design.frequencies else {}
        options |= {"var_weights": weight} if design.weighted else {}
        model = GLM(response, exog, self.family.to_statsmodels(), rows.offset, **options)
        # Its default solver can diverge where the columns are dependent.
        results = model.fit(
            start,
            scale=float(fit.scale),
            use_t=bool(np.isfinite(fit.df)) and not self.family.known_dispersion,
            tol=1e-10,
            wls_method="pinv",
        )
        # statsmodels stores a given scale as an array, which its own methods then fail on.
        model.scale = results._results.scale = float(fit.scale)
        return results

    def predictions(
        self, linear: pd.Series, variance: Floats, df: float, weights: Any, usual: Any
    ) -> Any:
        """Return predictions with intervals for the mean."""
        if weights is not None:
            raise CasanovaError("weights= is for the interval of a new normal row. Leave it out.")
        rule = (df, "norm" if np.isinf(df) else "t", linear.index)
        on_link = PredictionResults(linear.to_numpy(), variance, self.fit.scale, *rule)
        return MeanPredictions(on_link, self.family.link, rule)

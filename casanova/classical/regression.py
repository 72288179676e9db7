"""A classical fit as a regression, in the objects that statsmodels returns."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.data.frames import DataSource
from casanova.design.estimands.labels import why_not_estimable
from casanova.exceptions import CasanovaError, listing, warn
from casanova.inference.functions import explain_missing, t_ratio
from casanova.inference.scale import Scale
from casanova.linear.estimates import Estimates
from casanova.models.fitted import Fitted
from casanova.models.generalized_fitted import GLMFit

_CHUNK = 4_096


def unit_predictor(fit: Fitted) -> Floats:
    """Return the linear predictor of each unit, less the design's shift."""
    return fit.predictor[fit.design.cell_of_row]


def residuals(fit: Fitted) -> Floats:
    """Return what the fixed and random terms leave of each unit."""
    return fit.design.rows.y - (fit.ls.fitted + fit.random_part)[fit.design.cell_of_row]


def pearson(fit: Fitted) -> Floats:
    """Return the residuals, each divided by the standard deviation of its row's error."""
    units = fit.design.rows
    if isinstance(fit, GLMFit):
        return fit.family.residuals(units, unit_predictor(fit), "pearson")
    if not fit.deviance:
        raise CasanovaError("The model fits exactly, so there are no residuals to examine.")
    return residuals(fit) * np.sqrt(units.weight / units.count / fit.scale)


def covariance(labels: list[str], estimates: Estimates, root: Floats) -> pd.DataFrame:
    """Return ``root @ root.T``, missing for what cannot be estimated."""
    root = np.where(np.isfinite(estimates.value)[:, None], root, np.nan)
    return pd.DataFrame(root @ root.T, labels, labels)


def _hypotheses(
    fit: Fitted, labels: list[str], coefficients: Estimates, r_matrix: Any
) -> tuple[Estimates, Floats]:
    """Return the two sides of linear hypotheses about the coefficients."""
    from patsy import DesignInfo, PatsyError

    fit.require_error()
    try:
        constraint = DesignInfo(labels).linear_constraint(r_matrix)
    except (PatsyError, ValueError, TypeError) as error:
        raise CasanovaError(
            f"Cannot read the hypothesis: {getattr(error, 'message', error)}. Write it in the "
            f"{len(labels)} coefficients {listing(labels)}, or give a column for each."
        ) from None
    return coefficients.combine(constraint.coefs), constraint.constants[:, 0]


def t_test(fit: Fitted, labels: list[str], coefficients: Estimates, r_matrix: Any) -> Any:
    """Test linear hypotheses one at a time."""
    from statsmodels.stats.contrast import ContrastResults

    left, right = _hypotheses(fit, labels, coefficients, r_matrix)
    sd, df = fit.errors(left)
    explain_missing(fit, "hypotheses", left.value, sd)
    t = t_ratio(left.value - right, sd, fit.spread)
    t = fit.completed(t, left.value, replace(left, centred=left.centred - right).take)
    if np.isinf(fit.df):
        return ContrastResults(effect=left.value, statistic=t, sd=sd, distribution="norm")
    return ContrastResults(effect=left.value, t=t, sd=sd, df_denom=1.0 * df)


def f_test(fit: Fitted, labels: list[str], coefficients: Estimates, r_matrix: Any) -> Any:
    """Test linear hypotheses jointly."""
    from statsmodels.stats.contrast import ContrastResults

    left, right = _hypotheses(fit, labels, coefficients, r_matrix)
    if not left.estimable.all():
        raise CasanovaError(
            f"Hypothesis {np.argmin(left.estimable) + 1} cannot be estimated: "
            f"{why_not_estimable(fit.design)}. Leave it out."
        )
    test = fit.wald(replace(left, centred=left.centred - right))
    if test.df and np.isnan(test.df_denom):
        raise CasanovaError(f"These {test.df} hypotheses have no test: {fit.why_undefined}.")
    # scipy's F has no infinite df.
    return ContrastResults(
        F=test.statistic, df_num=test.df, df_denom=min(1e12, 1.0 * test.df_denom)
    )


def prediction(fit: Fitted, mean: pd.Series, data: Any, weights: Any) -> Any:
    """Give the linear predictors `mean`, of `data` or of the rows fitted, their variances."""
    from statsmodels.regression.linear_model import PredictionResults

    fit.require_error()
    ls, design, units = fit.ls, fit.design, fit.design.rows

    def variances(codes: Any, numerics: Floats) -> Floats:
        # Each row's standard error takes a dense row as wide as the model.
        parts = (slice(start, start + _CHUNK) for start in range(0, numerics.shape[1], _CHUNK))
        functions = (
            ls.basis.at_rows([c[part] for c in codes], numerics[:, part]) for part in parts
        )
        return np.concatenate(
            [np.zeros(0), *(fit.errors(ls.estimate(f))[0] ** 2 for f in functions)]
        )

    if data is None:
        cells, default = design.cells, units.weight / units.count
        own = (
            variances(cells.codes, cells.numerics)
            if fit.covariance or fit.link
            else fit.scale * ls.leverage()
        )
        variance = own[design.cell_of_row]
    else:
        codes, numerics, complete = design.encode(DataSource(data), range(len(design.variables)))
        variance, default = np.full(len(mean), np.nan), np.ones(len(mean))
        variance[complete] = variances(codes, numerics)
    if isinstance(fit, GLMFit):
        if weights is not None:
            raise CasanovaError("weights= is for the interval of a new normal row. Leave it out.")
        return _through_link(fit, mean, variance)
    weight = default if weights is None else np.asarray(weights)
    if (
        weight.shape not in ((), mean.shape)
        or weight.dtype.kind not in "iuf"
        or not (weight > 0).all()
    ):
        raise CasanovaError("weights= must be a positive number, or one for each row.")
    return PredictionResults(mean.to_numpy(), variance, fit.scale / weight, fit.df, "t", mean.index)


def _through_link(fit: GLMFit, linear: pd.Series, variance: Floats) -> Any:
    from statsmodels.genmod.generalized_linear_model import PredictionResultsMean
    from statsmodels.regression.linear_model import PredictionResults

    if Scale.of(fit, "response").falls(linear.to_numpy()):
        raise CasanovaError(
            f"statsmodels' prediction tables swap their limits under the {fit.family.link_name} "
            'link. Use predict(), or means(scale="response", at=).'
        )
    z, rule = linear.to_numpy(), (fit.df, "norm" if np.isinf(fit.df) else "t", linear.index)
    mean, on_link = fit.family.inverse(z), PredictionResults(z, variance, fit.scale, *rule)
    spread = variance * fit.family.slope(z, mean) ** 2
    return PredictionResultsMean(mean, spread, fit.scale, *rule, linpred=on_link, link=fit.link)


def _glm(fit: GLMFit, endog: pd.Series, exog: pd.DataFrame) -> Any:
    from statsmodels.genmod.generalized_linear_model import GLM

    units, response = fit.design.rows, endog
    weight = units.weight / units.count
    if (trials := units.trials) is not None:
        weight = weight / trials
        response = pd.concat([endog * trials, ((1 - endog) * trials).rename("failures")], axis=1)
    # statsmodels keeps the trials in the family object, so the fit's own must not be lent.
    family = replace(fit.family).statsmodels
    options = {"freq_weights": np.array(units.count)} if fit.design.frequencies else {}
    options |= {"var_weights": weight} if fit.design.weighted else {}
    model = GLM(response, exog, family, units.offset, **options)
    # Its default solver can diverge where the columns are dependent.
    return model.fit(
        scale=float(fit.scale), use_t=not fit.family.known_dispersion, tol=1e-10, wls_method="pinv"
    )


def to_statsmodels(fit: Fitted, model: Any, scaled: bool = False) -> Any:
    """Fit the design matrix of `model` in statsmodels.

    If `scaled`, each row is multiplied by the root of its weight: WLS has no influence measures.
    """
    from statsmodels.regression.linear_model import OLS, WLS

    design = fit.design
    exog = pd.DataFrame(model.exog, design.index, model.exog_names)
    endog = pd.Series(model.endog, design.index, name=model.endog_names)
    if exog.shape[1] > fit.ls.rank:
        warn(
            "statsmodels gives numbers for coefficients that cannot be estimated: "
            f"{why_not_estimable(design)}. Ignore those that are missing in params."
        )
    if isinstance(fit, GLMFit):
        if fit.sides.any():
            warn("statsmodels gives finite numbers for the estimates that are infinite in params.")
        return _glm(fit, endog, exog)
    # Its least squares takes neither offsets nor frequencies.
    if design.offsets:
        endog = endog - design.rows.offset
    individuals = design.individuals("to_statsmodels")
    if design.frequencies:
        row = design.repeated(np.arange(len(endog)))
        endog, exog = endog.iloc[row], exog.iloc[row]
    weights = np.array(individuals.rows.weight)
    if scaled:
        return OLS(endog * np.sqrt(weights), exog.mul(np.sqrt(weights), axis=0)).fit()
    return (WLS(endog, exog, weights) if design.weighted else OLS(endog, exog)).fit()

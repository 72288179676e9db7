"""A classical fit seen as a regression: tests of its coefficients, and its predictions.

The answers come in the objects that statsmodels returns, so that its users' code keeps working.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.data.frames import DataSource
from casanova.design.design import Design
from casanova.design.estimands.labels import why_not_estimable
from casanova.exceptions import CasanovaError, listing, warn
from casanova.inference.functions import explain_missing, t_ratio
from casanova.linear.estimates import Estimates
from casanova.models.fitted import Fitted
from casanova.models.model import Model

# The standard error of a prediction takes a dense row as wide as the model, so this many are
# held at once.
_CHUNK = 4_096
# These attributes need the dense design matrix, so statsmodels computes them.
FORWARDED = (
    *(f"HC{kind}_se" for kind in range(4)),
    "condition_number",
    "get_influence",
    "get_robustcov_results",
    "outlier_test",
)
# What to use in place of the attributes of statsmodels' results that these lack.
_ELSEWHERE = {
    "wald_test": "f_test()",
    "wald_test_terms": "anova_table(typ=3)",
    "t_test_pairwise": "pairwise()",
    "resid_response": "resid",
    "save": "pickle.dump",
    **{
        name: f"to_statsmodels().{name}"
        for name in ("null_deviance", "pearson_chi2", "resid_deviance")
    },
}


def row_predictor(fit: Fitted) -> Floats:
    """Return the fixed part of each row's linear predictor, less the design's shift."""
    return fit.predictor[fit.design.cell_of_row]


def covariance(labels: list[str], root: Floats, known: Floats) -> pd.DataFrame:
    """Return ``root @ root.T``, missing for each coefficient at which `known` is not finite."""
    root = np.where(np.isfinite(known)[:, None], root, np.nan)
    return pd.DataFrame(root @ root.T, labels, labels)


def _hypotheses(
    fit: Fitted, labels: list[str], coefficients: Estimates, r_matrix: Any
) -> tuple[Estimates, Floats]:
    """Read hypotheses ``R @ params = q``, and return their left and their right sides."""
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
    if np.isinf(df).all():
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
    # SciPy's F distribution does not take infinite df.
    return ContrastResults(
        F=test.statistic, df_num=test.df, df_denom=min(1e12, 1.0 * test.df_denom)
    )


def _prediction_errors(fit: Fitted, data: Any) -> Floats:
    """Return two rows: the standard error of each row's linear predictor, and its df."""
    ls, design = fit.ls, fit.design

    def errors(codes: Any, numerics: Floats) -> Floats:
        found = np.empty((2, numerics.shape[1]))
        for start in range(0, numerics.shape[1], _CHUNK):
            part = slice(start, start + _CHUNK)
            functions = ls.basis.at_rows([code[part] for code in codes], numerics[:, part])
            found[0, part], found[1, part] = fit.errors(ls.estimate(functions))
        return found

    if data is not None:
        codes, numerics, complete = design.encode(DataSource(data), range(len(design.variables)))
        found = np.full((2, len(complete)), np.nan)
        found[:, complete] = errors(codes, numerics)
        return found
    if fit.covariance is None and np.isfinite(fit.predictor).all():
        se = np.sqrt(fit.scale * ls.leverage())[design.cell_of_row]
        return np.array([se, np.full(len(se), fit.df)])
    return errors(design.cells.codes, design.cells.numerics)[:, design.cell_of_row]


def predictions(model: Model, fit: Fitted, linear: pd.Series, data: Any, weights: Any) -> Any:
    """Return statsmodels' predictions, given the linear predictor of `data` or the fitted rows."""
    bridge = model.in_statsmodels("get_prediction")
    rows, (se, each_df) = fit.design.rows, _prediction_errors(fit, data)
    # Every model that statsmodels can take has the same df for all its predictions.
    df = next(iter(each_df[~np.isnan(each_df)]), fit.df)
    usual = rows.weight / rows.count if data is None else np.ones(len(linear))
    return bridge.predictions(linear, se**2, df, weights, usual)


def endog_and_exog(fit: Fitted, source: Any) -> tuple[pd.Series, pd.DataFrame]:
    """Return the labelled response and design matrix of the `ANOVA` that is the fit's `source`."""
    design = fit.design
    exog = pd.DataFrame(source.exog, design.index, source.exog_names)
    if exog.shape[1] > fit.ls.rank:
        warn(
            "statsmodels gives numbers for coefficients that cannot be estimated: "
            f"{why_not_estimable(design)}. Ignore those that are missing in params."
        )
    return pd.Series(source.endog, design.index, name=source.endog_names), exog


def forwarded(model: Model, source: Any, name: str) -> Any:
    """Return one of the attributes in `FORWARDED`, from statsmodels' fit of the same model."""
    if name != "get_influence":
        model.require_least_squares(name)
    bridge = model.in_statsmodels(name)
    model.design.require_rows(name)
    influence = name in ("get_influence", "outlier_test")
    refit = bridge.refit_for_influence if influence else bridge.refit
    return getattr(refit(*endog_and_exog(model.fitted, source)), name)


def hint_for(design: Design, name: str) -> str:
    """Say what to use in place of one of statsmodels' attributes; "" if `name` is not one."""
    if name == "resid_response" and design.rows.trials is not None:
        return ". Use resid times the trials, since resid is in shares."
    return f". Use {_ELSEWHERE[name]}." if name in _ELSEWHERE else ""

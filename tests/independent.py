"""Cell means of the kinds of model in `model_kinds`, computed without casanova's algebra."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from statsmodels.othermod.betareg import BetaModel


def cell_columns(data):
    """Return an indicator column for each cell of a and b."""
    return pd.get_dummies(data["a"] + data["b"]).to_numpy(float)


def _same(data, *columns):
    codes = data.groupby(list(columns)).ngroup().to_numpy()
    return (codes[:, None] == codes).astype(float)


def _gaps(data, column):
    return abs(np.subtract.outer(*[data[column].to_numpy()] * 2))


def covariance_of_rows(results, kind, data):
    """Build the rows-by-rows covariance from the variances and correlations that a fit reports."""
    variances, correlations = results.variance_components, results.correlations
    column = "day" if "Residual (day = 0)" in variances else kind.options.get("variance")
    names = [f"Residual ({column} = {v})" for v in data[column]] if column else ["Residual"]
    sd = np.sqrt(variances[names].to_numpy() * np.ones(len(data)))
    if "weights" in kind.options:
        sd = sd / np.sqrt(data["w"].to_numpy())
    if "ar1(day)" in correlations:
        within = _same(data, "plot") * correlations["ar1(day)"] ** _gaps(data, "day")
    elif "ar1(row)" in correlations:
        within = np.prod([correlations[f"ar1({c})"] ** _gaps(data, c) for c in ("row", "col")], 0)
    elif column == "day":
        pairs = [
            [f"day = {min(i, j)}, day = {max(i, j)}" for i in data["day"]] for j in data["day"]
        ]
        within = _same(data, "plot") * [[correlations.get(p, 1) for p in row] for row in pairs]
    else:
        within = np.eye(len(data))
    x = data["x"].to_numpy()
    block, slope = variances.get("block", 0), variances.get("x | block", 0)
    between = correlations.get("Intercept, x | block", 0) * np.sqrt(block * slope)
    return (
        np.outer(sd, sd) * within
        + variances.get("Nugget", 0) * np.eye(len(data))
        + variances.get("block:a", 0) * _same(data, "block", "a")
        + _same(data, "block") * (block + between * np.add.outer(x, x) + slope * np.outer(x, x))
    )


def generalized_model(results, kind, data, columns):
    """Return statsmodels' model, with the negative binomial's shape at casanova's estimate."""
    name, trials = kind.family.name.removeprefix("quasi"), kind.options.get("trials", 1)
    if name == "negativebinomial":
        family = sm.families.NegativeBinomial(alpha=1 / results._model.family.shape)
    elif name == "gamma":
        family = sm.families.Gamma(sm.families.links.Log())
    else:
        family = sm.families.Poisson() if name == "poisson" else sm.families.Binomial()
    return sm.GLM(
        data[kind.response].to_numpy() / trials,
        np.asarray(columns, float),
        family,
        exposure=data["area"].to_numpy() if "exposure" in kind.options else None,
        var_weights=np.full(len(data), trials),
    )


def cell_means(results, kind, data):
    """Return the cell means and their covariance, from statsmodels or by dense algebra."""
    options, name = kind.options, kind.family.name
    if "freq_weights" in options:
        data = data.loc[data.index.repeat(data["w"])]
    columns, y = cell_columns(data), eval(kind.response, {"np": np}, dict(data.items())).to_numpy()
    if kind.structured:
        precision = np.linalg.inv(covariance_of_rows(results, kind, data))
        covariance = np.linalg.inv(columns.T @ precision @ columns)
        return covariance @ columns.T @ precision @ y, covariance
    settings = dict(kind.settings)
    if "cov_kwds" in settings:
        settings["cov_kwds"] = {"groups": pd.factorize(data["block"])[0]}
    if name == "gaussian":
        weights = data["w"] if "weights" in options else 1.0
        y = y - data["base"].to_numpy() * ("offset" in options)
        fit = sm.WLS(y, columns, weights).fit(**settings)
    elif name == "beta":
        model = BetaModel(y, columns)
        fit = model.fit(model.fit(disp=False).params, method="newton", disp=False)
    else:
        model = generalized_model(results, kind, data, columns)
        fit = model.fit(scale="X2" if name.startswith("quasi") else None, **settings)
        if settings.get("cov_type") == "HC3":  # statsmodels' GLM gives HC0 under this name.
            score = model.score_obs(fit.params) / (1 - fit.get_hat_matrix_diag())[:, None]
            bread = np.linalg.inv(-model.hessian(fit.params))
            return fit.params, bread @ score.T @ score @ bread
    size = columns.shape[1]
    return fit.params[:size], fit.cov_params()[:size, :size]


def scores(results, kind, data):
    """Return each row's derivative of the log likelihood by its linear predictor."""
    y, mean = data[kind.response], results.predict(data)
    shape = results._model.family.shape
    match kind.family.name:
        case "poisson":
            return y - mean
        case "binomial":
            return y - kind.options["trials"] * mean
        case "negativebinomial":
            return (y - mean) / (1 + mean / shape)
        case "gamma":
            return shape * (y / mean - 1)
    expected = special.digamma(mean * shape) - special.digamma((1 - mean) * shape)
    return shape * mean * (1 - mean) * (special.logit(y) - expected)

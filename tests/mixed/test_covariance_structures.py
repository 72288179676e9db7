"""Every covariance structure against the textbook formulas, in every arrangement of the algebra."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.stats.oneway import anova_oneway
from statsmodels.tools.numdiff import approx_fprime

import casanova
from casanova import CasanovaError
from casanova.linear.mixed.blocked import layout, likelihood
from casanova.linear.mixed.correlated import system
from tests.mixed.dense import STRUCTURES, Dense, repeated, same, simulated

LINEAR = [name for name in STRUCTURES if "ar1" not in STRUCTURES[name][2].get("correlation", "")]


@pytest.fixture(params=["chosen", "blocks", "border"])
def arrangement(request, monkeypatch):
    """Force the random terms into the blocks, or as many as can go there into the border."""

    def border(columns, fixed):
        first, *others = (part.shape[1] for part in columns)
        return [np.arange(first), *(np.full(units, -1) for units in others)]

    if request.param == "blocks":
        monkeypatch.setattr(layout, "FEW", 0)
        monkeypatch.setattr(system, "_plan", lambda structure, *_: structure.random.sets)
    if request.param == "border":
        monkeypatch.setattr(layout, "_split", border)
        monkeypatch.setattr(system, "_plan", lambda *_: [])


def fitted(name, df_method=None, weighted=True):
    formula, data, options = simulated(name, weighted=weighted)
    results = casanova.anova(formula, data, **options).fit(df_method=df_method)
    return data, results, Dense(name, data, results)


@functools.cache
def observed_information(name):
    """Differentiate the dense likelihood once, since every arrangement has the same peak."""
    return fitted(name)[2].observed()


@pytest.mark.parametrize("name", STRUCTURES)
def test_estimates_and_satterthwaite_df(name, arrangement):
    _, results, dense = fitted(name)
    information, means = observed_information(name), results.means("a")
    gradient = approx_fprime(dense.parameters, dense.loss, centered=True)
    assert np.linalg.eigvalsh(information)[0] > 0
    assert gradient @ np.linalg.solve(information, gradient) < 1e-8
    assert_allclose(means["mean"], dense.means, rtol=1e-9)
    assert_allclose(means["se"], np.sqrt(np.diag(dense.cov)), rtol=1e-8)
    assert_allclose(means["df"], dense.df(information), rtol=2e-3)


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("name", LINEAR)
def test_kenward_roger(name, weighted):
    _, results, dense = fitted(name, "kenward-roger", weighted)
    (cov, df), means = dense.kenward_roger(), results.means("a")
    assert_allclose(means["se"], np.sqrt(np.diag(cov)), rtol=1e-4)
    assert_allclose(means["df"], df, rtol=1e-3)


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_penalized_fit_minimises_the_generalized_sum_of_squares(name, arrangement):
    formula, data, options = simulated(name)
    results = casanova.penalized_anova(formula, data, **options).fit("posterior")
    dense = Dense(name, data, results)
    member = np.array([data["a"].isin(group) for group in results.groups["a"]], float)
    means = np.linalg.solve(member @ dense.inverse @ member.T, member @ dense.inverse @ dense.y)
    assert_allclose(results.predict(random=False), means @ member, rtol=1e-8)
    left = dense.inverse @ (dense.y - means @ member)
    if "(1 | rater)" in formula:
        expected = results.variance_components["rater"] * np.bincount(data["rater"], left)
        assert_allclose(results.random_effects["rater"], expected, atol=1e-8)


@pytest.mark.parametrize("name", ["factor slopes", "variances with a nested intercept", "fields"])
def test_the_log_likelihood_is_the_maximum(name):
    _, results, dense = fitted(name, weighted=False)
    best = optimize.minimize(dense.loss, dense.parameters, (False,), "Nelder-Mead", tol=1e-4)
    assert results.llf == pytest.approx(-best.fun, abs=1e-5)
    count = 3 + len(dense.parameters) - 1
    assert results.bic == pytest.approx(count * np.log(results.nobs) - 2 * results.llf)


@pytest.mark.parametrize("name", ["slopes crossed with intercepts", "variances with slopes"])
def test_slopes_are_predicted_and_used_for_new_rows(name):
    data, results, dense = fitted(name)
    z, left = np.column_stack([np.ones(len(data)), data["t"]]), dense.p @ dense.y
    totals = pd.DataFrame(z * left[:, None]).groupby(data["id"].to_numpy()).sum()
    effects = totals.to_numpy() @ dense.parameters[[[0, 1], [1, 2]]]
    assert list(results.random_effects["id"]) == ["Intercept", "t"]
    assert_allclose(results.random_effects["id"], effects, atol=1e-8)
    new = pd.DataFrame({"a": "p", "id": [0, 99], "t": 10, "rater": 99})
    assert_allclose(results.predict(new), dense.means[0] + [effects[0] @ [1, 10], 0])


def test_errors_of_prediction_allow_for_the_fixed_effects():
    data, results, dense = fitted("fields")
    z, variance = pd.get_dummies(data["entry"]).to_numpy(float), dense.parameters[0]
    found = results._model.residuals.predicted_effects(0)
    errors = variance * np.eye(z.shape[1]) - variance**2 * z.T @ dense.p @ z
    assert_allclose(found.values, variance * z.T @ dense.p @ dense.y, atol=1e-9)
    assert_allclose(found.covariance, errors, atol=1e-9)


@pytest.mark.parametrize("name", ["ar1 with variances", "fields with a nugget", "fields"])
def test_diagnostics_whiten_in_the_order_of_the_positions(name):
    data, results, dense = fitted(name)
    parameters = dense.parameters * [name != "fields", *[1] * (len(dense.parameters) - 1)]
    by = [column for column in ("site", "row", "col", "id", "t") if column in data]
    order = np.lexsort([data[column] for column in by[::-1]])
    lower = np.linalg.cholesky(dense.covariance(parameters)[np.ix_(order, order)])
    found = results._model.residuals.diagnostics(results._predictor()).residuals[order]
    assert_allclose(found, np.linalg.solve(lower, results.resid.to_numpy()[order]), atol=1e-8)


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_bootstrap_draws_with_the_fitted_covariance(name):
    data, results, dense = fitted(name)
    draw = pickle.loads(pickle.dumps(results._model.sampling.resampler(np.zeros(len(data)), 3)))
    rng = np.random.default_rng(0)
    lower = np.linalg.cholesky(dense.covariance(dense.parameters))
    white = np.linalg.solve(lower, np.transpose([draw(rng).y for _ in range(100)]))
    # Whitened draws are standard normal in every direction: along the largest variances too.
    assert white.var() == pytest.approx(1, abs=0.05)
    largest = np.linalg.svd(lower)[2][:5]
    assert (largest @ white).var() == pytest.approx(1, abs=0.25)


def test_simulating_takes_standard_deviations():
    formula, data, options = simulated("variances with a nested intercept", weighted=False)
    sampling = casanova.anova(formula, data, **options).fit()._model.sampling
    names = ["id:b", "Residual (a = p)", "Residual (a = q)", "Residual (a = r)"]
    assert sampling.sd_names() == names
    rng, sd = np.random.default_rng(0), np.array([3, 0.5, 2, 4])
    draws = pd.DataFrame([sampling.draw(np.zeros(len(data)), sd, rng).y for _ in range(400)])
    assert_allclose(draws.var().groupby(data["a"].to_numpy()).mean(), 9 + sd[1:] ** 2, rtol=0.06)


def test_one_way_tests_are_welchs():
    data = simulated("variances", weighted=False)[1]
    results = casanova.anova("y ~ a", data, variance="a").fit()
    welch, row = anova_oneway(data["y"], data["a"]), results.anova_table().loc["a"]
    assert_allclose(row[["F", "df_denom", "PR(>F)"]], [welch[0], welch.df_denom, welch[1]], 1e-5)
    pair = stats.ttest_ind(*(data["y"][data["a"] == level] for level in "pq"), equal_var=False)
    assert results.pairwise("a", adjust="none")["df"].iloc[0] == pytest.approx(pair.df, 1e-6)


@pytest.mark.parametrize("df_method", ["satterthwaite", "kenward-roger"])
def test_many_fixed_levels_at_few_random_sites(df_method, monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": np.arange(300) % 60, "u": np.arange(300) // 60})
    data = data.assign(y=rng.standard_normal(300) + data["u"]).sample(250, random_state=0)

    def answers():
        results = casanova.anova("y ~ C(a) + (1 | u)", data).fit(df_method=df_method)
        tables = results.anova_table(), results.means("a"), results.pairwise("a", adjust="none")
        return results._model.reml.subspace, [table.select_dtypes(float) for table in tables]

    subspace, reduced = answers()
    monkeypatch.setattr(likelihood, "MANY_FIXED", 1000)
    assert subspace.shape == (60, 5)
    for found, expected in zip(reduced, answers()[1], strict=True):
        assert_allclose(found, expected, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize("ratio", [1e4, 1e8])
def test_large_variances_keep_their_digits(ratio, arrangement):
    rng = np.random.default_rng(0)
    block, plot = np.arange(120) // 20, np.arange(120) // 4
    effects = 3 * rng.standard_normal(6)[block] + rng.standard_normal(30)[plot]
    y = rng.standard_normal(120) + np.sqrt(ratio) * effects
    results = casanova.anova("y ~ (1 | p) + (1 | b)", {"y": y, "b": block, "p": plot}).fit()
    table = y.reshape(6, 5, 4)
    squares = [
        20 * table.mean(axis=(1, 2)).var(ddof=1),
        4 * table.mean(axis=2).var(axis=1, ddof=1).mean(),
        table.var(axis=2, ddof=1).mean(),
    ]
    found = results.variance_components[["b", "p", "Residual"]]
    assert_allclose(found, -np.diff([*squares, 0]) / [20, 4, 1], rtol=1e-4)


def test_a_correlation_of_one_is_the_maximum_and_is_said():
    data, rng = repeated(0), np.random.default_rng(1)
    data["y"] = rng.standard_normal(24)[data["id"]] * (1 + data["t"]) + rng.standard_normal(
        len(data)
    )
    results = casanova.anova("y ~ a + (1 + t | id)", data).fit()
    assert results.correlations.tolist() == pytest.approx([1])
    assert "have a correlation of 1." in results.doubts["singular_covariance"]
    dense = Dense("factor slopes", data.assign(w=1.0), results)

    def covariance(p):
        z = p[0] + p[1] * data["t"].to_numpy()
        return same(data, "id") * np.outer(z, z) + p[2] ** 2 * np.eye(len(data))

    dense.covariance, dense.parameters = covariance, np.sqrt(results.variance_components.to_numpy())
    dense.cov = dense.cov_at(dense.parameters)
    assert np.abs(approx_fprime(dense.parameters, dense.loss, centered=True)).max() < 1e-3
    assert_allclose(results.means("a")["df"], dense.df(dense.observed()), rtol=2e-3)


@pytest.mark.parametrize("factor", [7, 0.1, 1000])
def test_the_units_of_time_change_only_the_correlation(factor):
    formula, data, options = simulated("ar1 with variances")
    one, other = (
        casanova.anova(formula, data.assign(t=data["t"] * k), **options).fit() for k in (1, factor)
    )
    assert_allclose(other.correlations**factor, one.correlations, rtol=1e-6)
    assert_allclose(other.anova_table(), one.anova_table(), rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "rows", "options", "message"),
    [
        ("y ~ a + (1 | id)", "t < 2", {"correlation": "ar1(t | id)"}, "random term 'id' from"),
        ("y ~ a + (1 | id)", "t < 2 or id == 0", {"variance": "t"}, "one row"),
        ("y ~ C(id) + (1 + t | id)", "t < 9", {}, "from the fixed terms"),
        ("y ~ C(id) + C(t)", "t < 2", {"variance": "t"}, "support: variance='t'"),
        ("y ~ C(id) * C(t == 4)", "t < 9", {"variance": "t"}, "'t = 4', with too few rows"),
        ("y ~ a * C(t)", "id < 6", {"correlation": "unstructured(t | id)"}, "data can support"),
    ],
)
def test_what_the_data_cannot_estimate_is_refused(formula, rows, options, message):
    data = simulated("variances")[1].query(rows)
    with pytest.raises(CasanovaError, match=message):
        casanova.anova(formula, data, **options).fit()


def test_models_that_are_too_large_are_refused():
    rng = np.random.default_rng(0)
    units = rng.integers(6000, size=(2, 30_000))
    data = {"y": rng.standard_normal(30_000), "u": units[0], "v": units[1]}
    with pytest.raises(CasanovaError, match="too large"):
        casanova.anova("y ~ (1 | u) + (1 | v)", data).fit()
    data |= {"row": np.arange(30_000) // 100, "col": np.arange(30_000) % 100}
    with pytest.raises(CasanovaError, match="too large"):
        casanova.anova("y ~ 1", data, correlation="ar1(row):ar1(col)", nugget=True).fit()

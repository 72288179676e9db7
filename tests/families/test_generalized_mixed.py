"""Families with random terms, against glmmTMB and against what must not matter."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.genmod import families as sm

import casanova
from casanova import CasanovaError, CasanovaWarning
from casanova.linear.glm.laplace import Laplace
from tests.design.engines import convert
from tests.helpers import HERE, assert_close, quiet

DATA = pd.read_csv(HERE / "data" / "split_counts.csv")
ANSWERS = json.loads((HERE / "reference" / "generalized_mixed" / "glmmtmb.json").read_text())
BINOMIAL, AREA = {"family": "binomial", "trials": "n"}, {"exposure": "area"}
MODELS = {
    "poisson": ("count ~ a * b + (1 | block / a)", {"family": "poisson", **AREA}),
    "per_row": ("count ~ a + b + (1 | block) + (1 | plot)", {"family": "poisson"}),
    "negativebinomial": ("count ~ a + x + (1 | block / a)", {"family": "negativebinomial", **AREA}),
    "slopes": ("hits ~ a + x + (1 + x | block)", BINOMIAL),
    "cloglog": (
        "hits ~ a + x + (1 + x || block)",
        BINOMIAL | {"family": sm.Binomial(sm.links.CLogLog())},
    ),
    "gamma": ("amount ~ a + b + x + (1 + x | block) + (1 | block:a)", {"family": "gamma"}),
    "beta": ("share ~ a + b + (1 | block)", {"family": "beta"}),
}


def fit(name, data=DATA, **settings):
    formula, options = MODELS[name]
    return casanova.anova(formula, data, **options).fit(**settings)


@pytest.mark.parametrize("name", MODELS)
def test_both_methods_agree_with_glmmtmb(name):
    answer, usual, default = ANSWERS[name], fit(name, df_method="asymptotic"), fit(name)
    table = usual.anova_table()
    assert list(table) == ["df", "chi2", "PR(>Chi)"]
    assert_close(table["chi2"], answer["chi2"], 2e-3)
    assert_close(
        [usual.llf, default.llf, default.aic], [answer[k] for k in ("llf", "llf", "aic")], 1e-7
    )
    assert_close(usual.variance_components, answer["variances"], 1e-3)
    assert_close([usual.params, usual.bse], [answer["params"], answer["bse"]], 1e-3, 1e-4)
    assert_close(usual.fittedvalues[:6], answer["fitted"], 1e-3)
    assert_close(usual.predict(DATA), usual.fittedvalues)
    assert_close(default.variance_components, answer["reml_variances"], 1e-3)
    assert_close(default.params, answer["reml_params"], 1e-3, 1e-4)
    assert list(default.anova_table()) == ["df", "df_denom", "F", "PR(>F)"]


@pytest.mark.parametrize("restricted", [False, True])
def test_the_gradient_is_exact_with_a_border_and_slopes(restricted):
    rng = np.random.default_rng(0)
    subject, item = np.indices((40, 5)).reshape(2, -1)
    data = pd.DataFrame(
        {"s": subject, "i": item, "x": rng.normal(size=200), "y": rng.beta(2, 5, 200)}
    )
    formula = "y ~ x + (1 + x | s) + (1 + x | i)"
    problem = (
        casanova.anova(formula, data, family="beta")
        .fit()
        ._model.conditional.laplace._maximize(restricted)[0]
        .problem
    )
    assert 0 < problem.joint.layout.inner < problem.joint.layout.size
    point = Laplace(problem, problem.start(np.array([0.3, 0.1, 0.2, 0.2, -0.05, 0.1])))
    steps = 1e-5 * np.eye(len(point.parameters))
    rises = [
        point.at(point.parameters + h).deviance - point.at(point.parameters - h).deviance
        for h in steps
    ]
    assert_close(point.gradient, np.array(rises) / 2e-5, 1e-5, 1e-4)


def split_plot(effects=(0, 0, 0, 0), seed=0, sd=0.4, size=2.0):
    rng = np.random.default_rng(seed)
    block, a, b = np.indices((4, 4, 3)).reshape(3, -1)
    error = sd * (rng.standard_normal(4)[block] + rng.standard_normal((4, 4))[block, a])
    mean = np.exp(size + np.array(effects)[a] + error)
    labels = {"a": np.array(list("pqrs"))[a], "b": np.array(list("uvw"))[b], "block": block}
    return pd.DataFrame(labels | {"y": rng.poisson(mean), "amount": rng.gamma(20, mean / 20)})


SPLIT = "y ~ a + b + (1 | block / a)"


def test_a_balanced_split_plot_has_the_df_of_its_design():
    results = casanova.anova(SPLIT.replace("y", "amount"), split_plot(), family="gamma").fit()
    assert_close(results.anova_table()["df_denom"], [9, 30], 1e-6)
    assert_close(results.pairwise("a")["df"], [9] * 6, 1e-6)
    assert "typical unit" in " ".join(str(results.means("a", scale="response")).split())
    assert str(pickle.loads(pickle.dumps(results)).summary()) == str(results.summary())


def test_a_variance_of_zero_is_named_and_keeps_the_df_of_the_design():
    data = split_plot().assign(y=[19, 20, 21] * 16)
    results = casanova.anova(SPLIT, data, family="poisson").fit()
    assert results.variance_components.tolist() == [0, 0]
    assert_close(results.anova_table().loc["a", "df_denom"], 9, 1e-6)
    assert "estimated as zero" in " ".join(str(results.summary()).split())


def test_totals_rows_frequencies_and_engines_are_the_same_data():
    formula = "hits ~ a + b + (1 | block / a)"
    totals = casanova.anova(formula, DATA, **BINOMIAL).fit()
    tallies = pd.concat(
        [DATA.assign(f=DATA["hits"], hits=1), DATA.assign(f=DATA["n"] - DATA["hits"], hits=0)],
        ignore_index=True,
    )
    rows = tallies.loc[tallies.index.repeat(tallies["f"])].sample(frac=1, random_state=0)
    for data, options in [
        (rows, {"family": "binomial"}),
        (tallies, {"family": "binomial", "freq_weights": "f"}),
        (convert("lazy polars", DATA), BINOMIAL),
    ]:
        results = casanova.anova(formula, data, **options).fit()
        assert_close(results.anova_table(), totals.anova_table(), 1e-5)
        assert_close(results.variance_components, totals.variance_components, 1e-5)


@pytest.mark.parametrize("link", [sm.links.Log(), sm.links.InversePower()])
def test_units_and_engines_do_not_matter_to_a_gamma_model(link):
    data, formula = split_plot(sd=0.15), SPLIT.replace("y", "amount")
    one, other = (
        casanova.anova(formula, table, family=sm.Gamma(link)).fit()
        for table in (data, convert("lazy polars", data.assign(amount=data["amount"] * 1e6)))
    )
    assert_close(other.anova_table(), one.anova_table(), 1e-4)
    assert_close(other.llf, one.llf - 48 * np.log(1e6))


def test_nested_models_compare_by_maximum_likelihood():
    large = casanova.anova("amount ~ a + b + (1 | block)", DATA, family="gamma").fit()
    small = casanova.anova("amount ~ b + (1 | block)", DATA, family="gamma").fit()
    assert_close(large.compare_lr_test(small)[::2], [2 * (large.llf - small.llf), 2])
    assert_close(large.compare_f_test(small)[1], large.anova_table().loc["a", "PR(>F)"])
    plain = casanova.anova("amount ~ a + b", DATA, family="gamma").fit()
    ratio = DATA["amount"] / plain.fittedvalues
    shape = np.linspace(0.5, 4, 3501)[:, None]
    best = (
        (stats.gamma.logpdf(ratio, shape, scale=1 / shape) - np.log(plain.fittedvalues.to_numpy()))
        .sum(axis=1)
        .max()
    )
    assert_close(large.compare_lr_test(plain)[::2], [2 * (large.llf - best), 1], 1e-6)


@pytest.mark.parametrize("method", [None, "asymptotic"])
@pytest.mark.parametrize("family", ["poisson", "negativebinomial"])
def test_a_level_of_zeros_is_named_and_spoils_no_other(family, method):
    data = split_plot((-50, 0, 0, 1.5), seed=2, sd=0.25)
    with pytest.warns(CasanovaWarning, match="only zeros at a = p"):
        results = casanova.anova(SPLIT, data, family=family).fit(df_method=method)
    rest = casanova.anova(SPLIT, data.query("a != 'p'"), family=family).fit(df_method=method)
    with quiet():
        columns = ["diff", "se", "df"]
        assert_close(results.pairwise("a")[columns][3:], rest.pairwise("a")[columns], 1e-3)
        assert results.letters("a").tolist() == ["a", "b", "b", "c"]
        assert results.means("a", scale="response")["mean"].iloc[0] == 0
        assert (results.anova_table(3).iloc[0, -1] < 1e-3) & (
            results.anova_table().iloc[0, -1] < 1e-3
        )
        assert (results.fittedvalues[data["a"] == "p"] == 0).all()
        smaller = casanova.anova("y ~ b + (1 | block / a)", data, family=family).fit()
        assert_close(results.compare_f_test(smaller)[1], results.anova_table().iloc[0, -1], 1e-3)


@pytest.mark.parametrize("criterion", ["posterior", "bic"])
@pytest.mark.parametrize("lowest", [-50, -1.6])
def test_whole_plots_are_grouped_against_their_own_error(lowest, criterion):
    data = split_plot((lowest, 0, 0, 1.5), seed=2, sd=0.25)
    with quiet():
        results = casanova.penalized_anova(SPLIT, data, family="poisson").fit(criterion)
    assert results.converged
    assert results.groups["a"] == [["p"], ["q", "r"], ["s"]]
    assert np.abs(results.effects["a"]).max() < 6


def test_the_penalized_fit_minimises_the_penalized_deviance():
    import cvxpy as cp

    data = split_plot((0, 0.1, 0.8, 1.5), seed=1)
    model = casanova.penalized_anova(
        "y ~ a + (1 | block:a)", data, family="poisson", adaptive=False
    )
    results = model.fit(lam=1.0)
    level, plot = pd.factorize(data["a"])[0], data.groupby(["block", "a"]).ngroup().to_numpy()
    mean, effect = cp.Variable(4), cp.Variable(16)
    eta = mean[level] + effect[plot]
    loss = cp.sum(cp.exp(eta)) - data["y"].to_numpy() @ eta
    loss += cp.sum_squares(effect) / (2 * results.variance_components.iloc[0])
    loss += sum(cp.abs(mean[i] - mean[j]) for i in range(4) for j in range(i)) * np.sqrt(24) / 5
    cp.Problem(cp.Minimize(loss)).solve(solver="CLARABEL")
    assert_close(results.fittedvalues, np.exp(eta.value), 1e-3)


def test_doubts_about_overdispersion_and_few_trials():
    remaining = casanova.anova("count ~ a + b + (1 | block)", DATA, family="poisson").fit()
    assert "one level for each row" in remaining.doubts["overdispersion"]
    assert "overdispersion" not in fit("per_row").doubts
    binary = DATA.assign(y=DATA["hits"] > DATA["n"] / 2)
    for term, doubtful in (("block:a", True), ("block", False)):
        results = casanova.anova(f"y ~ b + (1 | {term})", binary, family="binomial").fit()
        assert ("few_trials_per_unit" in results.doubts) == doubtful


def test_quantile_residuals_are_standard_normal_with_one_effect_for_each_row():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"a": ["p", "q"] * 500, "y": rng.poisson(np.exp(rng.normal(1.5, 0.5, 1000)))}
    )
    results = casanova.anova(
        "y ~ a + (1 | plot)", data.assign(plot=data.index), family="poisson"
    ).fit()
    residuals = results._model.residuals.diagnostics(results._predictor()).residuals
    assert stats.kstest(residuals, "norm").pvalue > 0.01


@pytest.mark.parametrize(
    ("formula", "options", "settings", "message"),
    [
        (
            "count ~ block + (1 | block)",
            {"family": "poisson"},
            {},
            "cannot separate the random term",
        ),
        ("count ~ a + (1 | block)", {"family": "quasipoisson"}, {}, "negativebinomial"),
        ("amount ~ a + (1 | plot)", {"family": "gamma"}, {}, "one row for each"),
        (
            SPLIT.replace("y", "count"),
            {"family": "poisson"},
            {"df_method": "kenward-roger"},
            "asymptotic",
        ),
    ],
)
def test_refusals(formula, options, settings, message):
    with pytest.raises(CasanovaError, match=message):
        casanova.anova(formula, DATA, **options).fit(**settings)

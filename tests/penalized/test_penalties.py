"""The variants of the penalty, and designs that need care."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.multitest import multipletests

import casanova
from casanova import CasanovaError, CasanovaWarning
from tests.helpers import assert_close, codes, factorial, load, partitions, quiet
from tests.oracle import Oracle


def table(means, replicates=4, sd=0.1, seed=0):
    means = np.asarray(means, float)
    data = factorial(means.shape, replicates)
    noise = np.random.default_rng(seed).normal(0, sd, len(data))
    return data.assign(y=np.repeat(means.ravel(), replicates) + noise)


def sizes(results, factor):
    return [len(group) for group in results.groups[factor]]


def test_gash_keeps_apart_levels_whose_means_are_equal_but_whose_profiles_cross():
    data = table([[0, 4], [4, 0], [4, 0]], seed=2)
    results = casanova.penalized_anova("y ~ a * b", data).fit("pbic")
    assert partitions(results)["a"] == {frozenset(["a00"]), frozenset(["a01", "a02"])}
    assert results.letters("a")["tukey"].nunique() == 1


def test_the_interaction_penalty_leaves_main_effects_whole():
    data = table(np.add.outer([0, 0, 3], [0, 0, 1]), seed=1)
    results = casanova.penalized_anova("y ~ a * b", data, penalty="interaction").fit(t=0)
    assert_close(results.fittedvalues, smf.ols("y ~ a + b", data).fit().fittedvalues, 0, 1e-9)
    assert results.interactions.empty
    assert (sizes(results, "a"), results.df_model) == ([1, 1, 1], 4)


@pytest.mark.parametrize(("t", "t2"), [(2.0, 0.5), (1.0, 50.0), (50.0, 3.0), (3.0, 0.0)])
def test_two_bounds(t, t2):
    data, options = (
        table([[0, 1, 1], [2, 5, 3], [0, 1, 0]], 2, 1),
        {"interaction_bound": "separate"},
    )
    results = casanova.penalized_anova("y ~ a * b", data, **options).fit(t=t, t2=t2)
    assert results.converged
    assert_close(
        results.fittedvalues, Oracle("y ~ a * b", data, **options).fitted(t, t2=t2), 0, 1e-5
    )


def test_a_second_bound_can_remove_the_interaction_and_keep_the_factors():
    data = table(np.add.outer([0, 3, 6], [0, 2, 4]), sd=0.5, seed=4)
    results = casanova.penalized_anova("y ~ a * b", data, interaction_bound="separate").fit()
    assert (results.selected_factors, len(results.interactions)) == (["a", "b"], 0)


@pytest.mark.parametrize("criterion", ["bic", "pbic"])
@pytest.mark.parametrize("formula", ["y ~ a + b", "y ~ a * b"])
def test_ordinal_levels_merge_only_with_their_neighbours(formula, criterion):
    data = table(np.add.outer([0, 0, 5, 0], [0, 1]), 8, seed=3)
    data["a"] = pd.Categorical(data["a"], ordered=True)
    groups = partitions(casanova.penalized_anova(formula, data, ordinal="a").fit(criterion))
    assert groups["a"] == {frozenset(g) for g in (["a00", "a01"], ["a02"], ["a03"])}


def test_an_alphabetical_order_is_questioned():
    with pytest.warns(CasanovaWarning, match="alphabetical"):
        casanova.penalized_anova("y ~ a", table([0, 1, 2]), ordinal="a").fit()


def test_unpenalized_terms_are_least_squares():
    data = table(np.add.outer([0, 1, 1], [0, 0, 0]), sd=1).assign(x=np.arange(36.0) % 7)
    results = casanova.penalized_anova("y ~ a + b + x", data, unpenalized="b").fit(t=0)
    assert_close(results.fittedvalues, smf.ols("y ~ b + x", data).fit().fittedvalues)
    assert sizes(results, "b") == [1, 1, 1]


def test_a_useless_covariate_is_dropped_only_on_request():
    data = table([0, 0, 3], 30, 1)
    data["x"], data["z"] = np.random.default_rng(5).normal(size=(2, 90)) * [[100], [1]]
    data["y"] += data["x"] / 50
    kept = casanova.penalized_anova("y ~ a + x + z", data).fit()
    dropped = casanova.penalized_anova("y ~ a + x + z", data, penalize_covariates=True).fit()
    assert kept.params["z"] != 0 and dropped.params["z"] == 0
    assert dropped.params["x"] == pytest.approx(0.02, rel=0.15)
    assert dropped.refit().anova_table().index.tolist() == ["a", "x", "Residual"]


@pytest.mark.parametrize("adaptive", [True, False])
def test_levels_merge_only_if_their_slopes_do(adaptive):
    data = table([0, 0, 0], 20).assign(x=np.tile(np.linspace(-1, 1, 20), 3))
    data["y"] += data["x"] * np.where(data["a"] == "a02", 3, 1)
    fits = [
        casanova.penalized_anova("y ~ a * x", frame, adaptive=adaptive).fit("pbic")
        for frame in (data, data.assign(x=1000 * data["x"] + 1e5))
    ]
    assert sorted(fits[0].groups["a"]) == [["a00", "a01"], ["a02"]]
    assert_close(fits[1].fittedvalues, fits[0].fittedvalues, 0, 1e-8)
    assert_close(fits[1].path["t"], fits[0].path["t"], 0, 1e-6)


def test_nested_levels_merge_within_their_parent():
    data = table([[0, 0, 4], [10, 14, 14]], 6)
    data["b"] = data["a"] + data["b"]
    results = casanova.penalized_anova("y ~ a / b", data).fit("pbic")
    assert sorted(results.groups["b"]) == [
        ["a00b00", "a00b01"],
        ["a00b02"],
        ["a01b00"],
        ["a01b01", "a01b02"],
    ]
    assert results.df_model == 3


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("effect", [0, 5])
def test_a_nested_factor_is_selected_only_with_effects(effect, seed):
    data = table(np.add.outer([0, 10, 20], [0, 0, effect]), 6, 1, seed)
    if not effect:  # Not even by chance.
        means = [data.groupby(by)["y"].transform("mean") for by in ("a", ["a", "b"])]
        data["y"] += 0.9 * (means[0] - means[1])
    results = casanova.penalized_anova("y ~ a / b", data).fit()
    assert results.solver == "auto"
    assert results.effects["a:b"].any() == bool(effect)
    assert results.selected_factors == (["a", "b"] if effect else ["a"])
    share = results.stability(20).selected["b"]
    assert share == 1 if effect else share < 0.8
    assert_close(results.refit().predict(results.transform(data)), results.refit().fittedvalues)


@pytest.mark.parametrize("formula", ["Postwt ~ Treat * Prewt", "Postwt ~ Treat:Prewt"])
def test_the_summary_gives_each_level_its_slope(formula):
    results = casanova.penalized_anova(formula, load("anorexia")).fit()
    slopes = next(t for t in results.summary().tables if "slope" in t)["slope"]
    for level in ("CBT", "Cont", "FT"):
        line = results.predict({"Treat": [level, level], "Prewt": [80, 81]})
        assert slopes[f"Prewt in {level}"] == pytest.approx(line[1] - line[0])


def test_an_empty_cell_is_named_and_filled_in():
    data = table([[0, 5], [0, 5], [9, 2]], sd=0).query("a != 'a01' or b != 'b01'")
    data = data.assign(y=data["y"] + np.resize([-0.1, 0.11], len(data)) + 0.001 * codes(data["a"]))
    with pytest.warns(CasanovaWarning, match="a01.*b01"):
        results = casanova.penalized_anova("y ~ a * b", data).fit("pbic")
    assert ["a00", "a01"] in results.groups["a"]
    with quiet():
        predicted = results.predict({"a": ["a01"], "b": ["b01"]})
    assert predicted[0] == pytest.approx(5, abs=0.2)


def test_a_disconnected_design_names_its_sets():
    data = table(np.zeros((4, 4)))
    data = data[codes(data["a"]) // 2 == codes(data["b"]) // 2]
    with pytest.raises(CasanovaError, match=r"'a00', 'a01' \| 'a02', 'a03'"):
        casanova.penalized_anova("y ~ a + b", data).fit()


def test_whole_weights_act_like_repeated_rows():
    data = table([[0, 1], [2, 2], [2, 3]], 2, 1).assign(w=np.arange(12) % 3 + 1)
    weighted = casanova.penalized_anova("y ~ a + b", data, weights="w").fit(lam=1.0)
    repeated = casanova.penalized_anova("y ~ a + b", data.loc[data.index.repeat(data["w"])])
    assert_close(weighted.fittedvalues, repeated.fit(lam=1.0).predict(data))


@pytest.mark.parametrize("criterion", ["aic", "gcv", "bic"])
@pytest.mark.parametrize("penalty", ["gash", "naive", "interaction"])
def test_an_unreplicated_fit_does_not_interpolate(penalty, criterion):
    data = table(np.add.outer([0, 0, 3, 6], [0, 2, 4]), 1, 1)
    results = casanova.penalized_anova("y ~ a * b", data, penalty=penalty).fit(criterion)
    assert not results.adaptive
    assert results.df_resid > 0 and results.ssr > 1e-6
    assert "saturated" in str(results.summary())
    assert results.t == results.path["t"][results.path["score"].idxmin()]


def test_an_unreplicated_fit_finds_the_odd_cell():
    means = np.add.outer(np.arange(8.0), np.arange(4.0))
    plain = casanova.penalized_anova("y ~ a * b", table(means, 1, 1), penalty="interaction").fit()
    means[5, 2] += 15
    odd = casanova.penalized_anova("y ~ a * b", table(means, 1, 1), penalty="interaction").fit()
    assert plain.interactions.empty
    assert odd.interactions["cell"][0] == ("a05", "b02")


def test_profile_tests_are_t_tests_of_the_components():
    data = table([[0, 1, 1], [0, 1, 2], [1, 1, 1]], 3, 0.5)
    results = casanova.penalized_anova("y ~ a * b", data).fit()
    cells = smf.ols("y ~ 0 + b:a", data).fit()
    assert cells.params.index[1] == "b[b01]:a[a00]"
    pairs = np.eye(3)[[0, 0, 1]] - np.eye(3)[[1, 2, 2]]
    components = np.vstack([np.full(3, 1 / 3), np.eye(3) - 1 / 3])
    raw = cells.t_test(np.kron(pairs, components)).pvalue
    ours = results.compare("a", on="profile", family="factor")
    assert_close(ours["p_none"], raw.reshape(3, 4).min(axis=1))
    for name, method in {"bonferroni": "bonferroni", "bh": "fdr_bh"}.items():
        adjusted = multipletests(raw, method=method)[1].reshape(3, 4).min(axis=1)
        assert_close(ours[f"p_{name}"], adjusted)
        assert ours[f"differ_{name}"].tolist() == (adjusted <= 0.05).tolist()
    whole = results.compare("a", on="profile")["p_bonferroni"]
    assert_close(whole, np.minimum(2 * ours["p_bonferroni"], 1))


@pytest.mark.parametrize(
    ("shape", "formula", "message"),
    [
        ((6500, 2), "y ~ a + b", "penalized effects.*'a'.*unpenalized="),
        ((100, 50), "y ~ a * b", "penalized effects.*'a:b'.*fewer interactions"),
        ((800, 2), "y ~ a * b", "penalized differences.*'a'.*ordinal="),
    ],
)
def test_a_model_past_a_limit_is_refused_before_any_work(shape, formula, message):
    with pytest.raises(CasanovaError, match=message):
        casanova.penalized_anova(formula, table(np.zeros(shape), 2)).fit()


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({"penalti": "cas"}, {}, "Did you mean 'penalty'"),
        ({"penalty": "lasso"}, {}, "'auto', 'cas', 'gash'"),
        ({"penalty": "interaction"}, {}, "no interaction"),
        ({"unpenalized": "design"}, {}, "Every factor is unpenalized"),
        ({"ordinal": "desing"}, {}, "Did you mean 'design'"),
        ({"penalize_covariates": True}, {}, "needs a numeric term"),
        ({}, {"criterion": "BIC"}, "'bic', 'aic'"),
        ({}, {"t": -1}, "from 0 up"),
        ({}, {"t": 1, "lam": 1}, "only one"),
        ({}, {"t": 1, "criterion": "aic"}, "only one"),
        ({}, {"grid": 1}, "from 2 up"),
        ({}, {"one_se": True}, 'criterion="cv"'),
        ({}, {"t2": 1}, "separate"),
        ({}, {"solver": "osqp"}, "'ecos', 'clarabel'"),
        ({}, {"alpha": 0.1}, "no option 'alpha'"),
    ],
)
def test_a_wrong_option_names_the_remedy(options, settings, message):
    with pytest.raises(CasanovaError, match=message):
        casanova.penalized_anova("cases ~ C(design)", load("kenton"), **options).fit(**settings)


def test_fixed_weights_have_a_lower_limit():
    with pytest.raises(CasanovaError, match=r"'a'.*Adaptive weights have a higher limit"):
        casanova.penalized_anova("y ~ a", table(np.zeros(2200), 2), adaptive=False).fit()

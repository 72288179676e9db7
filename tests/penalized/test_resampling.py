"""The bootstrap, split-sample validation and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import casanova
from benchmarks.workloads import EXAMPLE_1
from casanova import CasanovaError
from tests.helpers import ADDITIVE, assert_close, codes, factorial, load


@pytest.fixture(scope="module")
def fit():
    return casanova.penalized_anova(ADDITIVE, load("barley")).fit()


def trial(seed, effect=2.0, replicates=6):
    data = factorial([6, 2], replicates)
    noise = np.random.default_rng(seed).normal(size=len(data))
    return data.assign(y=effect * (codes(data["a"]) % 2) + noise)


def test_stability_is_a_residual_bootstrap_of_the_whole_fit(fit):
    barley, rng, draws = load("barley"), np.random.default_rng(0), 300
    errors = fit.ols.resid.to_numpy() * np.sqrt(60 / 49)
    merged, own = [], fit.effects["location"].to_numpy()
    for _ in range(draws):
        data = barley.assign(**{"yield": fit.ols.fittedvalues + rng.choice(errors, 60)})
        effects = casanova.penalized_anova(ADDITIVE, data).fit().effects["location"].to_numpy()
        merged.append(effects[:, None] == effects)
    stability = fit.stability(draws)
    together = stability.together["location"]
    assert together.index.equals(fit.effects["location"].index)
    assert_close(together, np.mean(merged, axis=0), 0, 4 * np.sqrt(0.5 / draws))
    same = np.mean([np.array_equal(pairs, own[:, None] == own) for pairs in merged])
    assert 0.1 < same < 0.9 and stability.selected["location"] == 1
    assert stability.same["location"] == pytest.approx(same, abs=4 * np.sqrt(0.5 / draws))


def test_stability_depends_on_the_seed_and_not_on_the_cores(fit):
    one, two, other = fit.stability(30), fit.stability(30, n_jobs=2), fit.stability(30, seed=1)
    pd.testing.assert_frame_equal(one.together["variety"], two.together["variety"])
    assert not one.together["variety"].equals(other.together["variety"])


def test_progress_goes_to_stderr(fit, capsys):
    fit.stability(5, progress=True)
    captured = capsys.readouterr()
    assert "bootstrap" in captured.err and not captured.out


def test_a_summary_is_as_stable_as_its_rows():
    data = trial(0, replicates=15)
    cells = data.groupby(["a", "b"])["y"].agg(y="mean", n="count", sd="std").reset_index()
    rows = casanova.penalized_anova("y ~ a + b", data).fit()
    summary = casanova.PenalizedANOVA.from_summary("y ~ a + b", cells, n="n", sd="sd").fit()
    assert_close(summary.stability(400).together["a"], rows.stability(400).together["a"], 0, 0.14)


def test_validation_chooses_on_one_part_and_tests_on_the_other():
    data = trial(1)
    check = casanova.penalized_anova("y ~ a + b", data).fit().validate(seed=3)
    assert (check.train.groupby([data["a"], data["b"]]).sum() == 3).all()
    train, test = data[check.train], data[~check.train]
    trained = casanova.penalized_anova("y ~ a + b", train).fit()
    assert check.groups == trained.groups
    collapsed = smf.ols("y ~ a + b", trained.transform(test)).fit()
    assert check.results.f_pvalue == pytest.approx(collapsed.f_pvalue)
    lack_of_fit = smf.ols("y ~ a + b", test).fit().compare_f_test(collapsed)[1]
    assert check.lack_of_fit.pvalue == pytest.approx(lack_of_fit)
    squares = [trained.predict(part).corr(part["y"]) ** 2 for part in (train, test)]
    assert_close([check.rsquared_train, check.rsquared_test], squares)
    assert check.shrinkage == pytest.approx(squares[0] - squares[1])
    assert "shrinkage" in repr(check)


def test_validated_p_values_are_uniform_where_refitted_ones_are_not():
    honest, optimistic = [], []
    for seed in range(150):
        results = casanova.penalized_anova("y ~ a", trial(seed, 0)).fit("aic")
        if results.selected_factors:
            optimistic.append(results.refit().f_pvalue)
        if len((check := results.validate()).groups["a"]) > 1:
            honest.append(check.results.f_pvalue)
    assert stats.kstest(honest, "uniform").pvalue > 0.01
    assert np.median(optimistic) < 0.05


def test_simulated_tests_keep_their_error_rate_and_power():
    null = casanova.simulate({"g": [0] * 4}, replicates=5, methods="tukey", draws=600)
    assert abs(null["exact"].item() - 0.95) < 3 * null["exact_se"].item()
    assert null["exact_se"].item() == pytest.approx(np.sqrt(0.95 * 0.05 / 600), rel=0.25)
    two = casanova.simulate({"g": [0, 3]}, replicates=8, sd=2, methods="none", draws=600)
    power = stats.nct.sf(stats.t.isf(0.025, 14), 14, 1.5 * np.sqrt(8 / 2))
    assert abs(two["power"].item() - power) < 3 * two["power_se"].item()


def test_pbic_beats_bic_on_the_papers_first_example():
    exact = casanova.simulate(EXAMPLE_1, methods=["bic", "pbic"], draws=200, seed=3).loc[2, "exact"]
    assert exact["bic"] == pytest.approx(0.415, abs=0.1)
    assert exact["pbic"] > 0.72


def test_an_array_and_a_formula_give_the_same_design():
    means = np.array([[0.0, 1], [0, 1], [3, 0]])
    data = factorial([3, 2]).assign(mu=means.ravel())
    settings = {"replicates": [2, 3], "draws": 10, "methods": ["bic", "bh"]}
    from_array = casanova.simulate(means, **settings)
    pd.testing.assert_frame_equal(from_array, casanova.simulate("mu ~ a * b", data, **settings))
    pd.testing.assert_frame_equal(from_array, casanova.simulate(means, n_jobs=2, **settings))
    with pytest.raises(CasanovaError, match="do not follow the formula"):
        casanova.simulate("mu ~ a + b", data, **settings)


def test_the_split_ignores_the_response():
    fits = [casanova.penalized_anova("y ~ a", trial(seed)).fit() for seed in (0, 1)]
    assert fits[0].validate().train.equals(fits[1].validate().train)


def test_validation_leaves_out_what_the_training_fit_dropped():
    model = casanova.penalized_anova("y ~ a * b", trial(0), penalty="interaction")
    check = model.fit(t=0).validate()
    assert check.results.anova_table().index.tolist() == ["a", "b", "Residual"]
    assert check.lack_of_fit.df_num == 5


def test_effects_may_be_keyed_by_level():
    tables = [
        casanova.simulate({"dose": effects}, methods="bic", draws=10)
        for effects in ([0, 0, 1.5], {0: 0, 10: 0, 20: 1.5})
    ]
    pd.testing.assert_frame_equal(*tables)


def test_an_ordinal_factor_is_scored_on_successive_pairs():
    settings = {"replicates": 50, "options": {"ordinal": "dose"}, "methods": "pbic", "draws": 5}
    assert casanova.simulate({"dose": [0, 3, 0, 3]}, **settings)["exact"].item() == 1


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["y ~ a * b", trial(0, replicates=1)[1:]], {"methods": "bh"}, "not defined.*empty"),
        ([{"a:b": trial(0).groupby(["a", "b"])["y"].mean()}], {}, "is an interaction"),
        ([{"a": [0, 1]}], {"methods": {"mine": "bic"}}, "a dict"),
        ([{"a": [0, 1]}], {"replicates": []}, "at least one"),
    ],
)
def test_a_simulation_that_would_mislead_is_refused(arguments, options, message):
    with pytest.raises(CasanovaError, match=message):
        casanova.simulate(*arguments, **options)

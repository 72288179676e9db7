"""The penalized fit on a family's likelihood."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import casanova
from casanova import CasanovaError, CasanovaWarning
from tests.families.samples import FAMILIES, trial
from tests.helpers import assert_close, codes, partitions, quiet


def cone_fit(data, options, shape, lam, crossed, pilot):
    """Minimise half the deviance plus the papers' adaptive penalty, and return the means."""
    a, b = codes(data["a"]), codes(data["b"])
    first, second, joint = cp.Variable(5), cp.Variable(3), cp.Variable((5, 3))
    constraints = [cp.sum(first) == 0, cp.sum(second) == 0]
    constraints += (
        [cp.sum(joint, axis=0) == 0, cp.sum(joint, axis=1) == 0] if crossed else [joint == 0]
    )
    eta = cp.Variable() + first[a] + second[b] + joint[a, b]
    penalty = 0
    cells = np.reshape(pilot, (5, 3))
    for main, rows, table, level in ((first, joint, cells, a), (second, joint.T, cells.T, b)):
        n = np.bincount(level, data["n"] if "trials" in options else None)
        for i, j in itertools.combinations(range(len(n)), 2):
            gap = table[i] - table[j]
            size = max(abs(gap.mean()), np.abs(gap - gap.mean()).max())
            weight = 1 if crossed else np.sqrt(n[i] + n[j]) / (len(n) + 1)
            penalty += (
                weight / size * cp.norm_inf(cp.hstack([main[i] - main[j], rows[i] - rows[j]]))
            )
    y, family = data["y"].to_numpy(), options["family"]
    if "trials" in options:
        loss = data["n"].to_numpy() @ cp.logistic(eta) - y @ eta
    else:
        eta = eta + np.log(data["area"].to_numpy())
        if family == "gamma":
            loss = y @ cp.exp(-eta) + cp.sum(eta)
        elif family == "negativebinomial":
            loss = (y + shape) @ cp.logistic(eta - np.log(shape)) - y @ eta
        else:
            loss = cp.sum(cp.exp(eta)) - y @ eta
    cp.Problem(cp.Minimize(loss + lam * penalty), constraints).solve(solver="CLARABEL")
    return 1 / (1 + np.exp(-eta.value)) if "trials" in options else np.exp(eta.value)


@pytest.mark.parametrize("crossed", [False, True])
@pytest.mark.parametrize("family", ["binomial", "quasipoisson", "negativebinomial", "gamma"])
def test_the_tuned_fit_is_the_exponential_cone_s(family, crossed):
    data, options = trial(family)
    model = casanova.penalized_anova("y ~ a * b" if crossed else "y ~ a + b", data, **options)
    results = model.fit()
    shape = results.ols.summary().tables[0]["value"].get("Shape")
    pilot = results.ols.means("a:b")["mean"].to_numpy()
    assert results.converged
    assert 0 < results.df_model < results.ols.df_model
    expected = cone_fit(data, options, shape, results.lam, crossed, pilot)
    assert_close(results.fittedvalues, expected, 1e-3)
    for point in ({"lam": results.lam}, {"t": results.t}, {"t": results.t, "solver": "clarabel"}):
        assert_close(model.fit(**point).fittedvalues, results.fittedvalues, 1e-5)


def test_two_totals_merge_where_the_score_says():
    data = pd.DataFrame({"g": ["a", "b"], "y": [10, 20]})
    model = casanova.penalized_anova("y ~ g", data, family="poisson", adaptive=False)
    weight = np.sqrt(2) / 3
    assert_close(model.fit().path["lam"] * weight, [5, 0], atol=1e-9)
    assert_close(model.fit(lam=2 / weight).fittedvalues, [12, 18])


@pytest.mark.parametrize("seed", range(12))
def test_tuning_finds_the_best_knot_of_the_whole_path(seed):
    family, formula = FAMILIES[seed % 6], ("y ~ a + b + x", "y ~ a * b")[seed // 6]
    data, options = trial(family, seed, size=0.5 + seed % 4)
    with quiet():
        model = casanova.penalized_anova(formula, data, **options)
        results, other = model.fit(), model.fit("aic")
    path = results.path
    assert_close([results.bic, other.aic], [path["bic"].min(), path["aic"].min()], 1e-7)
    assert (np.diff(path["deviance"]) < 1e-7).all()
    with quiet():
        between = [model.fit(t=t).bic for t in np.linspace(0, path["t"].max(), 7)[:-1]]
    assert results.bic <= min(between) + 1e-6


@pytest.mark.parametrize("criterion", ["pbic", "posterior"])
@pytest.mark.parametrize("family", FAMILIES[:4])
def test_refitting_criteria_give_the_likelihood_s_effects(family, criterion):
    data, options = trial(family, 2)
    results = casanova.penalized_anova("y ~ a + b + x", data, **options).fit(criterion)
    assert_close(results.fittedvalues, results.refit().fittedvalues, 1e-7)
    assert_close(results.deviance, results.refit().deviance)
    assert_close(results.predict(data), results.fittedvalues)


def test_probabilities_are_those_of_the_deviance_and_the_information():
    data = pd.DataFrame({"g": list("aabbcc"), "y": [2, 4, 5, 6, 9, 14]})
    results = casanova.penalized_anova("y ~ g", data, family="poisson").fit("posterior")
    scores = {}
    for labels, reward in [("xyz", 1), ("xxz", 1), ("xyx", 1), ("xyy", 1), ("xxx", 2)]:
        mean = data["y"].groupby(np.repeat(list(labels), 2)).transform("mean")
        deviance = 2 * data["y"] @ np.log(data["y"] / mean)
        scores[labels] = reward * np.exp(-(deviance + len(set(labels)) * np.log(40)) / 2)
    together = results.posterior().together["g"]
    assert_close(
        together.loc["a", "b"], (scores["xxz"] + scores["xxx"]) / sum(scores.values()), 1e-6
    )


def test_rows_and_their_totals_have_one_posterior():
    data, options = trial("binomial", 3, shape=(4, 2), size=0.6)
    rows = data.loc[data.index.repeat(data["n"])]
    rows = rows.assign(y=1 * (rows.groupby(level=0).cumcount() < rows["y"]))
    totals = casanova.penalized_anova("y ~ a + b", data, **options).fit("posterior")
    single = casanova.penalized_anova("y ~ a + b", rows, family="binomial").fit("posterior")
    assert totals.groups == single.groups
    assert_close(totals.posterior().together["a"], single.posterior().together["a"], 1e-6)


def test_cross_validation_scores_the_held_out_deviance():
    data, options = trial("poisson", 4, shape=(3, 2), replicates=2)
    model = casanova.penalized_anova("y ~ a", data, **options)
    path = model.fit("cv", folds="loo", grid=[0.0, 1e9]).path
    for row, formula in enumerate(["y ~ 1", "y ~ a"]):
        fits = (casanova.anova(formula, data.drop(i), **options).fit() for i in data.index)
        mean = [fit.predict(data.loc[[i]]).iloc[0] for i, fit in zip(data.index, fits, strict=True)]
        expected = sm.families.Poisson().deviance(data["y"], np.array(mean)) / len(data)
        assert_close(path["cv"][row], expected, 1e-6)


ZEROS = pd.DataFrame({"g": list("aaaabbbcccdddeee"), "y": [0] * 7 + [4, 3, 6, 5, 4, 4, 19, 17, 22]})


@pytest.mark.parametrize("options", [{"family": "poisson"}, {"family": "binomial", "trials": 22}])
@pytest.mark.parametrize("criterion", ["bic", "posterior"])
def test_levels_with_only_zeros_are_grouped(criterion, options):
    model = casanova.penalized_anova("y ~ g", ZEROS, **options)
    with pytest.warns(CasanovaWarning, match="at g = a; g = b"):
        results = model.fit(criterion)
    assert results.groups["g"] == [["a", "b"], ["c", "d"], ["e"]]
    assert results.converged
    assert np.abs(results.effects["g"]).max() < 6
    assert "bias-reduced" in str(results.summary())
    with pytest.raises(CasanovaError, match="some estimates are infinite"):
        model.fit(lam=0)


def test_the_profile_of_a_level_with_only_zeros_is_tested():
    data, options = trial("poisson")
    data["y"] = data["y"].where(data["a"] != "a00", 0)
    with quiet():
        table = (
            casanova.penalized_anova("y ~ a * b", data, **options).fit().compare("a", on="profile")
        )
    assert table.query("level1 == 'a00'")["differ_none"].tolist() == [True] * 4


def test_a_block_of_zeros_changes_no_group():
    data, options = trial("poisson", 5)
    barren = data.assign(y=data["y"].where(data["b"] != "b00", 0))
    with quiet():
        ours = casanova.penalized_anova("y ~ a + b", barren, unpenalized="b", **options).fit("pbic")
    rest = casanova.penalized_anova(
        "y ~ a + b", data.query("b != 'b00'"), unpenalized="b", **options
    )
    assert ours.converged
    assert partitions(ours)["a"] == partitions(rest.fit("pbic"))["a"]


@pytest.mark.parametrize("family", FAMILIES)
def test_resampling_keeps_a_clear_factor(family):
    data, options = trial(family, 6, replicates=6, size=1.5)
    results = casanova.penalized_anova("y ~ a + b", data, **options).fit()
    stability = results.stability(4)
    assert stability.selected["a"] == 1
    assert stability.together["a"].loc["a00", "a04"] == 0
    check = results.validate()
    assert check.results.anova_table().iloc[0, -1] < 1e-3
    assert 0.2 < check.rsquared_test < 1


@pytest.mark.parametrize(
    ("family", "values", "groups"),
    [
        ("negativebinomial", [0, 0, 0, 0, 0, 0, 0, 0, 2], [["a", "b"], ["c"]]),
        ("quasipoisson", [1, 1, 1, 2, 2, 2, 2, 2, 2], [["a"], ["b", "c"]]),
        ("gamma", [1e-9, 2e-9, 3e-9, 1e9, 2e9, 3e9, 1, 2, 3], [["a"], ["c"], ["b"]]),
    ],
)
def test_sparse_exact_and_far_apart_data(family, values, groups):
    model = casanova.penalized_anova("y ~ g", {"g": list("aaabbbccc"), "y": values}, family=family)
    with quiet():
        results = model.fit()
        assert results.groups["g"] == model.fit("cv", folds=3, grid=5).groups["g"] == groups
        assert results.stability(10).together["g"].loc["a", "c"] < 1
    assert results.converged


def test_simulate_draws_from_the_family():
    def power(effects, data=None, **settings):
        table = casanova.simulate(effects, data, methods=["posterior"], draws=15, **settings)
        return table["power"].iloc[0]

    counts = {"family": "poisson"}
    assert power({"a": [6, 6.3]}, options=counts) == 1
    assert power({"a": [0, 0.3]}, options=counts) < 0.5
    plan = pd.DataFrame({"a": ["x", "z"], "p": [0.2, 0.4], "n": 400})
    assert power("p ~ a", plan, options={"family": "binomial", "trials": "n"}) == 1
    assert power([400, 500], replicates=5, sd=10, options={"family": "quasipoisson"}) < 0.6
    for settings, message in [
        ({"options": counts, "sd": 2}, "fixes its variance"),
        ({"options": {"family": "negativebinomial"}}, "give its shape"),
        ({"options": {"family": "binomial"}}, "a proportion between 0 and 1"),
    ]:
        with pytest.raises(CasanovaError, match=message):
            power([3, 4], **settings)


def test_refusals():
    data, options = trial("quasipoisson", replicates=1, shape=(4, 3))
    with pytest.raises(CasanovaError, match="No residual degrees"), quiet():
        casanova.penalized_anova("y ~ a * b", data, **options).fit()
    with pytest.raises(CasanovaError, match='"fsr" does not apply: it needs a normal'):
        casanova.penalized_anova("y ~ a", data, adaptive=False, **options).fit("fsr")

"""The barley and Eysenck analyses, against known groups, statsmodels and the definitions."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import casanova
from tests.helpers import ADDITIVE, BARLEY, assert_close, load, partitions
from tests.oracle import Oracle

OTHERS = ["Manchuria", "Peatland", "Svansota", "Velvet"]


@pytest.fixture(scope="module")
def barley():
    return load("barley")


@pytest.fixture(scope="module")
def fit(barley):
    return casanova.penalized_anova(BARLEY, barley).fit()


def test_additive_barley(barley):
    results = casanova.penalized_anova(ADDITIVE, barley).fit()
    assert results.groups == {
        "variety": [OTHERS, ["Trebi"]],
        "location": [
            ["Duluth", "Grand Rapids"],
            ["University Farm"],
            ["Crookston", "Morris"],
            ["Waseca"],
        ],
        "year": [[1932], [1931]],
    }
    assert (results.penalty, results.df_model, results.converged) == ("cas", 5, True)
    assert_close([results.lam, results.ssr], [226.96, 15879.97], 0, 0.005)
    assert_close(results.anova_table()["sum_sq"], [5310.0, 21220.9, 3798.5, 14403.0], 0, 0.05)


def test_barley_with_an_interaction(fit):
    assert fit.groups["variety"] == [OTHERS, ["Trebi"]]
    assert [g for g in fit.groups["location"] if len(g) > 1] == [["Duluth", "Grand Rapids"]]
    assert (fit.penalty, fit.df_model) == ("gash", 10)
    assert fit.t == pytest.approx(16.05, abs=0.02)


@pytest.mark.parametrize(
    ("formula", "point", "rank"), [(ADDITIVE, {"lam": 226.96}, 6), (BARLEY, {"t": 16.05}, 11)]
)
def test_the_barley_figures_are_those_of_cvxpy(barley, formula, point, rank):
    data = barley.rename(columns={"variety": "a", "location": "b", "year": "c", "yield": "y"})
    oracle = Oracle(formula, data, terms=["a", "b", "c", *["bc"] * (formula == BARLEY)])
    results = casanova.penalized_anova(formula, barley).fit()
    assert_close(results.fittedvalues, oracle.fitted(t=results.t), 0, 1e-4)
    assert_close(results.fittedvalues, oracle.fitted(**point), 0, 0.05)  # The point is rounded.

    def bic(fitted):
        means = [data.assign(y=fitted).groupby(by)["y"].mean() for by in "abc"]
        a, b, c = (1 + (np.diff(np.sort(values)) > 1e-3).sum() for values in means)
        free = a - 1 + (b * c if formula == BARLEY else b + c - 1)
        return 60 * np.log(np.sum((data["y"] - fitted) ** 2)) + np.log(60) * free, free

    best, free = bic(oracle.fitted(t=results.t * (1 - 1e-6)))
    assert free == rank
    assert all(bic(oracle.fitted(t=t))[0] > best for t in results.t * np.linspace(0.3, 1.5, 12))


@pytest.mark.parametrize(
    ("first", "coding", "merged"),
    [
        ("Young", "reference", ["Counting Rhyming"]),
        ("Old", "reference", ["Counting Rhyming", "Imagery Intentional"]),
        ("Old", "effect", ["Counting Rhyming", "Imagery Intentional"]),
    ],
)
def test_eysenck(first, coding, merged):
    table = load("eysenck_summary")
    table["age"] = pd.Categorical(table["age"], sorted(["Old", "Young"], reverse=first == "Young"))
    model = casanova.PenalizedANOVA.from_summary(
        "mean ~ age * process", table, n="n", sd="sd", coding=coding
    )
    groups = model.fit().groups
    assert [" ".join(group) for group in groups["process"] if len(group) > 1] == merged
    assert len(groups["age"]) == 2


@pytest.mark.parametrize("formula", [ADDITIVE, BARLEY])
def test_the_ends_of_the_path(barley, formula):
    model = casanova.penalized_anova(formula, barley)
    theirs = smf.ols(formula.replace("yield", "Q('yield')"), barley).fit()
    for ours in (model.fit(lam=0), model.fit(t=np.inf)):
        for name in ("aic", "bic", "llf", "rsquared", "df_model", "df_resid", "fittedvalues"):
            assert_close(getattr(ours, name), getattr(theirs, name))
        assert_close(ours.params[theirs.params.index], theirs.params, 0, 1e-8)
    null = model.fit(t=0)
    assert (null.selected_factors, null.df_model, null.criterion) == ([], 0, None)
    assert_close(null.fittedvalues, np.full(60, barley["yield"].mean()))


def test_t_and_lam_name_the_same_point(barley, fit):
    model = casanova.penalized_anova(BARLEY, barley)
    for again in (model.fit(t=fit.t), model.fit(lam=fit.lam)):
        assert again.groups == fit.groups
        assert_close([again.t, again.lam, again.ssr], [fit.t, fit.lam, fit.ssr])


def test_effects_add_up_to_the_fit(barley, fit):
    effects, cells = fit.effects, pd.MultiIndex.from_frame(barley[["location", "year"]])
    total = sum(effects[name][barley[name]].to_numpy() for name in ("variety", "location", "year"))
    total = total + effects["location:year"][cells].to_numpy() + barley["yield"].mean()
    assert_close(total, fit.fittedvalues)
    assert_close([series.sum() for series in effects.values()], np.zeros(4), 0, 1e-9)
    joint = effects["location:year"]
    assert joint["Duluth"].tolist() == joint["Grand Rapids"].tolist()
    assert effects["variety"][OTHERS].nunique() == 1


def test_the_path_follows_the_definitions(fit):
    path, n = fit.path, 60
    assert path["t"].is_monotonic_increasing and path["lam"].is_monotonic_decreasing
    deviance, rank = n * np.log(2 * np.pi * path["ssr"] / n) + n, path["df_model"] + 1
    assert_close(path["aic"], deviance + 2 * rank)
    assert_close(path["bic"], deviance + np.log(n) * rank)
    assert_close(path["gcv"], n * path["ssr"] / (n - rank) ** 2)
    assert_close(rank, path["groups_variety"] - 1 + path["groups_location"] * path["groups_year"])
    assert fit.bic == pytest.approx(path["bic"].min())


def test_the_refit_is_least_squares_on_the_transformed_data(barley, fit):
    before = barley.copy()
    theirs = smf.ols(BARLEY.replace("yield", "Q('yield')"), fit.transform(barley)).fit()
    refit = fit.refit()
    assert_close([refit.ssr, refit.df_model], [theirs.ssr, fit.df_model])
    assert "optimistic" in repr(refit.anova_table())
    pd.testing.assert_frame_equal(barley, before)


def test_comparisons_are_those_of_the_full_model(fit):
    table = fit.compare("location")
    for adjust in ("tukey", "bonferroni", "bh"):
        assert_close(table[f"p_{adjust}"], fit.ols.pairwise("location", adjust)["p_value"])
        letters = fit.letters("location")[adjust]
        shared = [bool(set(letters[a]) & set(letters[b])) for a, b in table.iloc[:, :2].to_numpy()]
        assert shared == (table[f"p_{adjust}"] > 0.05).tolist()
    merged = table.loc[table["merged"], ["level1", "level2"]]
    assert merged.to_numpy().tolist() == [["Duluth", "Grand Rapids"]]


def test_a_pickled_fit_is_whole(barley, fit):
    loaded = pickle.loads(pickle.dumps(fit))
    assert str(loaded.summary()) == str(fit.summary())
    assert_close(loaded.predict(barley), fit.fittedvalues)
    assert partitions(loaded) == partitions(fit)

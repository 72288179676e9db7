"""The posterior rule in each error stratum, in a summary, and with or without compiled code."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import casanova
from casanova.groupings.posterior import sampler
from casanova.linear.glm.families import Family
from casanova.linear.glm.links import LINKS
from casanova.penalized.studies import probabilities
from casanova.solvers import compiled


def growth(seed=0, days=20):
    """Return animals on two diets whose mean weights are equal, but whose curves differ."""
    rng = np.random.default_rng(seed)
    animal, day = np.indices((12, days)).reshape(2, -1)
    diet = animal % 2
    y = 3 * (animal // 2) + day + 0.17 * diet * (day - day.mean()) + rng.normal(size=len(day))
    return pd.DataFrame({"animal": animal, "day": day, "diet": diet, "y": y})


def test_a_whole_unit_factor_stays_if_its_interaction_within_units_is_significant():
    model = casanova.penalized_anova(
        "y ~ C(diet) * C(day) + (1 | animal)", growth(), unpenalized="day"
    )
    results = model.fit("posterior")
    table = results.ols.anova_table()
    assert table.loc["diet", "PR(>F)"] > 0.5 and table.loc["diet:day", "PR(>F)"] < 1e-3
    assert "diet" in results.selected_factors
    test = results._labelled.rule.merge_test((np.zeros(2, int), np.arange(20)), 0)
    expected = table.loc["diet:day", ["df", "df_denom", "F"]].tolist()
    assert [test.df, test.df_denom, test.statistic] == pytest.approx(expected, rel=1e-4)


def test_each_of_three_strata_has_its_own_share_of_a_merge():
    rng = np.random.default_rng(0)
    block, a, b, c = np.indices((4, 3, 3, 2)).reshape(4, -1)
    y = 2 * rng.normal(size=(4, 3))[block, a] + rng.normal(size=(4, 3, 3))[block, a, b]
    y = y + 4 * (a - 1) * (b - 1) + rng.normal(size=len(a))
    data = pd.DataFrame({"plot": 3 * block + a, "a": a, "b": b, "c": c, "y": y})
    formula = "y ~ C(a) * C(b) * C(c) + (1 | plot / b)"
    results = casanova.penalized_anova(formula, data).fit("posterior")
    test = results._labelled.rule.merge_test((np.zeros(3, int), np.arange(3), np.arange(2)), 0)
    f = results.ols.anova_table().loc["a:b", "F"]
    assert test.df == 4
    assert test.pvalue == pytest.approx(stats.f.sf(f, 4, 18), rel=1e-3)


def layout(shape, seed=0):
    rng = np.random.default_rng(seed)
    a, b = np.indices(shape).reshape(2, -1).repeat(2, axis=1)
    x = rng.normal(size=len(a))
    y = (a % 3) + 0.4 * (b > 0) + x + rng.normal(size=len(a))
    return pd.DataFrame({"a": a, "b": b, "x": x, "y": y}).sample(frac=0.85, random_state=seed)


@pytest.mark.filterwarnings("ignore::casanova.CasanovaWarning")
@pytest.mark.parametrize(
    "formula", ["y ~ C(a) * C(b) + x", "y ~ C(b) / C(a)", "y ~ C(a) * x + (1 | b)"]
)
def test_compiled_and_plain_loops_agree_to_the_last_bit(formula, monkeypatch):
    monkeypatch.setattr(sampler, "MIN_WARM_UP", 4)
    data, found = layout((4, 2 if "/" in formula else 3)), []
    for compile_loops in (False, True):
        with compiled.forced(compile_loops), monkeypatch.context() as patch:
            results = casanova.penalized_anova(formula, data).fit("posterior")
            exact = results.posterior(40)
            patch.setattr(sampler, "LISTING_OPERATIONS", 0)
            tables = exact.pairwise("a"), results.posterior(40).pairwise("a")
            found.append(pd.concat(tables))
    pd.testing.assert_frame_equal(*found, check_exact=True)


def test_a_summary_has_close_probabilities_where_only_each_factor_can_be_listed(monkeypatch):
    results = casanova.penalized_anova("y ~ C(a) + C(b) + x", layout((6, 5))).fit()
    exact = results.posterior()
    monkeypatch.setattr(probabilities, "QUICK_OPERATIONS", 1e6)
    quick = probabilities.quick_posterior(results._labelled)
    assert exact.exact and not quick.exact
    np.testing.assert_allclose(quick.selected, exact.selected, atol=0.04)
    np.testing.assert_allclose(quick.probability, exact.probability, atol=0.04)
    monkeypatch.setattr(probabilities, "QUICK_OPERATIONS", 1)
    assert probabilities.quick_posterior(results._labelled) is None


def test_top_explains_a_grouping_that_is_more_probable_than_the_fits():
    data = pd.DataFrame({"a": np.repeat(["p", "q"], 6), "y": np.tile([-1.0, 0, 1], 4)})
    data["y"] += 1.0 * (data["a"] == "q")
    results = casanova.penalized_anova("y ~ a", data).fit("posterior")
    top = results.posterior().top("a")
    assert results.groups["a"] == [["p", "q"]] and top["groups"][0] == [["p"], ["q"]]
    assert "only on clear evidence" in top.attrs["notes"][0]


@pytest.mark.filterwarnings("ignore::casanova.CasanovaWarning")
def test_a_merge_that_only_looks_cheap_does_not_hide_the_best_grouping():
    # Under the inverse link, the quadratic approximation lets the zeros join any level for free.
    y = [0, 0, 0, 0, 4, 6, 5, 7, 4, 6, 5, 7, 14, 17, 15, 18]
    data = pd.DataFrame({"a": np.repeat(list("pqrs"), 4), "y": y})
    family = replace(Family.of("quasipoisson"), link=LINKS["inverse"])
    groups = casanova.penalized_anova("y ~ a", data, family=family).fit("posterior").groups["a"]
    assert sorted(groups) == [["p"], ["q", "r"], ["s"]]

"""Simple effects, slopes, effect sizes and back-transformations, against make_follow_up.R."""

import numpy as np
import pandas as pd
import pytest

import casanova
from casanova import CasanovaError, CasanovaWarning
from tests.helpers import HERE, assert_close, load, quiet, read_reference

R = read_reference(HERE / "reference" / "follow_up" / "emmeans.json")
SPLIT_PLOT = "yield ~ variety * nitrogen + (1 | block / variety)"
TREND = {"trend": {"F0": -3, "F1": -1, "F2": 1, "F3": 3}, "ends": {"F0": 1, "F3": -1}}


def fit(formula, data, **options):
    return casanova.anova(formula, load(data) if isinstance(data, str) else data, **options).fit()


def assert_tests(table, expected, rtol=1e-8):
    theirs = np.transpose([expected[name] for name in ("df1", "df2", "p")])
    assert_close(table[["df", "df_denom", "PR(>F)"]], theirs, rtol)


def test_simple_effects_in_an_unbalanced_design():
    results = fit("Days ~ Eth * Sex * Age", "quine")
    table = results.anova_table(by="Sex")
    assert table.index.names == ["Sex", "term"]
    assert table.loc["F"].index.tolist() == list(R["quine_by_sex"])
    for term, expected in R["quine_by_sex"].items():
        assert_tests(table.xs(term, level="term"), expected)
    assert_close(table["mean_sq"], table["F"] * results.scale)
    assert_tests(results.anova_table(by="Eth:Sex"), R["quine_by_two"])


def test_simple_effects_leave_out_an_empty_cell():
    with quiet():
        results = fit("Days ~ Age * Lrn", "quine")
    with pytest.warns(CasanovaWarning, match="Only the df that can be estimated.*Age within SL"):
        table = results.anova_table(by="Lrn")
    assert table["df"].tolist() == R["empty_cell"]["df1"] == [3, 2]
    assert_close(table["PR(>F)"], R["empty_cell"]["p.value"])


def test_simple_effects_hold_a_covariate_at_its_mean_and_test_its_slope():
    table = fit("mpg ~ C(cyl) * wt + C(am) * wt", "mtcars").anova_table(by="cyl")
    assert_tests(table.xs("am", level="term"), R["by_with_covariate"]["am"])
    assert_close(table.xs("wt", level="term")["PR(>F)"], R["by_with_covariate"]["wt"]["p.value"])


def test_simple_effects_of_a_nested_factor_add_up_to_its_term():
    results = fit("breaks ~ wool / tension", "warpbreaks")
    within = results.anova_table(by="wool")[["df", "sum_sq"]].sum()
    assert_close(within, results.anova_table().loc["wool:tension", ["df", "sum_sq"]])


def test_simple_effects_of_a_split_plot_have_their_own_errors():
    results = fit(SPLIT_PLOT, "oats")
    assert_tests(results.anova_table(by="nitrogen"), R["oats_variety"], 1e-3)
    assert_tests(results.anova_table(by="variety"), R["oats_nitrogen"], 1e-3)


def test_simple_effects_of_counts():
    with quiet():
        results = fit("Days ~ Eth * Age", "quine", family="poisson")
    table = results.anova_table(by="Eth")
    assert list(table) == ["df", "deviance", "PR(>Chi)"]
    assert_close(table["deviance"], R["poisson_deviance"], 1e-7)
    expected = [R["poisson_contrast"][name] for name in ("estimate", "SE")]
    assert_close(results.contrast("Age", TREND, by="Eth")[["estimate", "se"]].T, expected, 1e-6)


def test_contrasts_within_each_level():
    results = fit("Days ~ Eth * Sex * Age", "quine")
    table = results.contrast("Age", TREND, by="Sex", adjust="bonferroni")
    assert table.index.tolist() == [(sex, name) for sex in "FM" for name in TREND]
    expected = [R["contrast"][name] for name in ("estimate", "SE", "p.value", "lower.CL")]
    assert_close(table[["estimate", "se", "p_value", "lower"]].T, expected)
    joint = results.joint_test("Age", TREND, by="Sex")
    assert joint.index.tolist() == ["F", "M"]
    expected = [R["joint"][name] for name in ("df1", "df2", "p.value")]
    assert_close(joint[["df_num", "df_denom", "pvalue"]].T, expected)


def assert_like_emmeans(results, term, expected, column, rtol, **options):
    means, pairs = expected["means"], expected["pairs"]
    theirs = [means[column], means["SE"]]
    assert_close(results.means(term, **options)[["mean", "se"]].T, theirs, rtol)
    theirs = [pairs[name] for name in ("estimate", "SE")]
    assert_close(results.pairwise(term, **options)[["diff", "se"]].T, theirs, rtol)


@pytest.mark.parametrize(
    ("name", "right", "slope", "at", "family"),
    [
        ("line", "C(cyl) * wt + hp", "wt", None, "gaussian"),
        ("curve", "C(cyl) * (wt + I(wt ** 2))", "wt", {"wt": 3}, "gaussian"),
        ("log", "C(cyl) * np.log(wt)", "wt", None, "gaussian"),
        ("per_log", "C(cyl) * np.log(wt)", "np.log(wt)", None, "gaussian"),
        ("two", "C(cyl) * wt + C(am) * wt + wt * hp", "wt", None, "gaussian"),
        ("gamma", "C(cyl) * wt", "wt", None, "gamma"),
    ],
)
def test_slopes(name, right, slope, at, family):
    results, expected = fit(f"mpg ~ {right}", "mtcars", family=family), R[f"slope_{name}"]
    column = "log(wt).trend" if name == "per_log" else "wt.trend"
    assert_like_emmeans(results, "cyl", expected, column, 2e-5, slope=slope, at=at)
    pairs = results.pairwise("cyl", slope=slope, at=at)
    contrast = results.contrast("cyl", {4: 1, 6: -1}, slope=slope, at=at)
    assert_close(contrast[["estimate", "se"]].iloc[0], pairs[["diff", "se"]].iloc[0])


def test_slopes_with_random_terms():
    oats = load("oats").assign(dose=lambda d: d.nitrogen.str[:3].astype(float))
    results = fit("yield ~ variety * dose + (1 | block / variety)", oats)
    assert_like_emmeans(results, "variety", R["slope_mixed"], "dose.trend", 1e-5, slope="dose")
    pairs = results.pairwise("variety", slope="dose")
    assert_close(pairs["p_value"], R["slope_mixed"]["pairs"]["p.value"], 1e-4)


def test_letters_and_tables_of_slopes():
    x = np.tile([1.0, 2, 3, 4, 5], 3)
    data = {"g": np.repeat(list("abc"), 5), "x": x}
    data["y"] = np.repeat([5, 1, 1], 5) * x + np.repeat([0, 50, 90], 5) + np.cos(3 * x) / 9
    results = fit("y ~ g * x", data)
    assert results.letters("g", slope="x").tolist() == ["b", "a", "a"]
    assert results.letters("g", "groups", slope="x", order="descending").tolist() == ["a", "b", "b"]
    table = results.table("g", slope="x")
    assert "slopes of x" in str(table) and "CV" not in str(table)
    assert_close(table.tables[0]["mean"], [5, 1, 1], 0.1)


def test_slopes_that_cannot_be_had():
    results = fit("np.log(mpg) ~ C(cyl) + wt", "mtcars")
    for options, message in [
        ({"slope": "cyl"}, "A factor has no slope"),
        ({"slope": "weight"}, "no covariate 'weight'"),
        ({"slope": "wt", "scale": "response"}, "Slopes are on the scale of the analysis"),
        ({"slope": "wt", "effect_size": True}, "a slope is in other units"),
    ]:
        with pytest.raises(CasanovaError, match=message):
            results.pairwise("cyl", **options)
    with pytest.warns(CasanovaWarning, match="Add the interaction cyl:wt"):
        assert results.pairwise("cyl", slope="wt")["p_value"].tolist() == [1, 1, 1]


def test_means_along_a_covariate():
    results, at = fit("mpg ~ C(cyl) + wt + I(wt ** 2)", "mtcars"), {"wt": [2, 3, 4]}
    assert_like_emmeans(results, "wt", R["along"], "emmean", 1e-8, at=at)
    assert results.means("wt", at=at).index.equals(pd.Index([2, 3, 4]))
    assert results.pairwise("wt", at=at)["level2"].tolist() == [3, 4, 4]
    assert results.contrast("wt", {2: 1, 3: -1}, at=at)["estimate"].iloc[0] == pytest.approx(
        R["along"]["pairs"]["estimate"][0]
    )
    cells = results.means("cyl", at=at)
    pd.testing.assert_frame_equal(results.means("wt:cyl", at=at), cells)
    pd.testing.assert_frame_equal(results.means("wt", by="cyl", at=at), cells)
    assert len(results.pairwise("wt", by="cyl", at=at)) == 9
    assert len(results.pairwise("cyl:wt", at=at)) == 36
    assert_close(results.table("wt", at=at).tables[0]["mean"], R["along"]["means"]["emmean"])


def test_effect_sizes_of_a_split_plot():
    results = fit(SPLIT_PLOT, "oats")
    table = results.anova_table(effect_sizes=True)
    assert_close(table["partial_eta_sq"], R["oats_eta"]["partial"], 1e-6)
    assert_close(table["generalized_eta_sq"], R["oats_eta"]["generalized"])
    assert_close(results.pairwise("variety", effect_size=True)["d"], R["oats_d"], 1e-5)
    table = fit(SPLIT_PLOT, load("oats")[1:]).anova_table(effect_sizes=True)
    assert table["partial_eta_sq"].notna().all() and table["generalized_eta_sq"].isna().all()


def test_counts_have_no_effect_sizes():
    with quiet():
        results = fit("Days ~ Eth", "quine", family="poisson")
    with pytest.raises(CasanovaError, match="standardized effect size"):
        results.pairwise("Eth", effect_size=True)
    with pytest.raises(CasanovaError, match="shares of sums of squares"):
        results.anova_table(effect_sizes=True)


@pytest.mark.parametrize(
    ("name", "response"),
    [
        ("arcsine", "np.arcsin(np.sqrt(breaks / 100))"),
        ("power", "I(breaks ** 0.3)"),
        ("boxcox", "I((breaks ** -0.5 - 1) / -0.5)"),
        ("reciprocal", "I(1 / breaks)"),
    ],
)
def test_back_transformations(name, response):
    results, expected = fit(f"{response} ~ wool + tension", "warpbreaks"), R["back"][name]
    limits = np.sort([expected["lower.CL"], expected["upper.CL"]], axis=0)
    means = results.means("tension", scale="response")
    theirs = [expected["response"], expected["SE"], *limits]
    assert_close(means[["mean", "se", "lower", "upper"]].T, theirs)
    pairs = results.pairwise("tension", scale="response")
    assert (np.sign(pairs["diff"]) == np.sign(pairs["statistic"])).all()


def test_lsd_is_another_name_for_none():
    results = fit("breaks ~ wool + tension", "warpbreaks")
    pd.testing.assert_frame_equal(*(results.pairwise("tension", name) for name in ("lsd", "none")))
    pd.testing.assert_series_equal(*(results.letters("tension", name) for name in ("lsd", "none")))
    assert str(results.table("tension", "lsd")) == str(results.table("tension", "none"))

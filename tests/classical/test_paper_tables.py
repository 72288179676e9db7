"""Held covariates, the response scale, one-sided and range tests, precision and table()."""

import csv
import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import casanova
from casanova import CasanovaError, CasanovaWarning
from tests.helpers import ADDITIVE, BARLEY, load

GROWTH = {
    "g": list("aaaaaabbbbbb"),
    "t": [0, 0, 1, 1, 2, 2] * 2,
    "y": [1, 2, 3, 4, 4, 6, 1, 3, 6, 7, 11, 12],
}
RISING = {"g": list("aaabbbccc"), "y": [1, 2, 3, 4, 5, 6, 8, 9, 10]}
SPLIT_PLOT = "yield ~ variety * nitrogen + (1 | block / variety)"


def fit(formula, data):
    data = casanova.datasets.load(data) if isinstance(data, str) else data
    return casanova.anova(formula, data).fit()


def one_way(seed, levels=7, replicates=4):
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(levels), replicates)
    return pd.DataFrame({"g": g, "y": rng.normal(size=levels)[g] + rng.normal(size=len(g))})


def test_a_held_covariate_gives_the_answer_of_emmeans():
    pair = fit("y ~ g * t", GROWTH).pairwise("g", at={"t": 0}).iloc[0]
    assert (pair["diff"], pair["p_value"]) == pytest.approx((-0.333333, 0.688416), abs=1e-6)


def test_each_listed_value_is_a_family_of_its_own():
    results, points = fit("y ~ g * (t + I(t**2))", GROWTH), [2, 0, 0.5]
    calls = {
        "means": lambda at: results.means("g", at=at),
        "letters": lambda at: results.letters("g", "bonferroni", at=at),
        "contrast": lambda at: results.contrast("g", {"a": 1, "b": -1}, at=at),
        "pairwise": lambda at: results.pairwise("g", "bonferroni", at=at).iloc[:, -8:],
    }
    for call in calls.values():
        apart = np.concatenate([call({"t": t}).to_numpy() for t in points])
        assert np.array_equal(call({"t": points}).to_numpy(), apart)
    means = results.means("g", at={"t": points})["mean"]
    assert means.index.names == ["t", "g"]
    assert means.tolist() == pytest.approx(results.predict(means.reset_index()).tolist())


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"g": "a"}, "is a factor"),
        ({"time": 0}, "covariate column"),
        ({"t": np.nan}, "finite number"),
        ({"t": []}, "one or more different"),
        (0, "Use a dict"),
    ],
)
def test_a_mistake_in_at_is_named(at, message):
    with pytest.raises(CasanovaError, match=message):
        fit("y ~ g * t", GROWTH).means("g", at=at)


@pytest.mark.parametrize("response", ["np.log10(y)", "np.log(y)", "np.log2(y)"])
def test_logged_means_come_back_as_in_emmeans(response):
    results = fit(f"{response} ~ g", RISING)
    means = results.means("g", scale="response")
    assert means["mean"].tolist() == pytest.approx([1.817121, 4.932424, 8.962809], abs=1e-6)
    logged = fit("np.log(y) ~ g", RISING)
    ends = ["lower", "upper"]
    assert np.allclose(means[ends], np.exp(logged.means("g")[ends]))
    assert np.allclose(means["se"], means["mean"] * logged.means("g")["se"])
    ratios, differences = results.pairwise("g", scale="response"), logged.pairwise("g")
    assert "diff" not in ratios
    assert np.allclose(ratios[["ratio", *ends]], np.exp(differences[["diff", *ends]]))
    assert np.allclose(ratios["p_value"], differences["p_value"])


@pytest.mark.parametrize(
    ("response", "back"),
    [
        ("np.sqrt(y)", np.square),
        ("np.sqrt(y + 0.5)", lambda z: z**2 - 0.5),
        ("np.log(y + 1)", np.expm1),
        ("np.log1p(y)", np.expm1),
        ("np.log(p / (1 - p))", special.expit),
    ],
)
def test_other_transforms_come_back(response, back):
    results = fit(f"{response} ~ g", pd.DataFrame(RISING).eval("p = y / 11"))
    columns = ["mean", "lower", "upper"]
    shown = results.means("g", scale="response")[columns]
    assert np.allclose(shown, back(results.means("g")[columns]))


def test_a_difference_of_squares_has_the_error_of_the_delta_method():
    results = fit("np.sqrt(y) ~ g", RISING)
    means, pair = results.means("g", scale="response"), results.pairwise("g", scale="response")
    assert pair["diff"][0] == pytest.approx(means["mean"]["a"] - means["mean"]["b"])
    assert pair["se"][0] == pytest.approx(np.hypot(*means["se"][["a", "b"]]))


def test_a_transform_that_cannot_be_undone_is_refused():
    with pytest.raises(CasanovaError, match="none of them"):
        fit("np.arctan(y) ~ g", RISING).means("g", scale="response")


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_one_sided_dunnett_agrees_with_scipy(alternative):
    data = one_way(1, levels=4).iloc[1:]
    ours = fit("y ~ C(g)", data).pairwise("g", "dunnett", control=0, alternative=alternative)
    control, *others = (rows["y"] for _, rows in data.groupby("g"))
    theirs = stats.dunnett(*others, control=control, alternative=alternative)
    assert np.allclose(ours["p_value"], theirs.pvalue, atol=2e-3)
    assert np.allclose(ours[["lower", "upper"]].T, theirs.confidence_interval(), atol=2e-2)


def test_a_one_sided_t_test_agrees_with_scipy():
    data = one_way(2, levels=2)
    pair = fit("y ~ C(g)", data).pairwise("g", "none", alternative="less").iloc[0]
    theirs = stats.ttest_ind(data["y"][:4], data["y"][4:], alternative="less")
    assert pair["p_value"] == pytest.approx(theirs.pvalue)
    assert (pair["lower"], pair["upper"]) == pytest.approx(tuple(theirs.confidence_interval()))
    with pytest.raises(CasanovaError, match="two-sided"):
        fit("y ~ C(g)", data).pairwise("g", alternative="less")


@pytest.mark.parametrize("method", ["snk", "duncan"])
def test_range_tests_follow_their_definitions(method):
    sizes = np.arange(2, 8)
    level = 0.95 ** (sizes - 1) if method == "duncan" else 0.95
    critical = dict(zip(sizes, stats.studentized_range.ppf(level, sizes, 21), strict=True))
    for seed in range(15):
        results = fit("y ~ C(g)", one_way(seed))
        means = results.means("g")["mean"].sort_values()
        letters, values = results.letters("g", method)[means.index], means.to_numpy()
        values = values / np.sqrt(results.scale / 4)
        for i, j in itertools.combinations(range(7), 2):
            around = itertools.product(range(i + 1), range(j, 7))
            differ = all(values[b] - values[a] > critical[b - a + 1] for a, b in around)
            assert set(letters.iloc[i]).isdisjoint(letters.iloc[j]) == differ
    with pytest.raises(CasanovaError, match="Use letters"):
        results.pairwise("g", method)


@pytest.mark.parametrize("method", ["tukey", "holm", "snk", "duncan", "scott-knott"])
def test_descending_letters_start_at_the_top_and_say_the_same(method):
    results = fit(BARLEY, "barley")
    up, down = (results.letters("location", method, order=o) for o in ("ascending", "descending"))
    assert down["Waseca"] == "a" and up["Grand Rapids"][0] == "a"
    for a, b in itertools.combinations(up.index, 2):
        assert set(up[a]).isdisjoint(up[b]) == set(down[a]).isdisjoint(down[b])


def test_precision_follows_the_textbook():
    results = fit(ADDITIVE, "barley")
    sed, mean = np.sqrt(2 * results.scale / 12), load("barley")["yield"].mean()
    expected = {
        "grand_mean": mean,
        "cv": 100 * np.sqrt(results.scale) / mean,
        **dict.fromkeys(["sed", "sed_min", "sed_max"], sed),
        "lsd": sed * stats.t.ppf(0.95, 49),
        "hsd": sed * stats.studentized_range.ppf(0.9, 5, 49) / np.sqrt(2),
    }
    found = results.precision("variety", alpha=0.1)
    assert list(found.index) == list(expected) and found.to_dict() == pytest.approx(expected)


def test_a_split_plot_has_the_errors_of_its_strata():
    # Yates's mean squares: 601.33 for the whole plots, and 177.08 within them.
    results, whole, within = fit(SPLIT_PLOT, "oats"), 601.3306, 177.0833
    assert results.precision("variety")["sed"] == pytest.approx(np.sqrt(2 * whole / 24), 1e-5)
    expected = np.sqrt([2 * within / 6, 2 * (3 * within + whole) / 24])
    assert np.allclose(results.precision("variety:nitrogen")[["sed_min", "sed_max"]], expected)
    text = str(results.table("variety:nitrogen"))
    assert "level of variety: SED 7.7" in text and "level of nitrogen: SED 9.7" in text


def test_a_response_that_is_not_positive_has_no_cv():
    results = fit("I(y - 20) ~ g", RISING)
    assert np.isnan(results.precision("g")["cv"])
    assert "CV" not in f"{results.summary()}{results.table('g')}"


def test_a_two_way_table_holds_each_cell_in_its_place():
    results = fit(BARLEY, "barley")
    table = results.table("location:year", order="descending", decimals=2)
    _, head, *rows = csv.reader(io.StringIO(table.as_csv()))
    assert head == ["location", "1931", "", "1932", ""]
    means = results.means("location:year")
    letters = results.letters("location:year", order="descending")
    for row, (year, k) in itertools.product(rows[:6], [(1931, 1), (1932, 3)]):
        mean, se = means.loc[row[0], year][["mean", "se"]]
        assert row[k : k + 2] == [f"{mean:.2f} ± {se:.2f}", letters[row[0], year]]
    assert table.tables[1].iloc[:, 0].equals(results.precision("location:year"))


def test_a_wide_table_is_cut_to_the_page_and_loses_nothing():
    table = fit(BARLEY, "barley").table("variety:location")
    assert max(map(len, table.as_text().splitlines())) <= 100
    for printed in (table.as_text(), table.as_markdown(), table.as_csv()):
        assert len(re.findall(r"\d ± \d", printed)) == 30
    assert table.as_latex().count(r"\pm") == 31 == table.as_html().count("&#177;")


def test_an_empty_cell_is_marked():
    data = load("warpbreaks").query("wool != 'A' or tension != 'L'")
    with pytest.warns(CasanovaWarning):
        text = str(fit("breaks ~ wool * tension", data).table("wool:tension"))
    assert text.count("n.e.") == 2 and len(re.findall(r"\d ± \d", text)) == 5


def test_labels_stay_text_in_a_table():
    table = fit("y ~ g", RISING | {"g": np.repeat(["<b>", "=1+1", "5%_&"], 3)}).table("g")
    assert "&lt;b&gt;" in table.as_html() and '"\'=1+1"' in table.as_csv()
    assert r"5\%\_\&" in table.as_latex()


def test_the_summary_shows_cells_only_of_a_significant_interaction():
    text = str(fit(BARLEY, "barley").summary(order="descending"))
    assert re.search(r"Waseca +155.3 ± 5.8  a +116.8 ± 5.8  a", text)
    assert "SED 5.33; LSD (5%) 10.75; HSD (5%) 15.17." in text
    assert re.search(r"CV \(%\) +12.92", text) and text.index("Trebi") < text.index("Svansota")
    assert "cell means" not in str(fit(SPLIT_PLOT, "oats").summary())


def test_the_summary_of_very_many_levels_prints_their_ends():
    summary = fit("y ~ C(g)", one_way(0, levels=600, replicates=2)).summary()
    assert len(str(summary).splitlines()) < 60 and summary.tables[2]["tukey"].count() == 600


def test_interaction_bars_are_the_intervals_of_the_means():
    results = fit("np.log(breaks) ~ wool * tension", load("warpbreaks"))
    (ax,) = results.plot_interaction("tension:wool", alpha=0.1, scale="response").axes
    drawn = [bar[:, 1] for lines in ax.collections for bar in lines.get_segments()]
    means = results.means("tension:wool", alpha=0.1, scale="response")
    assert np.allclose(np.sort(drawn, axis=0), np.sort(means[["lower", "upper"]], axis=0))


def test_a_penalized_table_letters_the_full_models_means_by_group():
    results = casanova.penalized_anova(BARLEY, load("barley").iloc[::-1]).fit()
    table = results.table("location", order="descending")
    shown = table.tables[0]
    assert shown["mean"].equals(results.ols.means("location")["mean"])
    for letter, members in zip("abcde", results.groups["location"][::-1], strict=True):
        assert set(shown.index[shown["letters"] == letter]) == set(members)
    assert "not tests" in str(table)
    assert str(results.table("location:year")) == str(results.ols.table("location:year"))
    assert str(results.table("variety", "snk")) == str(results.ols.table("variety", "snk"))
    kept = casanova.penalized_anova(BARLEY, load("barley"), unpenalized="variety").fit()
    assert str(kept.table("variety")) == str(kept.ols.table("variety"))
    assert results.precision("variety").equals(results.ols.precision("variety"))


def test_penalized_lines_take_a_slope_at_each_level_of_its_factor():
    results = casanova.penalized_anova("y ~ C(t) + g + g:t", GROWTH, unpenalized="C(t)").fit(t=1e6)
    (ax,) = results.plot_interaction("C(t):g").axes
    expected = results.predict({"g": list("aaabbb"), "t": [0, 1, 2] * 2})
    assert np.allclose(np.concatenate([line.get_ydata() for line in ax.lines[::2]]), expected)


def test_groups_are_named_once_colours_repeat():
    data = one_way(0, levels=9).assign(h=list("pq") * 18).eval("y = y + 20 * g")
    results = casanova.penalized_anova("y ~ C(g) + h", data).fit(t=1e6)
    assert {*"123456789"} <= {text.get_text() for text in results.plot_groups("g").axes[0].texts}
    assert {*"012345678"} == {t.get_text() for t in results.plot_interaction("h:g").axes[0].texts}


def test_a_link_is_undone_as_a_transform_is():
    kicks = casanova.datasets.load("horse_kicks")
    results = casanova.anova("deaths ~ corps", kicks, family="poisson").fit()
    shown, totals = results.table("corps", scale="response"), kicks.groupby("corps")["deaths"].sum()
    assert np.allclose(shown.tables[0][["mean", "se"]].T, [totals / 20, np.sqrt(totals) / 20])
    assert "CV" not in str(shown) and "deaths (log scale)" in str(shown)


def test_a_link_that_reverses_the_order_keeps_a_for_the_highest():
    from statsmodels.genmod.families import Gamma

    results = casanova.anova("y ~ g", RISING, family=Gamma()).fit()
    shown = results.table("g", "none", scale="response", order="descending").tables[0]
    assert shown["mean"].tolist() == pytest.approx([2, 5, 9]) and shown["letters"]["c"] == "a"
    pairs = results.pairwise("g", "none", alternative="less", scale="response")
    assert pairs["diff"].tolist() == pytest.approx([-3, -7, -4]) and pairs["p_value"].max() < 0.1


def test_a_table_follows_a_robust_covariance():
    results = casanova.anova("y ~ g", RISING | {"y": [1, 2, 3, 2, 5, 8, 8, 9, 10]})
    table = results.fit(cov_type="HC2").table("g")
    assert table.tables[0]["se"].tolist() == pytest.approx(np.array([1, 3, 1]) / np.sqrt(3))
    assert table.tables[1]["g"]["sed_max"] == pytest.approx(np.sqrt(10 / 3))


def first_cells(table):
    return [row[0] for row in csv.reader(io.StringIO(table.as_csv())) if row]


def test_levels_are_printed_in_their_own_order_and_frames_keep_theirs():
    data = one_way(0, levels=11).assign(g=lambda d: "T" + (d["g"] + 1).astype(str))
    results = fit("y ~ g", data)
    assert first_cells(results.table("g"))[2:13] == [f"T{i}" for i in range(1, 12)]
    assert results.table("g").tables[0].index.equals(results.means("g").index)
    doses = pd.Categorical(np.repeat(["low", "mid", "high"], 3), ["low", "mid", "high"], True)
    assert first_cells(fit("y ~ g", RISING | {"g": doses}).table("g"))[2:5] == [*doses.categories]


def test_labels_rename_the_response_the_factors_and_the_levels():
    labels = {"yield": "Yield (bu)", "location": "Site", "Duluth": "North", "year": {1931: "Wet"}}
    results = fit("np.log(yield) ~ location * C(year)", "barley")
    title, head, *rows = csv.reader(
        io.StringIO(results.table("location:year", labels=labels).as_csv())
    )
    assert title[0].startswith("log(Yield (bu)): marginal means ± SE by Site and year")
    assert head == ["Site", "Wet", "", "1932", ""] and rows[1][0] == "North"
    assert str(results.table("location", labels=labels, scale="response")).startswith("Yield (bu):")


def test_a_table_of_slopes():
    table = fit("y ~ g * t", GROWTH).table("g", slope="t", decimals=2)
    slopes = [np.polyfit(GROWTH["t"][:6], GROWTH["y"][i : i + 6], 1)[0] for i in (0, 6)]
    assert table.tables[0]["mean"].tolist() == pytest.approx(slopes)
    assert "slopes of t" in str(table) and "Grand mean" not in str(table)


def test_a_table_of_groups():
    results = fit(BARLEY, "barley")
    letters = results.table("variety", "groups").tables[0]["letters"]
    assert letters.to_dict() == {name: "ab"[name == "Trebi"] for name in letters.index}


def test_a_table_prints_its_doubts_and_a_summary_prints_each_once():
    data = {"y": [2, 30, 8, 40, 1, 19, 3, 14], "g": list("aaaabbbb")}
    results = casanova.anova("y ~ g", data, family="poisson").fit()
    doubt = results.doubts["overdispersion"]
    assert f"Doubt: {doubt}" in first_cells(results.table("g"))
    text = " ".join(str(results.summary()).split())
    assert text.count(doubt) == 1 and text.index(doubt) < text.index("Rows used")


def test_printed_figures_are_on_the_scale_of_their_heading():
    data = {"y": [101, 113, 92, 110, 101, 104], "base": [100, 110, 90, 105, 95, 100]}
    data["g"] = list("aaabbb")
    table = fit("y ~ g + offset(base)", data).table("g")
    assert str(table).startswith("y net of base:")
    assert table.tables[1]["g"][["grand_mean", "cv"]].tolist() == pytest.approx([3.5, 0.966], 1e-3)
    rates = casanova.anova("y ~ g", data, family="quasipoisson", exposure="base").fit()
    assert str(rates.table("g", scale="response")).startswith("y per unit of base:")
    logged = fit("np.log(y) ~ g", RISING).table("g", scale="response")
    assert logged.tables[1]["g"]["grand_mean"] == pytest.approx(stats.gmean(RISING["y"]))

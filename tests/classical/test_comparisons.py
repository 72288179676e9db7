import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import casanova
from tests.classical.dense import columns, random_data
from tests.helpers import assert_close, base, factorial, load, quiet

CHICKS = load("chickwts")
FEEDS = casanova.anova("weight ~ feed", CHICKS).fit()
GROUPS = [rows.to_numpy(float) for _, rows in CHICKS.groupby("feed").weight]


@pytest.mark.parametrize("adjust", ["tukey", "games-howell"])
def test_range_methods_against_scipy(adjust):
    if adjust == "games-howell" and "equal_var" not in stats.tukey_hsd.__doc__:
        pytest.skip("scipy has Games-Howell from 1.16")
    groups, pairs = GROUPS[:3], np.triu_indices(3, 1)
    theirs = stats.tukey_hsd(*groups, **({} if adjust == "tukey" else {"equal_var": False}))
    limits = theirs.confidence_interval(0.9)
    results = casanova.anova("weight ~ feed", CHICKS[CHICKS.feed < "m"]).fit()
    table = results.pairwise("feed", adjust, alpha=0.1)
    assert_close(table["p_value"], theirs.pvalue[pairs], rtol=0, atol=1e-7)
    assert_close(table[["lower", "upper"]].T, [limits.low[pairs], limits.high[pairs]], 1e-6)


def test_games_howell_uses_welch_statistics():
    table = FEEDS.pairwise("feed", "games-howell")
    tests = [stats.ttest_ind(*pair, equal_var=False) for pair in itertools.combinations(GROUPS, 2)]
    assert_close(table[["statistic", "df"]], [[test.statistic, test.df] for test in tests])


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ g + x", base(x=[1, 3, 2, 4, 3, 6, 5, 8, 7]), "one-way"),
        ("y ~ g", base()[2:], "'a' has one"),
    ],
)
def test_games_howell_refuses(formula, data, message):
    with pytest.raises(casanova.CasanovaError, match=message):
        casanova.anova(formula, data).fit().pairwise("g", "games-howell")


def test_dunnett_against_scipy():
    theirs = stats.dunnett(*GROUPS[:2], *GROUPS[3:], control=GROUPS[2], random_state=0)
    table = FEEDS.pairwise("feed", "dunnett", control="linseed")
    assert set(table["level2"]) == {"linseed"}
    assert_close(table["statistic"], theirs.statistic)
    # scipy integrates by Monte Carlo.
    assert_close(table["p_value"], theirs.pvalue, rtol=0, atol=1e-3)
    assert_close(table[["lower", "upper"]].T, theirs.confidence_interval(), rtol=0, atol=0.3)


def test_dunnett_within_each_level_of_another_factor():
    results = casanova.anova("breaks ~ wool * tension", load("warpbreaks")).fit()
    table = results.pairwise("tension", "dunnett", by="wool", control="L")
    assert table[["wool", "level1"]].to_numpy().tolist() == [[w, t] for w in "AB" for t in "HM"]
    joint = stats.multivariate_t(shape=[[1, 0.5], [0.5, 1]], df=48, seed=0)
    inside = [joint.cdf([t, t], lower_limit=[-t, -t]) for t in table["statistic"].abs()]
    assert_close(table["p_value"], 1 - np.array(inside), rtol=0, atol=1e-3)


def test_dunnett_leaves_what_cannot_be_estimated_out_of_its_family():
    results = casanova.anova("mpg ~ C(cyl) * C(gear)", load("mtcars")).fit()
    with pytest.warns(casanova.CasanovaWarning, match=r"empty cells: \(8, 4\)"):
        table = results.pairwise("cyl", "dunnett", control=4)
        plain = results.pairwise("cyl", "none")
    assert_close(table["p_value"], [plain["p_value"][0], np.nan])
    assert table["reject"].isna().tolist() == [False, True]
    assert "for 1 comparison." in repr(table)


@pytest.mark.parametrize(
    "adjust", ["none", "tukey", "bonferroni", "scheffe", "games-howell", "dunnett"]
)
@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.3])
def test_intervals_exclude_zero_exactly_when_the_test_rejects(adjust, alpha):
    control = "soybean" if adjust == "dunnett" else None
    table = FEEDS.pairwise("feed", adjust, alpha=alpha, control=control)
    assert table["reject"].equals((table["lower"] > 0) | (table["upper"] < 0))
    at_its_p = FEEDS.pairwise("feed", adjust, alpha=table["p_value"][1], control=control)
    assert at_its_p.loc[1, ["lower", "upper"]].abs().min() < 1e-4


def test_scheffe_counts_the_dimensions_that_the_model_has():
    results = casanova.anova("y ~ a + b", random_data(1, (3, 4))).fit()
    table = results.pairwise("a:b", "scheffe")
    assert_close(table["p_value"], stats.f.sf(table["statistic"] ** 2 / 5, 5, results.df_resid))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "terms", [["a", "b", "a:b", "c"], ["a", "b", "c", "x", "a:x"], ["a", "b", "c"]]
)
def test_estimability_against_the_row_space(seed, terms):
    data = random_data(seed, (4, 3, 4), empty=26 if len(terms) > 3 else 38)
    grid = pd.MultiIndex.from_product([sorted(set(data[f])) for f in "abc"], names=list("abc"))
    grid = grid.to_frame(index=False).assign(x=data.x.mean())
    matrix = columns(pd.concat([data, grid]), terms)
    matrix, reference = matrix[: len(data)], pd.DataFrame(matrix[len(data) :])
    inverse = np.linalg.pinv(matrix, 1e-10)
    results = casanova.anova("y ~ " + " + ".join(terms), data).fit()

    def expected(rows):
        known = np.abs(rows @ inverse @ matrix - rows).max(axis=1) < 1e-7
        se = np.linalg.norm(rows @ inverse, axis=1) * results.root_mse
        return np.where(known, [rows @ inverse @ data.y, se], np.nan)

    for term in ("a", "c", "a:b"):
        rows = reference.groupby([grid[f] for f in term.split(":")]).mean().to_numpy()
        first, second = np.triu_indices(len(rows), 1)
        with quiet():
            assert_close(results.means(term)[["mean", "se"]].T, expected(rows), 1e-7)
            pairs = results.pairwise(term, "none")[["diff", "se"]].T
        assert_close(pairs, expected(rows[first] - rows[second]), 1e-7, 1e-9)


def assert_letters_are_exact(letters, table):
    for one, other, reject in table[["level1", "level2", "reject"]].itertuples(index=False):
        assert bool(set(letters[one]) & set(letters[other])) != reject


@pytest.mark.parametrize(
    "adjust", ["none", "tukey", "bonferroni", "holm", "bh", "scheffe", "games-howell"]
)
def test_letters_past_the_alphabet(adjust):
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(70), rng.integers(5, 12, 70))
    results = casanova.anova("y ~ C(g)", {"g": g, "y": 1.3 * g + rng.normal(size=len(g))}).fit()
    letters = results.letters("g", adjust)
    assert len(set("".join(letters))) > 26
    assert_letters_are_exact(letters.to_dict(), results.pairwise("g", adjust))


def test_letters_of_cells_and_within_a_factor():
    results = casanova.anova("y ~ a * b", random_data(2, (5, 3, 3))).fit()
    assert_letters_are_exact(results.letters("b:a").to_dict(), results.pairwise("b:a"))
    letters = results.letters("a", "bh", by="b")
    for level, table in results.pairwise("a", "bh", by="b").groupby("b"):
        assert_letters_are_exact(letters[level], table)


def test_levels_that_cannot_be_compared_share_no_letter():
    data = factorial((4, 4), 2).query("(a < 'a02') == (b < 'b02')").assign(y=[0, 1] * 8)
    with pytest.warns(casanova.CasanovaWarning, match="4 of the pairs.*disconnected"):
        assert casanova.anova("y ~ a + b", data).fit().letters("a").tolist() == list("aabb")


def test_means_that_the_model_makes_equal_do_not_differ():
    table = casanova.anova("y ~ center(x):a", random_data(3)).fit().pairwise("a")
    assert (table["p_value"] == 1).all()


def test_notes_say_what_was_done():
    data = random_data(0)
    results = casanova.anova("y ~ a * b + a * x + c", data).fit()
    assert results.pairwise("a", by="c").attrs["notes"] == [
        "The means average over a:b.",
        "With a:x, the differences change with the covariate.",
        f"Covariates are held at their mean: x = {data.x.mean():.6g}.",
        "Adjustment: tukey, for 3 comparisons within each level of c.",
    ]


def test_contrasts_against_a_cell_means_regression():
    data = random_data(8, (3, 2, 2))
    results = casanova.anova("y ~ a * b", data, weights="w").fit()
    theirs = smf.wls("y ~ 0 + b:a", data, weights=data.w).fit()
    weights = np.array(
        [[1, -1, -1, 1, 0, 0], [1, -1, 0, 0, -1, 1], [1, 1, 1, 1, -2, -2], [1, 0, 0, 0, 0, 0]]
    )
    cells = list(results.means("a:b").index)
    contrasts = [dict(zip(cells, row, strict=True)) for row in weights]
    table = results.contrast("a:b", contrasts, alpha=0.1)
    assert_close(table.drop(columns="df"), theirs.t_test(weights).summary_frame(alpha=0.1))
    assert "'contrast 4' sum to 1" in repr(table)
    joint, expected = results.joint_test("a:b", contrasts), theirs.f_test(weights)
    assert_close(
        [joint.statistic, joint.pvalue, joint.df_num], [expected.fvalue, expected.pvalue, 4]
    )
    interaction = results.joint_test("a:b", contrasts[:2])
    assert_close(interaction.sum_sq, results.anova_table().loc["a:b", "sum_sq"])


@pytest.mark.parametrize("adjust", ["none", "bonferroni", "holm", "bh", "scheffe"])
def test_pairs_written_as_contrasts(adjust):
    pairs = FEEDS.pairwise("feed", adjust)
    contrasts = {
        f"{i} - {j}": {i: 1, j: -1} for i, j in zip(pairs.level1, pairs.level2, strict=True)
    }
    table = FEEDS.contrast("feed", contrasts, adjust=adjust)
    assert list(table.index) == list(contrasts)
    assert_close(table, pairs.loc[:, "diff":"upper"])
    joint = FEEDS.joint_test("feed", contrasts)
    assert_close([joint.df_num, joint.statistic], [5, stats.f_oneway(*GROUPS).statistic])


def test_scheffe_for_the_most_significant_contrast_is_the_f_test():
    best = CHICKS.assign(weight=CHICKS.weight - CHICKS.weight.mean()).groupby("feed").weight.sum()
    assert_close(FEEDS.contrast("feed", best, adjust="scheffe")["p_value"], [FEEDS.f_pvalue])


def test_a_contrast_that_the_model_forces_to_zero_is_refused():
    results = casanova.anova("y ~ a + b", random_data(1)).fit()
    cross = {("a00", "b00"): 1, ("a00", "b01"): -1, ("a01", "b00"): -1, ("a01", "b01"): 1}
    for method in (results.contrast, results.joint_test):
        with pytest.raises(casanova.CasanovaError, match="Add the interaction"):
            method("a:b", cross)


def test_a_contrast_can_be_estimable_when_its_neighbours_are_not():
    results = casanova.anova("mpg ~ C(cyl) * C(gear)", load("mtcars")).fit()
    contrasts = {"known": {4: 1, 6: -1}, "unknown": {4: 1, 8: -1}}
    with pytest.warns(casanova.CasanovaWarning, match="1 of the contrasts"):
        assert results.contrast("cyl", contrasts)["p_value"].isna().tolist() == [False, True]
    with pytest.raises(casanova.CasanovaError, match="'unknown' cannot be estimated"):
        results.joint_test("cyl", contrasts)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FEEDS.pairwise("feed", "sidak"), "'games-howell'"),
        (lambda: FEEDS.pairwise("feed", "dunnett"), "control="),
        (lambda: FEEDS.pairwise("feed", control="casein"), "control="),
        (lambda: FEEDS.pairwise("feed", "dunnett", control="casien"), "Did you mean 'casein'"),
        (lambda: FEEDS.letters("feed", "dunnett"), "all pairs"),
        (lambda: FEEDS.means("feed", by="feed"), "Name another factor"),
        (lambda: FEEDS.means("feed", alpha=95), "between 0 and 1"),
        (lambda: FEEDS.contrast("feed", [1, -1, 0, 0, 0, 0]), "level: coefficient"),
        (lambda: FEEDS.contrast("feed", {"casein": "1"}), "Give a number"),
        (lambda: FEEDS.contrast("feed", {"casein": 0}), "all zero"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(casanova.CasanovaError, match=message):
        call()

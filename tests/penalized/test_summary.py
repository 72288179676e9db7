"""What the summary of a penalized fit tells a reader, and what it keeps for scripts."""

import csv
import inspect
import io
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import casanova
from casanova import CasanovaError, CasanovaWarning
from tests.helpers import BARLEY, load, quiet


def flat(summary):
    """Return the text without its line breaks, once it is known to be within the page."""
    assert max(map(len, str(summary).splitlines())) <= 100
    return " ".join(str(summary).split())


def section(summary, title):
    return next(part for part in str(summary).split("\n\n") if part.startswith(title))


def one_way(means, rows=10):
    """Return levels A, B, ... whose sample means are `means`, with a standard deviation of 1."""
    noise = stats.zscore(stats.norm.ppf((np.arange(rows) + 0.5) / rows), ddof=1)
    levels = np.repeat(list("ABCDEFGH"[: len(means)]), rows)
    return pd.DataFrame({"g": levels, "y": np.add.outer(means, noise).ravel() + 10})


def cells(table, rows=4):
    """Return a trial whose cell means follow `table`, with varieties down and days across."""
    a, b, block = np.indices((*np.shape(table), rows)).reshape(3, -1)
    noise = stats.zscore(np.random.default_rng(0).normal(size=(np.size(table), rows)), axis=1)
    y = np.array(table)[a, b] + block + 0.3 * noise.ravel()
    names = {"variety": [f"V{i + 1}" for i in a], "day": [f"D{i + 1}" for i in b]}
    return pd.DataFrame({**names, "block": [f"B{i}" for i in block], "y": y + 20})


@pytest.fixture(scope="module")
def barley():
    return casanova.penalized_anova(BARLEY, load("barley")).fit()


def test_the_findings_come_first(barley):
    opening = flat(section(barley.summary(), "Penalized ANOVA"))
    probability = barley.posterior().probability["variety"]
    assert (
        "variety has a significant effect (F test, p < 0.0001). Its 5 levels form 2 groups: "
        f"{{Manchuria, Peatland, Svansota, Velvet}} < {{Trebi}} (probability {probability:.2f})."
    ) in opening
    assert "location and year interact (F test, p < 0.0001)" in opening
    assert "{Trebi} > {Manchuria" in flat(barley.summary(order="descending"))
    assert barley.doubts.empty


def test_the_merges_are_tested_against_the_factor_left_whole():
    data = one_way([0, 0.3, 4])
    merged = casanova.anova("y ~ g", data.replace("B", "A")).fit()
    f, p, _ = (
        casanova.anova("y ~ g", data).fit().to_statsmodels().compare_f_test(merged.to_statsmodels())
    )
    text = flat(casanova.penalized_anova("y ~ g", data).fit("posterior").summary())
    assert f"do not differ significantly (F = {f:.2f} on 1 and 27 df, p = {p:.4f})" in text


def test_scripts_find_the_released_tables_and_headings():
    results = casanova.penalized_anova(BARLEY, load("barley"), unpenalized="variety").fit(
        "posterior"
    )
    summary = results.summary()
    assert [table.index.name for table in summary.tables[2:]] == ["variety", "location", "year"]
    columns = ["n", "mean", "se", "effect", "penalized", "tukey", "bonferroni", "bh"]
    assert all(list(table) == columns for table in summary.tables[2:])
    rows = list(csv.reader(io.StringIO(summary.as_csv())))
    tests = ["Tukey", "Bonferroni", "BH"]
    assert rows[0] == [f"Penalized ANOVA: {BARLEY}"]
    assert rows[1][:2] == ["Rows used", "60"]
    assert rows[rows.index(["variety: 5 levels kept whole"]) + 1] == ["level", *columns[:4], *tests]
    assert rows[rows.index(["year: 2 levels in 2 groups"]) + 1] == ["level", *columns[:5], *tests]


def test_a_factor_kept_whole_gets_one_line_after_the_others():
    data = cells([[0, 0], [0, 0], [5, 5]])
    results = casanova.penalized_anova("y ~ block + variety", data, unpenalized="block").fit()
    text = flat(results.summary())
    assert text.index("block: 4 levels kept whole") > text.index("variety: 3 levels in 2 groups")
    assert "B0" not in text
    assert results.letters("block")["tukey"].tolist() == list("abcd")


@pytest.mark.parametrize(
    ("options", "heading"),
    [
        ({}, "penalized"),
        *(({"criterion": c}, "group") for c in ("posterior", "pbic")),
        ({"lam": 0}, "group"),
    ],
)
def test_a_column_is_called_penalized_only_if_it_was(options, heading):
    summary = casanova.penalized_anova("y ~ g", one_way([0, 0.1, 4])).fit(**options).summary()
    assert section(summary, "g: ").splitlines()[1].split()[5] == heading


def test_groups_that_disagree_with_the_tests_say_so_at_their_table():
    results = casanova.penalized_anova("y ~ g", one_way([0, 0.55, 0.6, 0.65, 1.5])).fit(t=0)
    posterior, text = results.posterior(), flat(section(results.summary(), "g: "))
    assert 0.01 < results.anova_table().loc["g", "PR(>F)"] < 0.05
    assert "Warning: This fit dropped g, although its F test has p = 0.0" in text
    assert "Tukey, Bonferroni and BH separate A and E, which share a group." in text
    assert f"The probability that g matters is {posterior.selected['g']:.2f}." in text
    assert "This fit dropped g" in flat(results.table("g"))
    assert results.doubts.empty


def test_a_more_probable_grouping_is_named():
    results = casanova.penalized_anova("y ~ g", one_way([0, 0.05, 4])).fit(lam=0)
    best, own = (
        results.posterior().top("g", 1)["probability"][0],
        results.posterior().probability["g"],
    )
    text = flat(section(results.summary(), "g: "))
    assert (
        f"Another grouping is more probable ({best:.2f} against {own:.2f}): {{A, B}} < {{C}}"
        in text
    )
    assert "Tukey, Bonferroni and BH do not tell group a from b." in text


@pytest.mark.parametrize(
    ("means", "point", "name"),
    [([0, 0, 3], {"t": 0}, "dropped_factor"), ([0, 0.1, 0.2], {"lam": 0}, "unsupported_groups")],
)
def test_a_doubt_about_groups_is_printed_once_where_it_belongs(means, point, name):
    results = casanova.penalized_anova("y ~ g", one_way(means)).fit(**point)
    assert list(results.doubts.index) == [name]
    message = results.doubts[name]
    assert flat(results.summary()).count(message) == flat(results.table("g")).count(message) == 1
    assert message not in flat(results.table("g", "tukey"))
    assert results.ols.doubts.empty


def test_a_warning_of_the_fit_is_a_doubt():
    data = one_way([0, 2, 4])
    with pytest.warns(CasanovaWarning, match="alphabetical order"):
        results = casanova.penalized_anova("y ~ g", data, ordinal="g").fit()
    message = results.doubts["alphabetical_order"]
    assert flat(results.summary()).count(message) == flat(results.table("g")).count(message) == 1


def test_profiles_are_not_lettered_and_levels_are_grouped_within_days():
    # V1 and V3 share a profile, and the mean of V2 is the same as theirs.
    data = cells([[0, 3, 6], [6, 3, 0], [0, 3, 6], [9, 9, 9]])
    formula, kept = "y ~ day * variety + block", ["day", "block"]
    results = casanova.penalized_anova(formula, data, unpenalized=kept).fit("posterior")
    summary = results.summary()
    table = section(summary, "variety: 4 levels in 3 groups of whole profiles")
    sets = {row.split()[0]: row.split()[5] for row in table.splitlines()[3:7]}
    assert sets == {"V1": "1", "V2": "2", "V3": "1", "V4": "3"}
    assert "not a ranking" in table
    assert "set 1" in str(results.table("variety"))
    rows = section(summary, "variety within each day").splitlines()[3:7]
    assert ["".join(row.split()[2::2]) for row in rows] == ["aab", "baa", "aab", "cbc"]


def test_many_days_go_down_the_page_in_their_own_order():
    data = cells([np.zeros(11), 4.0 * (np.arange(11) == 9)], rows=3)
    with quiet():
        summary = (
            casanova.penalized_anova("y ~ variety * day + block", data).fit("posterior").summary()
        )
    rows = [row.split() for row in section(summary, "variety within each day").splitlines()[3:14]]
    assert [row[0] for row in rows] == [f"D{i}" for i in range(1, 12)]
    assert "They differ only at day = D10." in flat(summary)


def test_a_large_factor_shows_its_groups_and_its_highest_levels():
    a, b = np.indices((300, 3)).reshape(2, -1)
    y = 12 * (a % 3) + b + np.random.default_rng(0).normal(size=len(a))
    data = pd.DataFrame({"a": a, "b": b, "y": y})
    results = casanova.penalized_anova("y ~ C(a) + C(b)", data, unpenalized="b").fit("posterior")
    summary, ranked = results.summary(), results.ranking("a")
    lines = str(summary).splitlines()
    assert len(lines) < 60
    assert [line.split()[1] for line in lines if line.endswith(", ...")] == ["100"] * 3
    listed = section(summary, "a: the 8 highest levels").splitlines()[3:11]
    assert [int(line.split()[0]) for line in listed] == ranked.index[:8].tolist()
    assert f"any of {ranked['contender'].sum()} could truly be the highest" in flat(summary)
    assert len(summary.tables[2]) == 300


@pytest.mark.parametrize("criterion", ["bic", "posterior"])
def test_a_is_the_highest_response_under_an_inverse_link(criterion):
    data = one_way([0, 0.01, 9])
    results = casanova.penalized_anova("y ~ g", data, family=sm.families.Gamma()).fit(criterion)
    expected = {"A": "b", "B": "b", "C": "a"}
    letters = results.letters("g", order="descending", methods=["posterior", "groups", "lsd"])
    assert letters.index[0] == "C"
    assert all(letters[name].to_dict() == expected for name in letters.columns[3:])
    for scale in ("link", "response"):
        table = results.table("g", order="descending", scale=scale).tables[0]
        assert table["letters"].to_dict() == expected
    assert "{C} > {A, B}" in flat(results.summary(order="descending"))


def test_tables_and_tests_take_the_options_of_the_classical_ones():
    data = load("anorexia")
    results = casanova.penalized_anova("Postwt ~ Treat * Prewt", data).fit("posterior")
    assert str(results.table("Treat", slope="Prewt")) == str(
        results.ols.table("Treat", slope="Prewt")
    )
    assert "Control" in str(results.table("Treat", labels={"Cont": "Control"}))
    assert "The slope of Prewt differs between the levels of Treat" in flat(results.summary())


def test_a_model_that_is_not_fitted_says_so(barley):
    model = casanova.penalized_anova(BARLEY, load("barley"))
    with pytest.raises(CasanovaError, match=r"not fitted yet. Use .fit\(\).summary"):
        model.summary()
    assert not hasattr(model, "summary")
    assert not hasattr(model, "nothing")
    assert pickle.loads(pickle.dumps(model)).formula == BARLEY
    assert "groups" in dict(inspect.getmembers(barley))


def test_the_multiprocessing_backend_gives_the_same_draws():
    results = casanova.penalized_anova("y ~ g", one_way([0, 0.7, 1.4])).fit()
    alone = results.stability(12).together["g"]
    with joblib.parallel_config("multiprocessing"):
        assert results.stability(12, n_jobs=2).together["g"].equals(alone)


def test_the_groups_of_a_nested_factor_are_no_ranking():
    data = cells([[0, 0, 9], [20, 25, 25]])
    results = casanova.penalized_anova("y ~ variety / day + block", data).fit("posterior")
    text = flat(results.summary())
    assert "{V1:D1, V1:D2}, {V1:D3}, {V2:D1} and {V2:D2, V2:D3}" in text
    assert "Levels are grouped within each variety." in text


def test_a_finding_claims_no_more_than_was_tested():
    data = cells([[0, 5, 10], [0, 5, 10.1], [3, 0, 9]])
    text = flat(casanova.penalized_anova("y ~ variety:day + block", data).fit().summary())
    assert "variety is tested only as part of variety:day" in text
    with pytest.warns(CasanovaWarning, match="empty cells"):
        holed = casanova.penalized_anova("y ~ variety * day + block", data.iloc[4:]).fit()
    assert "The highest mean" not in flat(holed.summary())

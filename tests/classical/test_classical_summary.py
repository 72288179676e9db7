import re

import numpy as np
import pytest
import statsmodels.formula.api as smf

import casanova
from tests.classical.dense import random_data
from tests.helpers import BARLEY, assert_close, load


def test_the_tables_are_those_of_the_methods():
    data = random_data(0)
    results = casanova.anova("y ~ a * x + b", data).fit()
    facts, table, slopes, a, _ = results.summary(0.3, typ=3).tables
    assert facts.loc["R²", "value"] == results.rsquared
    assert_close(table, results.anova_table(3, effect_sizes=True))
    theirs = smf.ols("y ~ C(a, Sum) * x + b", data).fit()
    assert_close(
        slopes.loc["x", ["estimate", "lower", "upper"]],
        [theirs.params.x, *theirs.conf_int(0.3).loc["x"]],
    )
    assert_close(a.sort_index()[["mean", "se"]], results.means("a")[["mean", "se"]])
    assert a["tukey"].to_dict() == results.letters("a", alpha=0.3).to_dict()
    assert a["n"].to_dict() == data.a.value_counts().to_dict()


def test_an_empty_cell_is_explained():
    text = str(casanova.anova("mpg ~ C(cyl) * C(gear)", load("mtcars")).fit().summary())
    assert "cyl:gear has empty cells: (8, 4)." in text
    assert "A blank mean cannot be estimated." in text


@pytest.mark.parametrize("right", ["1", "x", "0 + x", "a * b + bs(x, df=4)", "a / b", "C(many)"])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e14])
def test_it_fits_in_a_hundred_columns(right, unit):
    data = random_data(1, (3, 2, 20))
    data = data.assign(a=data.a * 30, many=np.arange(len(data)) // 3)
    data["y"] = (data.y + data.many) * unit
    text = str(casanova.anova(f"y ~ {right}", data).fit().summary())
    assert max(map(len, text.splitlines())) <= 100
    assert "nan" not in text


def words(summary):
    return " ".join(str(summary).split())


def test_it_opens_with_the_findings_and_its_csv_with_the_facts():
    summary = casanova.anova(BARLEY, load("barley")).fit().summary()
    opening = words(summary).partition("Rows used")[0]
    assert "variety has a significant effect (F test, p < 0.0001). The highest is Trebi" in opening
    assert "Its effect depends on year." in opening
    assert summary.as_csv().splitlines()[1].startswith('"Rows used","60"')


def test_an_interaction_is_lettered_within_each_time():
    results = casanova.anova("yield ~ variety + C(year) * location", load("barley")).fit()
    letters, text = results.letters("location", by="year"), words(results.summary())
    for site in load("barley")["location"].unique():
        first, second = letters[1931, site], letters[1932, site]
        assert re.search(rf"{site} [\d.]+ ± 5.8 {first} [\d.]+ ± 5.8 {second} ", text)


def test_blocks_get_one_line_and_keep_their_table_for_scripts():
    summary = casanova.anova("yield ~ block + variety + nitrogen", load("oats")).fit().summary()
    assert words(summary).index("nitrogen has") < words(summary).index("block has")
    assert "\nblock\n" not in str(summary) and '"block"\n"level"' in summary.as_csv()
    assert summary.tables[2].index.name == "block"


def test_a_model_of_only_random_terms_has_no_tests():
    text = str(casanova.anova("yield ~ 1 + (1 | block)", load("oats")).fit().summary())
    assert "F on" not in text and "Analysis of variance" not in text
    assert "Variance components" in text


def test_letters_that_seem_to_contradict_the_test_are_explained():
    data = {"g": np.repeat(list("abcdef"), 3), "y": np.repeat([0, 1.9], 9) + [-1, 0, 1] * 6}
    results = casanova.anova("y ~ g", data).fit()
    assert results.f_pvalue < 0.05 and set(results.letters("g")) == {"a"}
    assert "yet no two of these means differ" in words(results.summary())

"""Comparisons under unequal variances, correlations and random slopes, against R."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import casanova
from casanova import CasanovaError
from tests.helpers import HERE, assert_close, read_reference

R = read_reference(HERE / "reference" / "follow_up" / "structures.json")
DATA = pd.DataFrame(R["data"])
STRUCTURES = {
    "plain": {},
    "variance": {"variance": "g"},
    "ar1": {"correlation": "ar1(day | plant)"},
    "nugget": {"correlation": "ar1(day | plant)", "nugget": True},
    "unstructured": {"correlation": "unstructured(day | plant)"},
}
TERMS = {"intercept": "(1 | plant)", "apart": "(1 + day || plant)", "slopes": "(1 + day | plant)"}


@functools.cache
def fit(name, right="g * C(day)"):
    if name in TERMS:
        return casanova.anova(f"y ~ g * day + {TERMS[name]}", DATA).fit()
    return casanova.anova(f"y ~ {right}", DATA, **STRUCTURES[name]).fit()


@pytest.mark.parametrize("name", R["pairs"])
def test_pairs_letters_and_tests_follow_the_structure(name):
    results = fit(name)
    pairs = results.pairwise("g", by="day")
    assert_close(pairs[["diff", "se"]].T, list(R["pairs"][name].values()), 1e-3, 1e-4)
    letters = results.letters("g", by="day")
    shared = [bool({*letters[d, a]} & {*letters[d, b]}) for d, a, b in pairs.iloc[:, :3].to_numpy()]
    assert shared == (~pairs["reject"]).tolist()
    contrasts = results.contrast("g", {"p": 1, "q": -1}, by="day")
    assert_close(contrasts[["estimate", "se", "df"]], pairs[["diff", "se", "df"]][::3])
    joint = results.joint_test("g", [{"p": 1, "q": -1}, {"q": 1, "r": -1}], by="day")
    assert_close(
        results.anova_table(by="day"), joint[["df_num", "df_denom", "statistic", "pvalue"]]
    )
    # Welch's correction makes F a little smaller than Wald's.
    tables = [results.anova_table(typ) for typ in (1, 2, 3)]
    assert_close(tables[2]["F"], R["type_three"][name], 0.1 if name == "variance" else 1e-3)
    statistic, pvalue, df = results.compare_f_test(fit(name, "g + C(day)"))
    for table in tables:
        assert_close(table.loc["g:day", ["F", "PR(>F)", "df"]], [statistic, pvalue, df], 1e-6)
    cells = pd.DataFrame(itertools.product("pqr", [1, 2, 3, 4]), columns=["g", "day"])
    assert_close(results.predict(cells), results.means("g:day")["mean"])


def test_slopes_are_compared_against_the_random_slopes():
    pairs = fit("slopes").pairwise("g", slope="day")
    assert_close(pairs[["diff", "se", "df", "p_value"]].T, list(R["slopes"].values()), 1e-3)


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ("plain", "variance", 2),
        ("plain", "ar1", 1),
        ("ar1", "nugget", 1),
        ("ar1", "unstructured", 8),
        ("intercept", "apart", 1),
        ("intercept", "slopes", 2),
    ],
)
def test_likelihood_ratios_between_structures(small, large, df):
    llf = R["llf"] | R["mixed_llf"]
    statistic = 2 * (llf[large] - llf[small])
    expected = [statistic, stats.chi2.sf(statistic, df), df]
    assert_close(fit(large).compare_lr_test(fit(small)), expected, 1e-3, 1e-4)
    with pytest.raises(CasanovaError, match="An F test needs the same"):
        fit(large).compare_f_test(fit(small))
    with pytest.raises(CasanovaError, match="which lacks its"):
        fit(small).compare_lr_test(fit(large))


def test_bartletts_test_allows_for_the_fitted_variances_on_a_lazy_frame():
    frame = pytest.importorskip("polars").DataFrame(R["data"]).lazy()
    scaled = frame.with_columns(y=DATA.y.to_numpy() * np.where(DATA.g == "r", 9, 1))
    found = [
        casanova.anova("y ~ g * C(day)", rows, variance="g")
        .fit()
        .equal_variance("g", method="bartlett")
        for rows in (scaled, scaled.collect())
    ]
    assert found[0].statistic == pytest.approx(found[1].statistic, 1e-4) and found[0].pvalue > 0.9

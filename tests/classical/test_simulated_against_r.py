"""R 4.2.2 with car 3.1-1 and emmeans 1.8.4; tests/reference/make_designs.R made the answers."""

import numpy as np
import pytest

import casanova
from tests.helpers import HERE, assert_close, quiet, read_reference

DESIGNS = read_reference(HERE / "reference" / "simulated" / "designs.json")


@pytest.fixture(params=DESIGNS, scope="module")
def case(request):
    answers = DESIGNS[request.param]
    weights = "w" if "w" in answers["data"] else None
    return answers, casanova.anova(answers["formula"], answers["data"], weights=weights).fit()


@pytest.mark.parametrize("typ", [1, 2, 3])
def test_table(case, typ):
    answers, results = case
    if (expected := answers["anova"][str(typ)]) is not None:
        table = results.anova_table(typ)
        for ours, theirs in {"df": "df", "sum_sq": "sum_sq", "F": "F", "PR(>F)": "p"}.items():
            assert_close(table[ours], expected[theirs])
    elif answers["formula"] == "y ~ a + a:b":
        # car refuses nested labels, though the hypotheses are well defined.
        assert results.anova_table(typ)["df"].tolist() == answers["anova"]["1"]["df"]
    else:
        with pytest.raises(casanova.CasanovaError, match="Type 3 is undefined"):
            results.anova_table(typ)


def test_means(case):
    answers, results = case
    for ask in answers["asks"]:
        with quiet():
            table = results.means(ask["term"], ask["by"])
        assert_close(table[["mean", "se"]].T, [ask["mean"], ask["se"]])
        assert_close(table["upper"] - table["mean"], ask["mean_margin"])


@pytest.mark.parametrize("adjust", ["none", "tukey", "bonferroni", "holm", "bh", "scheffe"])
def test_pairs(case, adjust):
    answers, results = case
    for ask in answers["asks"]:
        with quiet():
            table = results.pairwise(ask["term"], adjust, ask["by"])
        assert_close(table["diff"], ask["diff"], atol=1e-12)
        assert_close(table["se"], ask["diff_se"])
        # R's studentized range is good to about 1e-6.
        slack = 1e-6 if adjust == "tukey" else 0
        assert_close(table["p_value"], ask["p"][adjust], atol=slack)
        margin = ask["margin"].get(adjust, [np.nan] * len(table))
        assert_close(table["upper"] - table["diff"], margin, rtol=slack or 1e-8)
        assert_close(table["diff"] - table["lower"], margin, rtol=slack or 1e-8)


def test_dunnett(case):
    answers, results = case
    for ask in filter(lambda ask: "dunnett" in ask, answers["asks"]):
        control = results.means(ask["term"]).index[0]
        table = results.pairwise(ask["term"], "dunnett", control=control)
        assert_close(table["diff"], -np.array(ask["diff"][: len(table)]), atol=1e-12)
        # R integrates by Monte Carlo.
        assert_close(table["p_value"], ask["dunnett"]["p"], rtol=0, atol=2e-3)
        assert_close(table["upper"] - table["diff"], ask["dunnett"]["margin"], rtol=5e-3)

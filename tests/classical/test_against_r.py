"""R 4.2.2 with car 3.1-1 and emmeans 1.8.4; tests/reference/make_reference.R made the answers."""

import pytest

import casanova
from tests.helpers import HERE, assert_close, load, quiet, read_reference

CASES = sorted(path.stem for path in (HERE / "reference").glob("*.json"))


@pytest.fixture(params=CASES)
def case(request):
    answers = read_reference(HERE / "reference" / f"{request.param}.json")
    return answers, casanova.anova(answers["formula"], load(answers["data"][:-4])).fit()


@pytest.mark.parametrize("typ", [1, 2, 3])
def test_table(case, typ):
    answers, results = case
    rows = answers["anova"][str(typ)]
    assert results.nobs == answers["nobs"]
    if rows is None:
        with pytest.raises(casanova.CasanovaError, match=r"Type 3 is undefined.*empty cells"):
            results.anova_table(typ)
        return
    table = results.anova_table(typ)
    assert list(table.index) == [row["term"] for row in rows]
    expected = [[row[key] for key in ("df", "sum_sq", "F", "p")] for row in rows]
    assert_close(table[["df", "sum_sq", "F", "PR(>F)"]], expected, atol=1e-300)


def test_means(case):
    answers, results = case
    for factor, rows in answers["means"].items():
        with quiet():
            table = results.means(factor)
        assert list(map(str, table.index)) == [row["level"] for row in rows]
        assert_close(table[["mean", "se"]], [[row["estimate"], row["se"]] for row in rows])


@pytest.mark.parametrize("adjust", ["none", "tukey", "bonferroni", "holm", "bh", "scheffe"])
def test_pairs(case, adjust):
    answers, results = case
    for factor, rows in answers["pairs"].items():
        with quiet():
            table = results.pairwise(factor, adjust)
        assert_close(
            table[["diff", "se", "df"]], [[r["diff"], r["se"], r["df"]] for r in rows], atol=1e-12
        )
        expected = [row["p"][adjust] for row in rows]
        if adjust == "tukey":
            # R's studentized range is good to about 1e-6.
            assert_close(table["p_value"], expected, rtol=0, atol=1e-6)
            assert_close(table[["lower", "upper"]], [row["tukey_ci"] for row in rows], rtol=1e-6)
        else:
            assert_close(table["p_value"], expected)

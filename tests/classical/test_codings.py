from decimal import Decimal

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import casanova
from tests.classical.dense import random_data, solve
from tests.helpers import assert_close, factorial, load

KENTON = casanova.anova("cases ~ C(design)", load("kenton")).fit()


@pytest.mark.parametrize(
    ("options", "estimates", "errors"),
    [
        (
            {"coding": "effect"},
            [18.675, -4.075, -5.275, 0.825],
            [0.74853, 1.27081, 1.27081, 1.37063],
        ),
        ({"reference": 4}, [27.2, -12.6, -13.8, -7.7], [1.452354, 2.053939, 2.053939, 2.178532]),
        ({"coding": "cell"}, [14.6, 13.4, 19.5, 27.2], [1.452354, 1.452354, 1.623782, 1.452354]),
        (
            {"coding": "classical"},
            [18.675, -4.075, -5.275, 0.825, 8.525],
            [0.74853, 1.27081, 1.27081, 1.37063, 1.27081],
        ),
    ],
)
def test_kenton_matches_the_lecture(options, estimates, errors):
    table = KENTON.coefficients(**options)
    assert_close(table["estimate"], estimates)
    assert_close(table["se"], errors, 1e-5)


@pytest.mark.parametrize("right", ["{a} * {b}", "{a} * x + {b}", "{a} + {b}"])
@pytest.mark.parametrize("written", ["a", "C(a, Helmert)"])
@pytest.mark.parametrize(
    ("options", "a", "b"),
    [
        ({"coding": "reference"}, "Treatment", "Treatment"),
        ({"reference": {"a": "a02", "b": "b01"}}, "Treatment(2)", "Treatment(1)"),
        ({"coding": "effect"}, "Sum", "Sum"),
        ({"coding": "effect", "reference": {"b": "b00"}}, "Sum", "Sum(0)"),
        ({"coding": "polynomial", "scores": {"b": [1, 2, 5, 9]}}, "Poly", "Poly([1, 2, 5, 9])"),
    ],
)
def test_against_the_regression_in_that_coding(right, written, options, a, b):
    data = random_data(4, (3, 4))
    ours = casanova.anova("y ~ " + right.format(a=written, b="b"), data, weights="w").fit()
    theirs = smf.wls(
        "y ~ " + right.format(a=f"C(a, {a})", b=f"C(b, {b})"), data, weights=data.w
    ).fit()
    table = ours.coefficients(**options, alpha=0.1)
    assert_close(
        table[["estimate", "se", "p_value"]].T, [theirs.params, theirs.bse, theirs.pvalues]
    )
    assert_close(table[["lower", "upper"]], theirs.conf_int(0.1))


def test_nested_effects_are_given_within_each_level_of_the_parent():
    data = random_data(4, (3, 4))
    estimates = casanova.anova("y ~ a / b", data).fit().coefficients("effect")["estimate"]
    means = data.groupby(["a", "b"]).y.mean()
    effects = (means - means.groupby("a").transform("mean")).drop("b03", level="b")
    assert_close(estimates[[f"a[{a}]:b[S.{b}]" for a, b in effects.index]], effects)


def test_cell_and_classical_coding_of_two_factors():
    data = random_data(6, (3, 4))
    results = casanova.anova("y ~ a * b", data).fit()
    means = data.groupby(["a", "b"]).y.mean()
    cell = results.coefficients("cell")["estimate"]
    assert list(cell.index) == [f"a[{a}]:b[{b}]" for a, b in means.index]
    assert_close(cell, means)
    table = means.unstack().to_numpy()
    rows, columns, grand = table.mean(axis=1), table.mean(axis=0), table.mean()
    interaction = table - rows[:, None] - columns + grand
    expected = [grand, *(rows - grand), *(columns - grand), *interaction.ravel()]
    assert_close(results.coefficients("classical")["estimate"], expected)


def test_cell_coding_gives_each_level_its_line():
    data = random_data(7)
    table = casanova.anova("y ~ a * x", data).fit().coefficients("cell")["estimate"]
    for level, rows in data.groupby("a"):
        assert_close(table[[f"a[{level}]:x", f"a[{level}]"]], np.polyfit(rows.x, rows.y, 1))


def test_trend_tests_use_the_spacing_of_numeric_levels():
    doses = [0.5, 1, 2, 8, 20]
    data = factorial((5,), 4).assign(dose=np.repeat(doses, 4))
    data["y"] = np.log(data.dose) + np.random.default_rng(0).normal(size=20)
    results = casanova.anova("y ~ C(dose)", data).fit()
    table = results.coefficients("polynomial")
    # In balanced data, each trend test is that of adding one more power.
    powers = np.vander(data.dose / 10, 5, increasing=True)
    gains = -np.diff([solve(powers[:, :size], data.y)[0] for size in range(1, 6)])
    assert_close(table["p_value"][1:], stats.f.sf(gains / results.scale, 1, 15), 1e-7)
    assert table.index[1] == "C(dose).Linear"

    named = casanova.anova("y ~ a", data).fit()
    scores = dict(zip(data.a.unique()[::-1], doses[::-1], strict=True))
    for given in (doses, scores, {"a": scores}):
        assert_close(named.coefficients("polynomial", scores=given), table)
    assert "equally spaced" in repr(named.coefficients("polynomial"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coding": "sum"}, "'effect'"),
        ({"reference": 5}, "no level of 'design' called 5"),
        ({"coding": "cell", "reference": 1}, "reference= needs"),
        ({"scores": [1, 2, 3, 4]}, "scores= needs"),
        ({"coding": "polynomial", "scores": [1, 2, 2, 4]}, "one distinct number"),
        ({"coding": "polynomial", "scores": {1: 0, 2: 1}}, "one distinct number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(casanova.CasanovaError, match=message):
        KENTON.coefficients(**options)


@pytest.mark.parametrize("spell", [Decimal, "{:.2f}".format])
def test_levels_that_spell_numbers_give_the_spacing(spell):
    data = load("ToothGrowth").replace({"dose": {2: 10, 1: 2}})
    tables = [
        casanova.anova("len ~ C(dose)", frame).fit().coefficients("polynomial")
        for frame in (data, data.assign(dose=data["dose"].map(spell)))
    ]
    assert_close(*tables)

"""The short cuts of tables with many terms or many levels, against plain refits."""

import numpy as np
import pytest

import casanova
from casanova.models import normal_refits
from tests.helpers import assert_close, factorial, quiet

FORMULAS = [
    "y ~ a * b * c * d",
    "y ~ (a + b + c + d)**2 + x * (a + b + c + d)",
    "y ~ 0 + a:b + a:c + b:d + x * a * c * d",
]


def _data(seed, shape, replicates):
    rng, data = np.random.default_rng(seed), factorial(shape, replicates)
    data["x"], data["w"] = rng.normal(3, 1, len(data)), rng.lognormal(0, 1, len(data))
    data["y"] = 100 + 2 * (data["a"] == "a00") + rng.standard_normal(len(data))
    return data.drop(data.index[::replicates][rng.random(len(data) // replicates) < 0.4])


@pytest.mark.parametrize("typ", [1, 2, 3])
@pytest.mark.parametrize("formula", FORMULAS)
def test_one_factorization_gives_the_sums_of_squares_of_refits(formula, typ, monkeypatch):
    data = _data(typ, [3, 2, 2, 3], 4)
    fit = casanova.anova(formula, data, weights="w").fit()
    table = fit.anova_table(typ)
    assert fit._fit.refits._factorial is not None
    monkeypatch.setattr(normal_refits, "MANY_TERMS", 10**6)
    refitted = casanova.anova(formula, data, weights="w").fit().anova_table(typ)
    assert_close(table[["df", "sum_sq"]], refitted[["df", "sum_sq"]], 1e-8, 1e-10)


def test_an_empty_cell_is_left_to_refits():
    data = _data(0, [2, 2, 2, 2], 3).query("not (a == 'a00' & b == 'b00' & c == 'c00')")
    with quiet():
        table = casanova.anova(FORMULAS[0], data).fit().anova_table(1)
    assert table["df"].iloc[:-1].sum() == 13


@pytest.mark.parametrize("formula", ["y ~ a * b", "y ~ a + b + x", "y ~ a:b + x:a"])
def test_type_3_by_dropping_a_term_is_the_test_of_its_effects(formula, monkeypatch):
    fit = casanova.anova(formula, _data(0, [5, 4], 4), weights="w").fit()
    table = fit.anova_table(3)
    monkeypatch.setattr(normal_refits, "MANY_EFFECTS", 0)
    assert_close(fit.anova_table(3)[["df", "sum_sq"]], table[["df", "sum_sq"]], 1e-8)

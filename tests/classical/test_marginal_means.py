"""A mean is the model's prediction at possible values of the data's own columns."""

import numpy as np
import pandas as pd
import pytest

import casanova
from casanova import CasanovaError, CasanovaWarning
from tests.helpers import assert_close, factorial, quiet

VARIABLES = ["a", "b", "C(t)", "t", "I(t**2)", "x", "I(x**2)", "np.log(x)", "center(x)"]
VARIABLES += ["I(x * t)", "I(x / z)", "z", "standardize(z)", "bs(z, df=3)", "I(x * (b == 'b00'))"]


def test_a_column_that_is_factor_and_slope_has_one_value():
    data = {"g": list("aaaaaabbbbbb"), "t": [0, 0, 1, 1, 2, 2] * 2}
    data["y"] = [1, 2, 3, 4, 4, 6, 1, 3, 6, 7, 11, 12]
    formula = "y ~ C(t) + g + g:t"
    penalized = casanova.penalized_anova(formula, data, unpenalized="t").fit()
    for results in (casanova.anova(formula, data).fit(), penalized.ols):
        pairs = results.pairwise("g", by="t")
        assert_close(pairs["diff"], [-0.3333, -3.3333, -6.3333], 0, 1e-4)
        assert pairs["p_value"][0] == pytest.approx(0.7088, abs=1e-4)
    assert_close(penalized.letters("g")["mean"], [10 / 3, 20 / 3])


@pytest.mark.parametrize(
    "square", ["(x - x.mean())**2", "(x - np.mean(x))**2", "((x - x.median()) / x.std())**2"]
)
def test_a_column_in_two_transforms_has_one_value(square):
    data = {"g": list("aaaaabbbbb"), "x": [1, 2, 3, 4, 5] * 2}
    data["y"] = [5.1, 4.9, 5, 5.2, 4.8, 9.1, 5.9, 5, 6.1, 8.9]
    formula = f"y ~ g * (x + I({square}))"
    classical = casanova.anova(formula, data).fit().pairwise("g")[["diff", "p_value"]]
    penalized = casanova.penalized_anova(formula, data).fit().compare("g")[["diff", "p_tukey"]]
    assert_close([classical.iloc[0], penalized.iloc[0]], [[0.042857, 0.814575]] * 2, 0, 1e-6)


def trial(rng):
    data = factorial((3, 2, 3), 6).sample(frac=0.9, random_state=rng)
    x, z, y = rng.uniform(1, 3, (3, len(data)))
    return data.assign(t=data["c"].map({"c00": 0, "c01": 1, "c02": 4}), x=x, z=z, y=y)


def test_a_transform_that_cannot_be_held_names_center():
    results = casanova.anova("y ~ a * (x + I(x.cumsum()))", trial(np.random.default_rng(0))).fit()
    with pytest.warns(CasanovaWarning, match="center"):
        results.means("a")


@pytest.mark.parametrize("seed", range(60))
def test_means_are_averages_of_predictions(seed):
    rng = np.random.default_rng(seed)
    data, chosen = trial(rng), rng.choice(VARIABLES[1:], 4, replace=False).tolist()
    chosen += ["b"] * any("b ==" in name for name in chosen)
    terms = ["a", *chosen, *(f"a:{name}" for name in rng.choice(chosen, 2))]
    terms += ["(1 | unit)"] * (seed % 6 == 0)
    data["unit"] = rng.integers(8, size=len(data))
    formula = f"y ~ {' + '.join(terms)}"
    at = {"x": 2.5} if seed % 2 and "x" in formula else {}
    values = {name: sorted(set(data[name])) for name in ("a", "b", "t")}
    values |= {
        name: [at.get(name, data[name].mean())] for name in "xz" + "t" * ("C(t)" not in terms)
    }
    grid = pd.MultiIndex.from_product(values.values(), names=list(values)).to_frame(index=False)
    with quiet():
        results = casanova.anova(formula, data).fit()
    predicted = results.predict(grid, random=False)
    by = [name for name, term in (("t", "C(t)"), ("b", "b")) if term in terms][:1]
    expected = predicted.groupby([grid[name] for name in (*by, "a")]).mean()
    means = results.means("a", by=[{"t": "C(t)"}.get(n, n) for n in by] or None, at=at)
    assert_close(means["mean"], expected, 1e-7)
    assert_close(results.means("a", at=at)["mean"], predicted.groupby(grid["a"]).mean(), 1e-7)


def test_a_crossover_has_its_means_and_names_the_nesting():
    rows = [(("AB", "BA")[s % 2], s, p, "AB"[(s + p) % 2]) for s in range(8) for p in (0, 1)]
    data = pd.DataFrame(rows, columns=["seq", "subj", "per", "f"]).assign(y=np.cos(np.arange(16)))
    formula, expected = "y ~ seq + C(subj) + C(per) + f", data.groupby("f")["y"].mean()
    results = casanova.anova(formula, data).fit()
    assert_close(results.means("f")["mean"], expected)
    with pytest.warns(CasanovaWarning, match=r"nested; write that nesting as seq/C\(subj\)"):
        results.means("seq")
    with pytest.raises(CasanovaError, match=r"nested factor.*unpenalized="):
        casanova.penalized_anova(formula, data).fit()
    kept = casanova.penalized_anova(formula, data, unpenalized=["seq", "subj"]).fit()
    assert_close(kept.letters("f")["mean"].sort_index(), expected)

"""Odd frames and formulas give a result or a known refusal, and every NaN has a stated reason.

Set CASANOVA_ODD_CASES to run more than the quick number of cases.
"""

import os
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import casanova
from casanova import CasanovaError, CasanovaWarning

CASES = int(os.environ.get("CASANOVA_ODD_CASES", "50"))
LEVELS = [
    list("abcdef"),
    ["007", "1e3", "1.50", "NA", "None", "7"],
    ["<b>", "$x_1$", "a|b", "a + b", "=1", "é\n漢"],
    ["a", "a ", "A", "", " ", "b"],
    [1931, 1932, -1, 0, 2**40, 5],
    [0.5, 1.0, 1e-9, -2.0, 1e20, 3.0],
    [1, "1", 2.5, "x", (1, 2), b"x"],
    [True, False],
    list(pd.date_range("2020-01-01", periods=6)),
    list(pd.date_range("2020-01-01", periods=6, freq="5h", tz="UTC")),
]
NAMES = ["class", "dry mass", "Sepal.Length", "a:b", "Residual", "Intercept", "level1", "mean", "n"]
NAMES += ["effect", "df", "C", "0", "t", "se", "level"]
RIGHT = [
    *["A", "A + B", "A * B", "A:B", "A / B", "B + A:B", "A + B + D", "A * B + D", "A * B * D"],
    *["(A + B + D) ** 2", "A / B / D", "A * B - A", "(A + B) / D", "A:B + B:D", "A / B + D", "1"],
    *["0 + A", "0 + A:B", "A * B - 1", "0 + x", "x", "0 + A:x", "A + x", "A * x", "A / x", "A:x"],
    *[
        "A + x * z",
        "A * B + x",
        "A * B * x",
        "A + center(x)",
        "B + A * standardize(x)",
        "A / B + z",
    ],
    *["A + bs(x, df=3)", "A * bs(x, df=3)", "A + np.log(x)", "A + I(x > 0)", "A + x + I(x ** 2)"],
]
# What each call may refuse, and nothing else. A call that is not listed must answer.
UNUSABLE = (
    "Cannot read the formula|must be quoted in a formula|No residual degrees|has only one level"
    "|is constant in the rows used|where a finite number|No rows are left|There is no column"
)
NOT_A_FACTOR = "There is no factor or term|is numeric, so it has a slope"
REFUSALS = {
    "classical": UNUSABLE,
    "from_formula": f"{UNUSABLE}|{NOT_A_FACTOR}|no factor whose levels|Every factor is unpenalized"
    "|needs a numeric term",
    "fit": "No residual degrees|disconnected or confounded|needs plain CAS or GASH",
    "anova_table": "Type 3 is undefined",
    **dict.fromkeys(["means", "pairwise", "letters", "compare"], NOT_A_FACTOR),
    "table": f"{NOT_A_FACTOR}|No residual degrees",
    **dict.fromkeys(["predict", "transform"], "did not see"),
}


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def odd_column(rng, values, dtypes):
    column = pd.Series(values)
    if rng.random() < 0.15:
        column = column.mask(rng.random(len(column)) < pick(rng, [0.1, 0.1, 0.1, 0.6]))
    dtype = pick(rng, dtypes)
    if dtype in ("numpy_nullable", "pyarrow"):
        return column if column.dtype == object else column.convert_dtypes(dtype_backend=dtype)
    return column if dtype is None else column.astype(dtype)


def odd_case(seed):
    """Return a formula, a frame, its factors' names and options for both models."""
    rng = np.random.default_rng(seed)
    size = pick(rng, [2, 4, 7, 12, 24, 24, 48, 48, 48, 90, 90])
    data, spelt, signal, last = {}, {}, np.zeros(size), np.zeros(size, int)
    names = rng.choice(NAMES, 3, replace=False).tolist() if rng.random() < 0.3 else list("abd")
    step = 1
    for mark, name in zip("ABD", names, strict=True):
        levels = pick(rng, LEVELS)
        count = min(pick(rng, [2, 2, 3, 3, 4, 6]), len(levels))
        crossed, drawn = np.arange(size) // step, rng.integers(count, size=size)
        rare = np.where(np.arange(size) < 1, 0, 1 + drawn % (count - 1))
        nested = last * 2 + drawn % 2
        last = pick(rng, [crossed] * 4 + [drawn] * 4 + [rare, nested, last]) % count
        step *= count
        signal += rng.integers(3, size=count)[last] * pick(rng, [0, 1, 5])
        dtypes = [None, None, object, "category", "numpy_nullable", "pyarrow"]
        data[name] = odd_column(rng, [levels[i] for i in last], dtypes)
        spelt[mark] = pick(rng, ["C(`{}`)"] * 6 + ["`{}`", "C(Q('{}'), Sum)"]).format(name)
    noise = rng.normal(size=size)
    spike = np.arange(size) == 1
    y = pick(
        rng, [signal + noise] * 6 + [signal, (signal + noise).round(), 1.0 * (noise > 0), spike]
    )
    y = y * pick(rng, [1, 1, 1, 1e-9, 1e12]) + pick(rng, [0, 0, 0, 0, 20, 1e6])
    x, z = rng.normal(size=(2, size))
    x = pick(rng, [x, x, x, np.exp(x), x * 1e9, x * 1e-9, 2000 + x.round(), last, 0 * x, 0 * x + 3])
    w = rng.uniform(0.2, 5, size)
    w = pick(rng, [w, w, w.round(), w**8, w * 1e-12, w * 1e12])
    for name, values in {"y": y, "x": x, "z": pick(rng, [z, z, z, 2 * x]), "w": w}.items():
        data[name] = odd_column(rng, values, [None, None, None, object, "numpy_nullable"])
    frame = pd.DataFrame(data).set_axis(pick(rng, [range(size), [0] * size, rng.permutation(size)]))
    right = "".join(spelt.get(char, char) for char in pick(rng, RIGHT))
    formula = f"{pick(rng, ['y'] * 9 + ['np.log(y)', 'I(y - z)'])} ~ {right}"
    if rng.random() < 0.04:
        cut = rng.integers(len(formula))
        formula = formula[:cut] + pick(rng, ["", *"()+*:`'~,^1 "]) + formula[cut + 1 :]
    options = [{"adaptive": False}, {"coding": "reference"}, {"penalty": "naive"}]
    options += [{"ordinal": names[0]}, {"unpenalized": names[0]}, {"penalize_covariates": True}]
    criterion = pick(rng, ["bic"] * 8 + ["aic", "gcv", "pbic", "cv"])
    weights = pick(rng, [None, None, None, "w"])
    return formula, frame, names, weights, pick(rng, options + [{}] * 8), criterion


class Asker:
    """Calls the package, and remembers whether it has warned about these data."""

    def __init__(self):
        self.warned = False

    def __call__(self, function, *args, numbers=None, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            warnings.simplefilter("always", CasanovaWarning)
            try:
                answer = function(*args, **options)
            except CasanovaError as error:
                if not re.search(REFUSALS.get(function.__name__, "^$"), str(error)):
                    raise
                return None
        # Look-alike labels explain nothing.
        self.warned |= any("look alike" not in str(warning.message) for warning in caught)
        if numbers and not (self.warned or getattr(answer, "attrs", {}).get("notes")):
            assert np.isfinite(np.asarray(numbers(answer), float)).all(), answer
        return answer


def classical(formula, frame, weights=None):
    return casanova.anova(formula, frame, weights=weights).fit()


def interrogate(ask, results, frame, names):
    summary = ask(results.summary)
    for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
        assert "nan" not in text.split()
    ask(lambda: results.params, numbers=np.array)
    ask(lambda: [results.ssr, results.rsquared, results.df_model], numbers=np.array)
    for typ in (1, 2, 3):
        ask(results.anova_table, typ, numbers=lambda table: table["PR(>F)"][:-1])
    for name in names[:2]:
        ask(results.letters, name)
        assert "nan" not in str(ask(results.table, name)).split()
        if hasattr(results, "compare"):
            ask(results.compare, name, numbers=lambda table: table[["diff", "p_tukey", "p_bh"]])
        else:
            ask(results.means, name, numbers=np.array)
            ask(results.pairwise, name, numbers=lambda table: table[["diff", "p_value"]])
    fitted = results.fittedvalues
    assert np.isfinite(fitted).all()
    assert len(fitted) + results.n_dropped == len(frame)
    if not results.n_dropped and (predicted := ask(results.predict, frame)) is not None:
        spread = np.ptp(fitted + results.resid) + 1e-7 * np.abs(fitted).max()
        np.testing.assert_allclose(predicted, fitted, rtol=0, atol=1e-6 * spread)


@pytest.mark.parametrize("seed", sorted({*range(CASES), 489}))  # 489 has the levels 1 and "1".
def test_odd_case(seed):
    formula, frame, names, weights, options, criterion = odd_case(seed)
    before = frame.copy()
    ask = Asker()
    if results := ask(classical, formula, frame, weights):
        interrogate(ask, results, frame, names)
    ask = Asker()
    model = ask(casanova.penalized_anova, formula, frame, weights=weights, **options)
    if model and (results := ask(model.fit, criterion)):
        results = pickle.loads(pickle.dumps(results))
        assert results.converged or ask.warned
        interrogate(ask, results, frame, names)
        ask(lambda: pd.concat(results.effects.values(), ignore_index=True), numbers=np.array)
        if (recoded := ask(results.transform, frame)) is not None:
            assert recoded.index.equals(frame.index)
        refit = ask(results.refit)
        slack = 1e-7 * results.centered_tss + 1e-12 * results.uncentered_tss
        assert results.ols.ssr - slack <= refit.ssr <= results.ssr + slack
        interrogate(ask, refit, frame, names)
    pd.testing.assert_frame_equal(frame, before)


def test_most_cases_can_be_fitted():
    def fits(seed):
        formula, frame = odd_case(seed)[:2]
        model = (ask := Asker())(casanova.penalized_anova, formula, frame)
        return ask(classical, formula, frame) is not None, bool(model and ask(model.fit))

    assert np.sum([fits(seed) for seed in range(50)], axis=0).min() > 25

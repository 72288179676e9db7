import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import casanova
from casanova import CasanovaError
from tests.design.checks import full
from tests.helpers import assert_close, base, factorial


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = factorial((3, 4, 2), 7).sample(frac=0.9, random_state=0)
    size = len(frame)
    return frame.assign(
        x=rng.uniform(1, 5, size),
        z=rng.normal(size=size),
        k=rng.choice([1931, 1932, 1940], size),
        flag=rng.random(size) < 0.5,
        w=rng.uniform(0.5, 2, size),
        y=rng.uniform(1, 9, size),
    )


ORDER = ["a02", "a00", "a01"]
FORMULAS = [
    "y ~ a",
    "y ~ b + a + flag + C(k)",
    "y ~ a * b * c",
    "y ~ c:b:a",
    "y ~ a:b",
    "y ~ b + a:b",
    "y ~ a:b + c + a",
    "y ~ a / b / c",
    "y ~ (a + c) / b",
    "y ~ a:b + b:c",
    "y ~ (a + b + c) ** 2",
    "y ~ a * b * c - a:b:c - b:c",
    "y ~ 0 + a",
    "y ~ a + b - 1",
    "y ~ 0 + b:a",
    "y ~ 0 + a * b + x",
    "y ~ 0 + a:x",
    "y ~ x + a",
    "y ~ a * x",
    "y ~ x:a + z + a",
    "y ~ a / x",
    "y ~ a * x * z",
    "y ~ x * a * c",
    "y ~ k + C(a)",
    "y ~ C(a,Sum) * C(b, Helmert)",
    "y ~ C(a, Diff) + C(k, Poly)",
    "y ~ 0 + C(b, Poly) + C(a, Sum('a00'))",
    "y ~ 0 + C(a, Sum) * c",
    "y ~ C(a, Treatment(reference='a01')) * x",
    "y ~ C(a, levels=ORDER) * c",
    "y ~ C(a, Sum, ORDER) + c",
    "y ~ C(a, [[1, 0], [2, 1], [4, 0]]) + c",
    "Q('y') ~ C(Q('a')) + Q(\"x\")",
    "np.log(y) ~ a + np.sqrt(x) + I(x ** 2)",
    "I(y - z) ~ a * center(x) + standardize(z)",
    "y ~ a + center(np.log(x)):scale(z)",
    "y ~ a + bs(x, df=4)",
    "y ~ a * bs(x, df=3)",
    "y ~ bs(x, df=3) * a",
    "y ~ c + bs(x, df=3):bs(z, df=3)",
    "y ~ a + cr(x, df=3, constraints='center')",
    "y ~ a * I(x > 3) + C(k % 2)",
    "y ~ C(a == 'a00') + np.where(z > 0, 'up', 'down')",
]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("formula", FORMULAS)
def test_coefficients_are_statsmodels(data, formula, weighted):
    theirs = smf.wls(formula, data, weights=data["w"] if weighted else 1.0).fit()
    weights = "w" if weighted else None
    classical = casanova.anova(formula, data, weights=weights).fit()
    penalized = casanova.penalized_anova(formula, data, weights=weights).fit(lam=0)
    new = data[20:5:-1].drop(columns="y")
    for ours in (classical, penalized):
        assert ours.params.index.tolist() == theirs.params.index.tolist()
        assert_close(ours.params, theirs.params, 1e-6, 1e-8)
        assert_close(ours.predict(new), theirs.predict(new), 1e-7, 1e-9)
        for name in ("df_model", "ssr", "rsquared", "rsquared_adj", "llf", "bic"):
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name)), name
    assert_close(classical.bse, theirs.bse, 1e-7)
    assert_close(classical.to_statsmodels().params, theirs.params, 1e-6, 1e-8)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "no response"),
        ("a + b", "no response"),
        ("y ~ ", "Cannot read"),
        ("y ~ (a + b", "Cannot read"),
        ("y ~ a + 'b", "Cannot read"),
        ("y ~ a ~ b", "one response"),
        ("y + z ~ a", "one response"),
        ("y ~ 0", "no terms"),
        ("y ~ a + y", "also a predictor"),
        ("y ~ a + 1 | b", r"in brackets, as in \(1 \| block\)"),
        ("y ~ a + x^2", r"I\(x\*\*2\)"),
        ("log(y) ~ a", "np.log"),
        ("y ~ factor(a)", r"Write C\(a\)"),
        ("y ~ .", "Name each"),
        ("y ~ a b", "no column"),
        ("y ~ a * b - a:bb", "no column 'bb'"),
        ("y ~ C(a) * b - a:b", r"removes nothing.*C\(a\):b"),
        ("y ~ C(a, colour=1)", "Write C"),
        ("y ~ I(C(a))", "outermost"),
        ("y ~ C(a, Treatment('nil'))", "contrast"),
        ("y ~ C(a, [[1], [2], [3]])", "2 independent"),
        ("y ~ C(a, levels=['a00', 'a01'])", "does not list: 'a02'"),
        ("y ~ a + I(x + ORDER)", "Cannot evaluate"),
        ("y ~ a + np.mean(x)", "one value for each row"),
        ("y ~ a + I(x.sort_values())", "index"),
        ("y ~ a + bs(x)", "df or knots"),
        ("y ~ a + np.log(z)", "nan in row"),
        ("C(y) ~ a", "one numeric column"),
    ],
)
def test_mistakes_are_named(build, data, formula, message):
    with pytest.raises(CasanovaError, match=message):
        build(formula, data)


def test_a_callers_series_is_never_misaligned(data):
    z = data["z"]
    renamed = data.drop(columns="z")
    ours = casanova.anova("y ~ a + I(x * z)", renamed).fit()
    assert_close(ours.params, smf.ols("y ~ a + I(x * z)", data).fit().params)
    z = z.sort_values()
    with pytest.raises(CasanovaError, match="index"):
        casanova.anova("y ~ a + I(x * z)", renamed)


def test_comparisons_follow_a_categoricals_order():
    dose = pd.Categorical(np.repeat(["low", "mid", "high"], 3), ["low", "mid", "high"], True)
    results = casanova.anova("y ~ C(g > 'low')", base(g=dose)).fit()
    assert_close(results.params, [2, 5])


def test_a_transform_sees_labels_as_they_are_spelt():
    results = casanova.anova("y ~ C(g.apply(len))", base(g=["1", "2", "3"] + ["007"] * 6)).fit()
    assert results.means("g.apply(len)").index.tolist() == [1, 3]


@pytest.mark.parametrize(
    "term", ["I(x - x.mean())", "I(x / x.max())", "I(x - x.min())", "I(x.rank())", "pd.cut(x, 2)"]
)
def test_predict_refuses_a_transform_that_it_cannot_repeat(build, term):
    for x in ([1, 2, 4] * 3, [4, 2, 1] * 3):
        results = build(f"y ~ g + {term}", base(x=x, y=np.sin(np.arange(9)))).fit()
        with pytest.raises(CasanovaError, match="depends on the other rows"):
            results.predict({"g": ["a"], "x": [2]})


def test_names_labels_and_cells_are_never_evaluated(build, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "open('ran', 'w')"
    levels = [code, f"{{{code}}}", f"'){code}#"]
    frame = pd.DataFrame({code: np.repeat(levels, 3), f"{code} + 1": 0, "y": base()["y"]})
    frame.to_csv("trial.csv", index=False)
    for table in (frame, casanova.read_table("trial.csv")):
        results = build(f"y ~ C(`{code}`)", table).fit()
        assert set(results.letters(code).index) == set(levels)
        assert code in str(results.summary())
        assert results.predict(table).notna().all()
        assert casanova.anova(full(results).formula, table).fit().ssr == pytest.approx(6)
        with pytest.raises(CasanovaError, match="where a finite number"):
            build(f"`{code}` ~ C(y)", table)
    assert [path.name for path in tmp_path.iterdir()] == ["trial.csv"]


FIT = """
import pickle, sys
import numpy as np, patsy, casanova

power, order = 2, [1932, 1931]
def bend(x):
    return np.abs(x) ** power
class Shift:
    def memorize_chunk(self, x): self.low = x.min()
    def memorize_finish(self): pass
    def transform(self, x): return x - self.low
shift = patsy.stateful_transform(Shift)

data = casanova.datasets.load("barley").assign(x=np.sin(np.arange(60)), z=np.cos(np.arange(60)))
formula = "np.log(yield) ~ variety + C(year, Sum, order) + bend(shift(x)) + bs(z, df=4)"
penalized = casanova.penalized_anova(formula, data).fit()
fits = [casanova.anova(formula, data).fit(), penalized, penalized.refit()]
expected = [(fit.predict(data[:7]), str(fit.summary())) for fit in fits]
sys.stdout.buffer.write(pickle.dumps((data[:7], fits, expected)))
"""


def test_results_outlive_the_process_and_its_functions():
    output = subprocess.run([sys.executable, "-c", FIT], capture_output=True, check=True).stdout
    new, fits, expected = pickle.loads(output)
    for fit, (predicted, text) in zip(fits, expected, strict=True):
        assert_close(fit.predict(new), predicted)
        assert str(fit.summary()) == text


def test_a_variable_that_cannot_be_pickled_costs_only_predict(build):
    stream = (number for number in range(3))

    def same(x):
        return x if stream else None

    results = build("y ~ g + same(x)", base(x=np.sin(np.arange(9)))).fit()
    loaded = pickle.loads(pickle.dumps(results))
    assert str(loaded.summary()) == str(results.summary())
    for copy in (loaded, pickle.loads(pickle.dumps(loaded))):
        with pytest.raises(CasanovaError, match="did not survive pickling"):
            copy.predict({"g": ["a"], "x": [1]})

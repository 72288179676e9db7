"""A transform sees the same column in every engine, however it is spelt."""

import pickle

import numpy as np
import pandas as pd
import pytest

import casanova
from casanova import CasanovaError
from tests.design.engines import EAGER, LAZY, PANDAS, convert
from tests.helpers import assert_close, base

ORDER = ["low", "medium", "high"]
CUT, CODE, SEP = "medium", "007", "_"
SCORES, BY_CODE, BY_K = {"p": 1, "q": 2, "r": 4}, {"007": 1, "12": 5, "3": 2}, {1: 3, 2: 1, 100: 7}
MERGE, LOOKUP = {"low": "high"}, np.sin(np.arange(101))

rng = np.random.default_rng(0)
A, DOSE, K, DIGITS, OTHER = rng.integers(3, size=(5, 40))
X, FLAG = rng.uniform(1, 5, 40), rng.random(40) < 0.5
k, digits, other = np.array([1, 2, 100])[K], np.array([7, 12, 3])[DIGITS], OTHER * 4.0 + 2
DATA = pd.DataFrame(
    {
        "y": rng.normal(size=40),
        "x": X,
        "a": np.array(list("pqr"))[A],
        "cat": pd.Categorical.from_codes(A, list("pqr")),
        "dose": pd.Categorical.from_codes(DOSE, ORDER, ordered=True),
        "k": k.astype(np.int8),
        "u": k.astype(np.uint8),
        "code": np.array(["007", "12", "3"])[DIGITS],
        "text": np.array(["2", "6", "10"])[OTHER],
        "flag": FLAG,
        "day": pd.to_datetime("2021-01-01") + pd.to_timedelta(K * 40, "D"),
    }
)

# What each must equal, worked out with numpy: floats are a slope, and anything else a factor.
TERMS = {
    "I(dose >= CUT)": DOSE >= 1,
    "I(dose >= 'medium')": DOSE >= 1,
    "C(dose < CUT)": DOSE < 1,
    "dose.cat.codes": DOSE * 1.0,
    "dose.replace(MERGE)": DOSE == 1,
    "C(a + SEP + dose)": A * 3 + DOSE,
    "a.map({'p': 1, 'q': 2, 'r': 4})": 2.0**A,
    "a.map(SCORES)": 2.0**A,
    "a.apply(SCORES.get)": 2.0**A,
    "a.replace({'p': 'q'})": A == 2,
    "I(a > 'p')": A > 0,
    "a.str.upper()": A,
    "cat.cat.codes": A * 1.0,
    "I(cat + '!')": A,
    "k.astype(str)": K,
    "I(k.astype(str) == '2')": K == 1,
    "I((k + 1).astype(str).str.len())": np.where(K == 2, 3.0, 1),
    "I(LOOKUP[k])": np.sin(k),
    "I(LOOKUP[k - 1])": np.sin(k - 1),
    "k.map(BY_K)": np.array([3.0, 1, 7])[K],
    "I(k * k)": k**2.0,
    "I(k**12)": k**12.0,
    "np.log(k**6 * k**6 + k)": np.log(k**12.0 + k),
    "np.square(k**5)": k**10.0,
    "np.power(k, 11)": k**11.0,
    "I(2**k)": 2.0**k,
    "I(k**-1)": 1 / k,
    "np.reciprocal(k)": 1 / k,
    "I(u - 2)": k - 2.0,
    "I(-u)": k * -1.0,
    "I(k & 1)": (K == 0) * 1.0,
    "center(k)": k * 1.0,
    "I(code == CODE)": DIGITS == 0,
    "I(code == 12)": DIGITS == 1,
    "code.isin([3, 7])": DIGITS != 1,
    "code.map(BY_CODE)": np.array([1.0, 5, 2])[DIGITS],
    "code.apply(len)": 3.0 - DIGITS,
    "I(code * 2)": digits * 2.0,
    "I(2 * code)": digits * 2.0,
    "I(code + text)": digits + other,
    "I(code > text)": digits > other,
    "np.maximum(code, text)": np.maximum(digits, other),
    "np.log(code)": np.log(digits),
    "center(code)": digits * 1.0,
    "standardize(code)": digits * 1.0,
    "I(text * (code == CODE))": other * (DIGITS == 0),
    "C(code + text)": DIGITS * 3 + OTHER,
    "I(~flag)": ~FLAG,
    "I(flag * x)": FLAG * X,
    "day.dt.month": K + 1.0,
}


def expected(values):
    formula = "y ~ v" if values.dtype.kind == "f" else "y ~ C(v)"
    return casanova.anova(formula, {"y": DATA["y"], "v": values}).fit()


@pytest.fixture(scope="module")
def tables():
    # A row that is missing throughout changes the types in most engines, but not in Arrow.
    gappy = DATA.astype({"k": "Int8", "u": "UInt8", "flag": "boolean"}).reindex(range(41))
    found = {engine: convert(engine, DATA) for engine in PANDAS | EAGER}
    return found | {f"{engine} with gaps": convert(engine, gappy) for engine in EAGER}


@pytest.mark.parametrize("term", TERMS)
def test_every_engine_gives_the_same_fit(term, tables):
    theirs = expected(TERMS[term])
    fits = {engine: casanova.anova(f"y ~ {term}", table).fit() for engine, table in tables.items()}
    for engine, ours in fits.items():
        assert ours.df_model == theirs.df_model, engine
        assert ours.ssr == pytest.approx(theirs.ssr), engine
        pd.testing.assert_series_equal(ours.params, fits["pandas"].params, obj=engine)
    # New rows typed by hand have no categories, and their integers may be floats.
    new = DATA[:4].astype({"dose": str, "cat": str, "k": float}).to_dict("list")
    assert_close(pickle.loads(pickle.dumps(ours)).predict(new), theirs.fittedvalues[:4], 1e-7)


@pytest.mark.parametrize("engine", LAZY)
def test_lazy_engines_refuse_every_transform(engine):
    table = convert(engine, DATA)
    for term in TERMS:
        with pytest.raises(CasanovaError, match="cannot be computed by a lazy frame's engine"):
            casanova.anova(f"y ~ {term}", table)


def test_integers_are_labelled_as_integers(tables):
    for table in tables.values():
        means = casanova.anova("y ~ k.astype(str)", table).fit().means("k.astype(str)")
        assert means.index.tolist() == ["1", "100", "2"]


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("labels", [[1, 2, 100], ["1", "2", "100"]])
def test_categories_that_are_numbers_can_be_computed_with(build, labels, ordered):
    data = DATA.assign(k=pd.Categorical.from_codes(K, labels, ordered))
    for term, values in {"np.log(k)": np.log(k), "I(k * 2)": k * 1.0, "I(k > 1.5)": k > 1}.items():
        results = build(f"y ~ a + {term}", data).fit()
        formula = "y ~ a + v" if values.dtype.kind == "f" else "y ~ a + C(v)"
        same = build(formula, data.assign(v=values)).fit()
        assert_close(results.predict(data), same.fittedvalues, atol=1e-9)


@pytest.mark.parametrize("term", ["I(dose >= 'medum')", "I(dose > a)", "np.maximum(dose, 'low')"])
def test_an_order_is_never_replaced_by_the_alphabet(term):
    with pytest.raises(CasanovaError, match="Cannot evaluate"):
        casanova.anova(f"y ~ {term}", DATA)


def test_a_new_label_has_no_place_in_an_order():
    results = casanova.anova("y ~ I(dose >= CUT)", DATA).fit()
    with pytest.raises(CasanovaError, match="no place for 'huge'"):
        results.predict({"dose": ["huge"]})


def test_text_with_a_stray_cell_is_not_repeated():
    with pytest.raises(CasanovaError, match="'x' has the value 'n/a' in row 8"):
        casanova.anova("y ~ I(x * 2)", base(x=[*"12312312", "n/a"]))

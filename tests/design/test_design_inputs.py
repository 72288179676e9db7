"""Inputs that ANOVA software is known to get wrong. The answers were worked out in R or by hand."""

import datetime
import decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import casanova
from casanova import CasanovaError, CasanovaWarning
from tests.design.checks import assert_base, full
from tests.helpers import ADDITIVE, BARLEY, assert_close, base, load, quiet

G = list("aaabbbccc")
Y = [1, 2, 3, 4, 5, 6, 8, 9, 10]


def thrice(*levels):
    return [level for level in levels for _ in range(3)]


@pytest.mark.parametrize(
    "right", ["a * b", "C(a, Sum) * C(b, Helmert)", "C(a, Treatment('q')) * b"]
)
def test_type_3_ignores_the_coding(build, right):
    data = {"a": list("pppppqqqq"), "b": list("uuvvvuuvv"), "y": [1, 3, 4, 5, 6, 2, 4, 10, 12]}
    table = build(f"y ~ {right}", data).fit().anova_table(3)
    assert_close(table.loc[["a", "b", "a:b"], "sum_sq"], [26.727, 66, 13.636], atol=5e-4)
    assert table.loc["a", "PR(>F)"] == pytest.approx(0.0095, abs=5e-5)


@pytest.mark.parametrize("right", ["a + a:b", "a / b"])
def test_df_come_from_ranks(build, right):
    data = {"a": list("ppppqqqq"), "b": list("ssttuuvv"), "y": [1, 3, 4, 6, 7, 9, 12, 14]}
    row = build(f"y ~ {right}", data).fit().anova_table().loc["a:b"]
    assert_close(row[["df", "sum_sq", "PR(>F)"]], [2, 34, 0.036], atol=5e-4)


def test_type_1_follows_the_written_order(build):
    table = build("y ~ x + g", base(x=[1, 3, 2, 4, 3, 6, 5, 8, 7])).fit().anova_table(1)
    assert table.index.tolist() == ["x", "g", "Residual"]
    assert_close(table["sum_sq"][:2], [66.273, 9.933], atol=5e-4)


def test_tukey_uses_the_models_error(build):
    data = base(blk=list("uvwuvwuvw"), y=[10, 20, 31, 12, 23, 32, 15, 25, 35])
    pairs = full(build("y ~ g + blk", data).fit()).pairwise("g")
    assert_close(pairs["p_value"], [0.0210, 0.00091, 0.0076], rtol=7e-3)


def test_p_values_are_not_clipped(build):
    results = build("y ~ g", base(y=[1, 2, 3, 1.1, 2.1, 3.1, 11, 12, 13])).fit()
    assert_close(full(results).pairwise("g")["p_value"], [0.991776, 4.46025e-5, 4.72715e-5], 1e-5)


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("y ~ g", {"g": list("abc"), "y": [1, 2, 4]}),
        ("y ~ g + x", {"g": list("aab"), "x": [1, 2, 7], "y": [1, 2, 4]}),
    ],
)
def test_no_residual_df(build, formula, data):
    with pytest.raises(CasanovaError, match=r"No residual degrees of freedom.*as many"):
        build(formula, data).fit()


NAMES = ["yield", "class", "None", "dry mass", "Sepal.Length", "größe", "µg", "उपज", "2nd", "np"]


@pytest.mark.parametrize("name", NAMES)
def test_awkward_names_need_no_quotes(build, name):
    for spelling in (name, f"`{name}`", f'Q("{name}")'):
        assert_base(build(f"{spelling} ~ g", {"g": G, name: Y}).fit())
    for spelling in (name, f"C({name})", f"C(`{name}`)", f"C(Q('{name}'))"):
        results = build(f"y ~ {spelling}", {name: G, "y": Y}).fit()
        assert results.anova_table().index[0] == name
        assert_close(full(results).predict({name: ["c"]}), [9])


@pytest.mark.parametrize("name", ["dry-mass", "mass (g)", "t/ha", "% cover", "a:b", "it's", 1931])
def test_names_that_look_like_code_need_quotes(build, name):
    for formula, data in (("{} ~ g", {"g": G, name: Y}), ("y ~ {}", {name: G, "y": Y})):
        with pytest.raises(CasanovaError, match="must be quoted") as error:
            build(formula.format(name), data)
        assert f"Q({str(name)!r})" in str(error.value)
        for spelling in (f"`{name}`", f'Q("{name}")'):
            results = build(formula.format(spelling), data).fit()
            assert_base(results, "g" if "g" in data else name)


def test_a_hyphenated_name_is_not_read_as_a_subtraction(build):
    with pytest.raises(CasanovaError, match=r"Q\('dry-mass'\)"):
        build("y ~ dry-mass", base(**{"dry": G, "dry-mass": G}))


@pytest.mark.parametrize("name", ["C", "Q", "I", "np", "center", "Sum"])
def test_a_column_hides_no_function(build, name):
    data = base(**{name: range(9)})
    assert_base(build("I(np.abs(center(Q('y')) + 9)) ~ C(g, Sum)", data).fit())
    assert_base(build(f"y ~ C({name})", {name: G, "y": Y}).fit(), name)


def test_numbers_are_a_slope_unless_inside_c(build):
    data = base(g=thrice(1, 3, 2), h=list("uvwuvwuwv"))
    assert_base(build("y ~ C(g)", data).fit())
    results = build("y ~ g + h", data).fit()
    assert results.anova_table().loc["g", "df"] == 1
    for ask in (results.letters, full(results).pairwise, full(results).means):
        with pytest.raises(CasanovaError, match=r"C\(g\)"):
            ask("g")
    with pytest.raises(CasanovaError, match=r"C\(g\)"):
        casanova.penalized_anova("y ~ g", data)


@pytest.mark.parametrize(
    "levels",
    [("a-1", "a", "1-a"), ("007", "1e3", "1.50"), ("<b>", "a_b & c", "x|y"), ("NA", "None", "nan")],
)
def test_labels_arrive_intact(build, levels):
    results = build("y ~ g", base(g=thrice(*levels))).fit()
    assert_base(results)
    pairs = full(results).pairwise("g")
    assert {*pairs["level1"], *pairs["level2"]} == set(results.letters("g").index) == set(levels)
    lines = str(results.summary()).splitlines()
    assert all(any(line.startswith(f"{level}  ") for line in lines) for level in levels)


@pytest.mark.parametrize(
    "convert",
    [
        lambda data: data,
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.convert_dtypes().astype(object),
        lambda data: data.astype("category"),
    ],
)
def test_missing_rows_are_dropped_and_reported(build, convert):
    data = convert(pd.DataFrame({"g": [*G, "a", None], "y": [*Y, None, 7], "unused": None}))
    results = build("y ~ g", data).fit()
    assert_base(results)
    assert results.dropped_rows.tolist() == [9, 10]
    assert "Rows dropped 2" in " ".join(str(results.summary()).split())
    with pytest.raises(CasanovaError, match=r"'y' is missing.*row 9"):
        build("y ~ g", data, missing="raise")


DAYS = pd.to_datetime(["2021-03-01", "2021-03-02", "2021-04-01"])
FACTORS = {
    "str": pd.Series(["a", "b", "c"]),
    "object": pd.Series(["a", "b", "c"], dtype=object),
    "string": pd.Series(["a", "b", "c"], dtype="string[python]"),
    "bytes": pd.Series([b"a", b"b", b"c"]),
    "Int64": pd.Series([1931, 1932, 2**60], dtype="Int64"),
    "UInt8": pd.Series([1, 2, 255], dtype="UInt8"),
    "Float64": pd.Series([0.5, 1, 2], dtype="Float64"),
    "float16": pd.Series([0.5, 1, 2], dtype="float16"),
    "sparse": pd.Series([0.0, 1, 2], dtype="Sparse[float]"),
    "numbers as object": pd.Series([1, 2, 10], dtype=object),
    "mixed": pd.Series([1, 2.5, "x"], dtype=object),
    "tuples": pd.Series([(1, 2), (1, 3), (2, 1)]),
    "decimal": pd.Series([decimal.Decimal(text) for text in ("0.1", "0.2", "0.3")]),
    "datetime": pd.Series(DAYS),
    "aware datetime": pd.Series(DAYS.tz_localize("Europe/Oslo")),
    "date": pd.Series(DAYS.date),
    "time": pd.Series([datetime.time(hour) for hour in (1, 2, 3)]),
    "timedelta": pd.Series(DAYS - DAYS[0]),
    "period": pd.Series(DAYS.to_period("D")),
    "interval": pd.Series(pd.interval_range(0, 3)),
    "cut": pd.Series(pd.cut([1, 2, 3], [0, 1, 2, 3, 4])),
    "unused category": pd.Series(pd.Categorical(list("abc"), list("zabc"))),
    "numeric category": pd.Series(pd.Categorical([3, 1, 2], [3, 1, 2])),
    "arrow string": pd.Series(["a", "b", "c"], dtype=pd.ArrowDtype(pa.string())),
    "arrow int": pd.Series([1, 2, 3], dtype="int32[pyarrow]"),
    "arrow float": pd.Series([1.5, 2, 3], dtype="float64[pyarrow]"),
    "arrow date": pd.Series(DAYS.date, dtype="date32[pyarrow]"),
    "arrow dictionary": pd.Series(
        ["a", "b", "c"], dtype=pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))
    ),
}


@pytest.mark.parametrize("kind", FACTORS)
def test_factor_dtypes(build, kind):
    levels = FACTORS[kind]
    column = levels.reindex([*thrice(0, 1, 2), -1]).reset_index(drop=True)
    data = pd.DataFrame({"g": column, "y": [*Y, 7]})
    before = data.copy()
    results = build("y ~ C(g)", data).fit()
    assert_base(results)
    assert full(results).means("g").index.tolist() == levels.tolist()
    assert_close(full(results).predict(data), [*thrice(2, 5, 9), np.nan])
    assert results.n_dropped == 1
    assert results.params.notna().all()
    assert "Timestamp" not in str(results.summary())
    pd.testing.assert_frame_equal(data, before)


NUMBERS = ["int8", "uint8", "float16", "float32", "Int64", "Float64", "object", "Sparse[int]"]
NUMBERS += ["int64[pyarrow]", "float32[pyarrow]", pd.ArrowDtype(pa.decimal128(21, 2))]


@pytest.mark.parametrize("dtype", NUMBERS, ids=str)
def test_numeric_dtypes(build, dtype):
    plain = base(x=[11, 30, 20, 40, 30, 60, 50, 80, 127], w=[1, 2, 3] * 3)
    data = plain.astype(dict.fromkeys("xyw", dtype))
    for formula in ("y ~ g + x", "np.log(y) ~ g + I(x * x) + np.sqrt(x)"):
        ours, theirs = (build(formula, frame, weights="w").fit() for frame in (data, plain))
        assert_close(ours.params, theirs.params)
        assert_close(ours.predict(data), theirs.fittedvalues)


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
def test_booleans_are_factors(build, dtype):
    data = base(b=pd.Series([True, False, False] * 3, dtype=dtype))
    results = build("y ~ g + b", data).fit()
    assert full(results).means("b").index.tolist() == [False, True]
    assert full(results).params["b[T.True]"] == pytest.approx(-1.5)


def test_float_years_print_as_years(build):
    text = str(build("y ~ C(g)", base(g=thrice(2021.0, 2022.0, 2023.0))).fit().summary())
    assert "2021 " in text
    assert "2021.0" not in text


def test_a_level_without_responses_is_dropped(build):
    assert_base(build("y ~ g", {"g": ["A0", "A0", *G], "y": [None, np.nan, *Y]}).fit())


def test_only_a_chosen_order_counts_as_ordinal():
    text = pd.Series(thrice("low", "mid", "high"))
    for column in (text, text.astype("category")):
        with pytest.warns(CasanovaWarning, match="alphabetical"):
            casanova.penalized_anova("y ~ g", base(g=column), ordinal="g").fit()
    column = pd.Categorical(text, ["low", "mid", "high"])
    results = casanova.penalized_anova("y ~ g", base(g=column), ordinal="g").fit()
    assert results.ols.means("g").index.tolist() == ["low", "mid", "high"]


@pytest.mark.parametrize(
    "index", [[0] * 10, list("jihgfedcba"), pd.MultiIndex.from_product([[1] * 5, [0, 1]])]
)
def test_rows_align_by_position(build, index):
    data = pd.DataFrame({"g": [None, *G], "y": [7, *Y], "w": 2.0}, index)
    results = build("I(y + 0) ~ g", data, weights=data["w"] / 2).fit()
    assert_base(results)
    assert results.resid.index.equals(data.index[1:])
    assert results.predict(data).index.equals(data.index)
    assert_close(full(results).predict(data), [np.nan, *thrice(2, 5, 9)])


def test_a_series_of_weights_aligns_by_label(build):
    data = base(w=np.arange(1.0, 10))
    expected = build("y ~ g", data, weights="w").fit().params
    assert_close(build("y ~ g", data, weights=data["w"][::-1]).fit().params, expected)
    # Labels that only partly match cannot be trusted to be in the same order.
    with pytest.raises(CasanovaError, match="index"):
        build("y ~ g", data, weights=data["w"].set_axis(range(1, 10)))


def test_zero_weights_drop_rows_and_bad_ones_are_refused(build):
    data = {"g": [*G, "a"], "y": [*Y, 50]}
    results = build("y ~ g", data, weights=[1] * 9 + [0]).fit()
    assert_base(results)
    assert results.dropped_rows.tolist() == [9]
    for weights in ([1] * 9 + [-1], [1] * 9 + [np.inf], [0] * 10, [1, 2], 3, [[1], [1, 2]]):
        with pytest.raises(CasanovaError, match="weights"):
            build("y ~ g", data, weights=weights)


def test_a_pair_without_an_estimate_is_missing(build):
    data = load("warpbreaks").query("not (wool == 'A' and tension == 'H')")
    with quiet():
        results = build("breaks ~ wool * tension", data).fit()
    with pytest.warns(CasanovaWarning, match=r"empty cells: \('A', 'H'\)"):
        pairs = full(results).pairwise("tension", "holm").set_index(["level1", "level2"])
    assert pairs["p_value"].isna().tolist() == [True, True, False]
    assert pairs["reject"].isna().tolist() == [True, True, False]


@pytest.mark.parametrize("dtype", [str, object, "string", "category"])
def test_a_response_stored_as_text(build, dtype):
    text = [str(value) for value in Y]
    assert_base(build("y ~ g", base(y=pd.Series(text, dtype=dtype))).fit())
    text[4] = "n/a?"
    for formula in ("y ~ g", "np.log(y) ~ g"):
        with pytest.raises(CasanovaError, match=r"'y' has the value 'n/a\?' in row 4"):
            build(formula, base(y=pd.Series(text, dtype=dtype)))


@pytest.mark.parametrize(("last", "cause"), [("n/a?", "mixed with 'n/a"), ("9.5", "are text")])
def test_a_covariate_stored_as_text_is_pointed_out(build, last, cause):
    data = {"x": [*"123456789", last] * 2, "y": np.sin(np.arange(20))}
    with pytest.warns(CasanovaWarning, match=f"'x' is taken as a factor.*{cause}"):
        build("y ~ x", data)
    assert build("y ~ C(x)", data).fit().anova_table().loc["x", "df"] == 9


@pytest.mark.parametrize("levels", [("a", "a ", "A"), (1, "1", "b"), ("é", "e\u0301", "b")])
def test_lookalike_levels_are_kept_apart(build, levels):
    with pytest.warns(CasanovaWarning, match="look alike") as caught:
        model = build("y ~ g", base(g=thrice(*levels)))
    assert all(repr(level) in str(caught[0].message) for level in levels[:2])
    assert_base(model.fit())


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ g", base(y=0.1), "'y' is constant"),
        ("y ~ g", base(g="a"), "'g' has only one level"),
        ("y ~ g", base(y=[np.inf, *Y[1:]]), "'y' has the value inf in row 0"),
        ("y ~ g + x", base(x=[*Y[1:], -np.inf]), "'x' has the value -inf in row 8"),
        ("np.log(y - 1) ~ g", base(), "-inf in row 0"),
        ("y ~ g", base(y=np.nan), "No rows are left"),
        ("y ~ g", base()[:0], "No rows are left"),
        ("y ~ grupp", {"group": G, "y": Y}, "Did you mean 'group'"),
        ("y ~ C(Groups)", {"group": G, "y": Y}, "Did you mean 'group'"),
        ("np.log(yeild) ~ g", {"g": G, "yield": Y}, "Did you mean 'yield'"),
        ("y ~ g", base(y=pd.date_range("2020", periods=9)), "not real numbers"),
        ("y ~ g", base(y=np.array(Y) * 1j), "not real numbers"),
        ("y ~ g", base(g=[[1]] * 9), "cannot be levels"),
        ("y ~ g", pd.concat([base(), base()], axis=1), "several columns named"),
        ("y ~ g", {"g": G, "y": Y[1:]}, "one length"),
        ("y ~ g", "trial.csv", "read_table"),
        (base(), "y ~ g", "comes first"),
    ],
)
def test_mistakes_are_named(build, formula, data, message):
    with pytest.raises(CasanovaError, match=message):
        build(formula, data).fit()


def test_predict_names_a_new_level_or_a_missing_column(build):
    results = build("y ~ g", base()).fit()
    with pytest.raises(CasanovaError, match=r"did not see: 'z'.*'a', 'b', 'c'"):
        results.predict({"g": ["a", "z"]})
    with pytest.raises(CasanovaError, match="no column 'g'"):
        results.predict({"h": ["a"]})
    assert results.predict(base()[:0]).empty


def test_predict_takes_one_row_as_a_dict(build):
    assert_close(full(build("y ~ g", base()).fit()).predict({"g": "c"}), [9])


@pytest.mark.parametrize(
    "data",
    [
        {"g": np.array(G), "y": np.array(Y), "title": "trial"},
        {"g": tuple(G), "y": pd.Series(Y)},
        {"g": [*G, "a"], "y": np.ma.masked_equal([*Y, -99], -99)},
        {"g": G, "y": np.array(Y, ">f8")},
        {"g": np.array(thrice(1, 2, 3), ">i4"), "y": Y},
        base().to_records(),
    ],
)
def test_arrays_are_data(build, data):
    assert_base(build("y ~ C(g)", data).fit())


@pytest.mark.parametrize("formula", [ADDITIVE, BARLEY])
@pytest.mark.parametrize(("scale", "offset"), [(1e-11, 0), (1e10, 0), (1, 1e12), (-1e-6, 1e3)])
def test_units_do_not_change_the_groups(formula, scale, offset):
    data = load("barley")
    expected = casanova.penalized_anova(formula, data).fit()
    data["yield"] = data["yield"] * scale + offset
    results = casanova.penalized_anova(formula, data).fit()
    step = 1 if scale > 0 else -1
    assert {name: groups[::step] for name, groups in results.groups.items()} == expected.groups
    # At an offset of 1e12, a float holds the yields to four decimals.
    assert_close(results.anova_table()["F"], expected.anova_table()["F"], rtol=1e-5)


def test_integers_too_large_for_floats_are_not_rounded_silently(build):
    with pytest.raises(CasanovaError, match="Subtract"):
        build("y ~ g", base(y=np.array(Y) * 100 + 2**60))


def test_results_and_data_are_independent(build):
    data = base(y=np.array(Y, float), x=np.sin(Y), w=np.arange(1.0, 10))
    before = data.copy()

    def spoil(column):
        column.iloc[:] = column * 2
        return column

    results = build("y ~ g + x + np.square(spoil(x))", data, weights="w").fit()
    text, resid = str(results.summary()), results.resid
    results.predict(data)
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, ["x", "y", "w"]] = 1.0
    assert str(results.summary()) == text
    pd.testing.assert_series_equal(results.resid, resid)


def test_a_stray_cell_among_few_numbers_is_pointed_out_but_a_control_is_not(build):
    y = np.sin(np.arange(30))
    with pytest.warns(CasanovaWarning, match="'x' is taken as a factor.*#DIV/0!"):
        build("y ~ x", {"x": ["#DIV/0!", *(["0.5", "1", "2"] * 10)[1:]], "y": y})
    assert build("y ~ x", {"x": ["control", "1", "2"] * 10, "y": y}).fit().ssr > 0


def test_predict_takes_statsmodels_keyword(build):
    results = build("y ~ g", base()).fit()
    assert results.predict(exog={"g": ["b"]}).equals(results.predict({"g": ["b"]}))


def test_a_column_that_is_both_factor_and_slope_is_explained():
    results = casanova.anova("len ~ dose + C(dose)", load("ToothGrowth")).fit()
    with pytest.raises(CasanovaError, match=r"Ask for the factor 'C\(dose\)'"):
        results.means("dose")
    expected = load("ToothGrowth").groupby("dose")["len"].mean()
    assert results.means("C(dose)")["mean"].tolist() == pytest.approx(expected.tolist())

import re
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
import scipy
from scipy import stats

import casanova
from tests.classical.dense import columns, holds, random_data, solve
from tests.helpers import assert_close, base, load

HIERARCHICAL = ["a * b * c", "c + a * b + x", "x * a + b", "a * b * x", "(a + b + c) ** 2 + x * z"]
OTHERS = [
    "a / b",
    "a / b / c",
    "a / b + c",
    "(a / b) * c",
    "a:b",
    "a + b:c",
    "a:b + a:c",
    "x + a:x",
]
NIST = Path(scipy.__file__).parent / "stats" / "tests" / "data" / "nist_anova"


def fit(right, data, **options):
    return casanova.anova(f"y ~ {right}", data, **options).fit()


@pytest.mark.parametrize("right", HIERARCHICAL + OTHERS)
@pytest.mark.parametrize(("empty", "weights"), [(0, None), (0, "w"), (4, None), (6, "w")])
def test_types_one_and_two_compare_nested_fits(right, empty, weights):
    data = random_data(len(right) + empty, empty=empty)
    results = fit(right, data, weights=weights)
    for typ in (1, 2):
        table = results.anova_table(typ)
        terms = list(table.index[:-1])
        for position, term in enumerate(terms):
            others = [t for t in terms if t != term and not holds(t, term)]
            before = terms[:position] if typ == 1 else others
            (small, low), (large, high) = (
                solve(columns(data, model), data.y, data.get(weights))
                for model in (before, [*before, term])
            )
            assert_close(table.loc[term, ["df", "sum_sq"]], [high - low, small - large], atol=1e-9)
        ssr, rank = solve(columns(data, terms), data.y, data.get(weights))
        assert_close(table.loc["Residual", ["df", "sum_sq"]], [len(data) - rank, ssr])


@pytest.mark.parametrize("right", [*HIERARCHICAL, "a / b", "a / b + c", "(a / b) * c", "x + a:x"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_type_three_drops_sum_coded_columns(right, weights):
    data = random_data(len(right))
    matrix = patsy.dmatrix(re.sub("([abc])", r"C(\1, Sum)", right), data)
    ssr = solve(np.asarray(matrix), data.y, data.get(weights))[0]
    table = fit(right, data, weights=weights).anova_table(3)
    for name, span in list(matrix.design_info.term_name_slices.items())[1:]:
        without = solve(np.delete(matrix, span, axis=1), data.y, data.get(weights))[0]
        row = table.loc[re.sub(r"C\((.), Sum\)", r"\1", name)]
        assert_close(row[["df", "sum_sq"]], [span.stop - span.start, without - ssr])


def test_type_three_of_a_parent_weighs_its_children_equally():
    data = random_data(3, (3, 4), empty=3).assign(b=lambda rows: rows.a + rows.b)
    cells = data.groupby(["a", "b"]).y.agg(["mean", "size"])
    means = cells["mean"].groupby("a").mean()
    weight = cells.groupby("a").size() ** 2 / (1 / cells["size"]).groupby("a").sum()
    expected = weight @ (means - np.average(means, weights=weight)) ** 2
    assert_close(fit("a / b", data).anova_table(3).loc["a", "sum_sq"], expected)


@pytest.mark.parametrize(("empty", "typ"), [(0, 1), (0, 2), (0, 3), (2, 1), (2, 2)])
@pytest.mark.parametrize("coding", ["Treatment(1)", "Sum", "Helmert", "Poly", "Diff"])
def test_coding_level_order_and_intercept_change_nothing(empty, typ, coding):
    data = random_data(5, (3, 4), empty)
    expected = fit("a * b + x", data).anova_table(typ)
    data = data.assign(b=pd.Categorical(data.b, ["b02", "b00", "b03", "b01"])).iloc[::-1]
    for start in ("", "0 + "):
        right = f"{start}C(a, {coding}) * C(b, {coding}) + x"
        assert_close(fit(right, data).anova_table(typ), expected)


def test_type_one_keeps_the_written_order():
    table = fit("x + g", base(x=[1, 3, 2, 4, 3, 6, 5, 8, 7])).anova_table(1)
    assert table["sum_sq"][:2].round(3).to_dict() == {"x": 66.273, "g": 9.933}


def test_type_three_says_where_the_covariate_stands():
    data = random_data(0)
    assert "x = 0" in repr(fit("a * x", data).anova_table(3))
    assert not fit("a + x", data).anova_table(3).attrs["notes"]
    centred = fit("a * center(x)", data)
    joint = centred.joint_test("a", [{"a00": 1, "a01": -1}, {"a00": 1, "a02": -1}])
    assert_close(centred.anova_table(3).loc["a", "F"], joint.statistic)


def test_a_confounded_term_has_no_test():
    results = casanova.anova("yield ~ C(block) + C(N) * C(P) * C(K)", load("npk")).fit()
    table = results.anova_table()
    assert table.loc["N:P:K", "df"] == 0
    assert np.isnan(table.loc["N:P:K", "F"])
    assert "N:P:K has no df of its own" in repr(table)
    with pytest.raises(casanova.CasanovaError, match=r"Type 3 is undefined.*confounded"):
        results.anova_table(3)


def test_effect_sizes_follow_from_f():
    data = load("warpbreaks")
    table = casanova.anova("breaks ~ wool * tension", data).fit().anova_table(effect_sizes=True)
    terms, error = table[:-1], table.loc["Residual"]
    explained = terms["df"] * terms["F"]
    assert_close(terms["eta_sq"], explained / (explained.sum() + error["df"]))
    assert_close(terms["partial_eta_sq"], explained / (explained + error["df"]))
    excess = explained - terms["df"]
    assert_close(terms["omega_sq"], excess / (excess.sum() + len(data)))
    assert error[["eta_sq", "partial_eta_sq", "omega_sq"]].isna().all()


def test_kenton_matches_the_lecture():
    results = casanova.anova("cases ~ C(design)", load("kenton")).fit()
    assert_close(results.anova_table()["sum_sq"], [588.2210526, 158.2], 1e-9)
    assert round(results.fvalue, 2) == 18.59
    assert_close([results.rsquared, results.root_mse], [0.788055, 3.247563], 1e-6)
    assert round(results.rsquared_adj, 4) == 0.7457


@pytest.mark.parametrize(("shift", "unit"), [(1e7, 1.0), (0.0, 1e-9), (1e13, 1e9)])
def test_the_origin_and_unit_of_a_covariate_change_nothing(shift, unit):
    data = random_data(1)
    moved = data.assign(x=data.x * unit + shift)
    assert_close(
        fit("a * x + b", moved).anova_table()["F"], fit("a * x + b", data).anova_table()["F"], 1e-6
    )
    assert_close(fit("a * x + b", moved).means("a"), fit("a * x + b", data).means("a"), 1e-6)


def test_an_exact_fit_warns():
    with pytest.warns(casanova.CasanovaWarning, match="exactly"):
        results = fit("g", base(y=[0.1] * 3 + [0.7] * 6))
    assert results.anova_table().loc["g", "F"] == np.inf
    assert results.pairwise("g")["reject"].tolist() == [True, True, False]


def test_a_misspelt_type_is_refused():
    with pytest.raises(casanova.CasanovaError, match="Did you mean 'typ'"):
        fit("g", base()).anova_table(type=3)


def correct_digits(value, certified):
    return min(-np.log10(max(abs(value / certified - 1), 1e-300)), 15)


@pytest.mark.skipif(not NIST.is_dir(), reason="this scipy was installed without its test data")
@pytest.mark.parametrize("name", ["AtmWtAg", "SiRstv", *(f"SmLs0{i}" for i in range(1, 10))])
def test_nist(name):
    lines = (NIST / f"{name}.dat").read_text().splitlines()
    certified = float(next(line for line in lines if line.startswith("Between")).split()[-1])
    g, y = np.loadtxt(lines[60:], unpack=True)
    ours = correct_digits(fit("C(g)", {"g": g, "y": y}).anova_table().loc["g", "F"], certified)
    scipys = correct_digits(stats.f_oneway(*(y[g == k] for k in np.unique(g)))[0], certified)
    assert ours >= min(scipys - 1, 12)

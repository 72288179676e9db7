"""A name means one column or one variable, and nothing that is written vanishes unremarked."""

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

import casanova
from casanova import CasanovaError, CasanovaWarning
from tests.design.checks import assert_base, assert_same, full
from tests.design.engines import convert, every
from tests.helpers import assert_close, base

X = [1.0, 4, 2, 8, 5, 7, 3, 9, 6]


@pytest.mark.parametrize("twin", ["site", "SITE"])
def test_a_join_that_repeats_a_name(build, twin):
    connection = duckdb.connect()
    connection.register("sites", pd.DataFrame({"site": ["n", "s"], "soil": ["clay", "loam"]}))
    connection.register("plots", pd.DataFrame({twin: list("nsnsnsnsn"), **base(other=X)}))
    joined = connection.sql("select * from sites s join plots p on s.site = p.site")
    assert_base(build("y ~ g", joined).fit())
    assert_same(build("y ~ g + soil", joined).fit(), build("y ~ g + soil", joined.df()).fit(), "g")
    if twin == "site":
        with pytest.raises(CasanovaError, match="several columns named 'site'"):
            build("y ~ site", joined)


def test_an_arrow_table_that_repeats_a_name(build):
    table = pa.table([X, X, base()["g"], base()["y"]], names=["x", "x", "g", "y"])
    assert_base(build("y ~ g", table).fit())
    with pytest.raises(CasanovaError, match="several columns named 'x'"):
        build("y ~ g + x", table)


@every
def test_a_name_matches_the_one_column_that_differs_in_case(engine, build):
    data = convert(engine, base().rename(columns={"y": "YIELD"}))
    results = build("yield ~ g", data).fit()
    assert_base(results)
    assert "There is no column 'yield', so 'YIELD' was used." in str(results.summary())


def test_case_decides_when_it_must():
    data = base(Y=X, YIELD=X, Yield=X)
    assert_base(casanova.anova("y ~ g", data).fit())
    with pytest.raises(CasanovaError, match="'YIELD', 'Yield' differ from it only in case"):
        casanova.anova("yield ~ g", data)


@pytest.mark.parametrize(
    "term",
    [
        "I((x - center) / scale)",
        "np.log(x + scale)",
        "C(g, levels=sorted(set(g), reverse=True))",
        "C(g, Treatment(g[4]))",
        "C(g, Treatment(reference=g.iloc[-1]))",
    ],
)
def test_variables_and_arguments_work_as_in_statsmodels(build, term):
    center, scale = 3.0, 2.0  # noqa: F841
    data = base(x=X, h=list("uvuvuvuvu"))
    ours = full(build(f"y ~ h + {term}", data).fit())
    assert_close(ours.params, smf.ols(f"y ~ h + {term}", data).fit().params, atol=1e-12)


def test_columns_and_numbers_hide_no_function():
    scale = 2.0  # noqa: F841
    data = base(center=X)
    ours = casanova.anova("y ~ g + center(center) + I(scale(center) ** 2)", data).fit()
    theirs = smf.ols("y ~ g + v + I(v**2)", data.assign(v=X - np.mean(X))).fit()
    assert ours.ssr == pytest.approx(theirs.ssr)


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("g + x + x**2", r"I\(x\*\*2\)"),
        ("g + x**3", r"I\(x\*\*3\)"),
        ("g + x + x:x", r"I\(x\*\*2\)"),
        ("g + x * x", r"I\(x\*\*2\)"),
        ("g + x - z", r"I\(a - b\)"),
    ],
)
def test_a_term_that_comes_to_nothing_is_named(build, right, advice):
    data = base(x=X, z=X[::-1])
    with pytest.warns(CasanovaWarning, match=advice):
        results = build(f"y ~ {right}", data).fit()
    assert full(results).ssr == pytest.approx(smf.ols("y ~ g + x", data).fit().ssr)

import numpy as np
import pytest
import statsmodels.formula.api as smf

import casanova
from tests.classical.dense import random_data
from tests.helpers import assert_close, load


def test_the_tables_are_those_of_the_methods():
    data = random_data(0)
    results = casanova.anova("y ~ a * x + b", data).fit()
    facts, table, slopes, a, _ = results.summary(0.3, typ=3).tables
    assert facts.loc["R²", "value"] == results.rsquared
    assert_close(table, results.anova_table(3, effect_sizes=True))
    theirs = smf.ols("y ~ C(a, Sum) * x + b", data).fit()
    assert_close(
        slopes.loc["x", ["estimate", "lower", "upper"]],
        [theirs.params.x, *theirs.conf_int(0.3).loc["x"]],
    )
    assert_close(a.sort_index()[["mean", "se"]], results.means("a")[["mean", "se"]])
    assert a["tukey"].to_dict() == results.letters("a", alpha=0.3).to_dict()
    assert a["n"].to_dict() == data.a.value_counts().to_dict()


def test_an_empty_cell_is_explained():
    text = str(casanova.anova("mpg ~ C(cyl) * C(gear)", load("mtcars")).fit().summary())
    assert "cyl:gear has empty cells: (8, 4)." in text
    assert "A blank mean cannot be estimated." in text


@pytest.mark.parametrize("right", ["1", "x", "0 + x", "a * b + bs(x, df=4)", "a / b", "C(many)"])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e14])
def test_it_fits_in_a_hundred_columns(right, unit):
    data = random_data(1, (3, 2, 20))
    data = data.assign(a=data.a * 30, many=np.arange(len(data)) // 3)
    data["y"] = (data.y + data.many) * unit
    text = str(casanova.anova(f"y ~ {right}", data).fit().summary())
    assert max(map(len, text.splitlines())) <= 100
    assert "nan" not in text

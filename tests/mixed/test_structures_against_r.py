"""Random slopes and residual structures against lmerTest, pbkrtest and nlme."""

import json

import pytest
from numpy.testing import assert_allclose

import casanova
from tests.helpers import HERE, load

ANSWERS = json.loads((HERE / "reference/structures/chicks.json").read_text())
SLOPES, WEEKLY = "weight ~ C(diet) * day + ", "np.log(weight) ~ C(diet) * C(day)"
MODELS = {
    "slopes": (SLOPES + "(1 + day | chick)", {}, None),
    "slopes, Kenward-Roger": (SLOPES + "(1 + day | chick)", {}, "kenward-roger"),
    "uncorrelated slopes": (SLOPES + "(1 + day || chick)", {}, None),
    "variances": (WEEKLY, {"variance": "day"}, None),
    "ar1": (WEEKLY, {"correlation": "ar1(day | chick)"}, None),
    "unstructured": (WEEKLY, {"correlation": "unstructured(day | chick)"}, None),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_chick_weights(name):
    (formula, options, df_method), expected = MODELS[name], ANSWERS[name]
    data = load("ChickWeight")
    data = data.query("day in (0, 8, 14, 21)") if options else data
    results = casanova.anova(formula, data, **options).fit(df_method=df_method)
    pairs = results.pairwise("diet", adjust="none")
    assert_allclose(results.variance_components, expected["variances"], rtol=2e-4)
    assert results.llf == pytest.approx(expected["llf"], abs=1e-4)
    assert_allclose(pairs["diff"].abs(), [abs(x) for x in expected["pairs"]["estimate"]], rtol=1e-4)
    assert_allclose(pairs["se"], expected["pairs"]["SE"], rtol=1e-4)
    if not options:
        test = results.anova_table(typ=3).loc["diet:day"]
        assert_allclose(results.correlations, expected["correlations"], rtol=1e-4)
        assert_allclose(pairs["df"], expected["pairs"]["df"], rtol=1e-3)
        assert_allclose(test[["F", "df_denom"]], [expected["F"], expected["df_denom"]], rtol=5e-3)

"""Mixed models against lmerTest, pbkrtest, emmeans and car."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import casanova
from tests.helpers import HERE, assert_close, quiet, read_reference

REFERENCE = read_reference(HERE / "reference" / "simulated" / "mixed.json")
MODELS = REFERENCE["models"]
CASES = [(name, method) for name, model in MODELS.items() for method in model["methods"]]


def fit(name, method="satterthwaite"):
    data = pd.DataFrame(MODELS[name]["data"])
    with quiet():
        model = casanova.anova(MODELS[name]["formula"], data, weights="w" if "w" in data else None)
        return model.fit(df_method=method)


@pytest.mark.parametrize("name", MODELS)
def test_variances_likelihood_and_fitted_values(name):
    results, expected = fit(name), MODELS[name]
    variances = pd.Series(expected["variances"])
    assert_close(results.variance_components[variances.index], variances, 1e-5, 1e-9)
    assert results.scale == results.variance_components.iloc[-1]
    assert_close(results.llf, expected["llf"], 1e-7)
    assert_close(results.fittedvalues, expected["fitted"], 1e-6)


@pytest.mark.parametrize(("name", "method"), CASES)
def test_tables(name, method):
    results = fit(name, method)
    for typ, expected in MODELS[name]["methods"][method]["tables"].items():
        table = results.anova_table(int(typ))
        assert list(table) == ["df", "df_denom", "F", "PR(>F)"]
        assert list(table.index) == expected["term"]
        assert table["df"].tolist() == expected["df"]
        assert_close(table["F"], expected["F"], 1e-5)
        # lmerTest's df for a whole term depend on its choice of contrasts.
        slack = 1e-2 if method == "satterthwaite" else 1e-5
        assert_close(table["df_denom"], expected["df_denom"], slack)


@pytest.mark.parametrize(("name", "method"), CASES)
def test_means_and_pairs(name, method):
    results = fit(name, method)
    for factor, expected in MODELS[name]["methods"][method]["factors"].items():
        with quiet():
            tables = {"means": results.means(factor), "pairs": results.pairwise(factor)}
        for kind, table in tables.items():
            for column, values in expected[kind].items():
                if column == "p_value" and None in values:
                    # Beside a missing pair, emmeans rounds the df to a whole number.
                    q = np.sqrt(2) * table["statistic"].abs()
                    values = stats.studentized_range.sf(q, len(tables["means"]), table["df"])
                assert_close(table[column], values, 1e-5, 1e-6 * (column == "p_value"))


def test_sphericity():
    data, expected = (pd.DataFrame(REFERENCE["repeated"][key]) for key in ("data", "table"))
    expected = expected.set_index("term")
    expected["eps_hf"] = np.minimum(expected["eps_hf"], 1)
    for random in ("(1 | s)", "(1 | s) + (1 | s:t) + (1 | s:c)"):
        results = casanova.anova(f"y ~ g * t * c + {random}", data).fit()
        table = results.sphericity(3)
        for column in expected:
            # In the second term of Box's series, R counts the occasions in place of the contrasts.
            slack = 1e-2 if column == "p_mauchly" else 1e-7
            assert_close(table.loc[expected.index, column], expected[column], slack)
        assert table.loc["c", ["W", "eps_gg", "eps_hf"]].tolist() == pytest.approx([1, 1, 1])

"""The penalized fit with unequal variances, correlated residuals, slopes and further families."""

import numpy as np
import pytest

import casanova
from casanova import CasanovaError
from tests.helpers import assert_close, codes, factorial, quiet
from tests.oracle import Oracle


def trial(seed=0):
    """Return 16 plants in 4 treatments `a`, each measured on 4 days `b`, with two rows lost."""
    rng, data = np.random.default_rng(seed), factorial((4, 4, 4))
    a, day = codes(data["a"]), codes(data["b"])
    plant = 4 * a + codes(data.pop("c"))
    drift = rng.normal(size=(16, 4)).cumsum(axis=1)[plant, day]
    y = 5.0 * (a > 1) + 3.0 * (day > 0) + drift + rng.normal(size=64) * (0.5 + a / 2)
    return data.assign(plant=plant, day=day, y=y).drop(index=[5, 40]).reset_index(drop=True)


def same(column):
    return column.to_numpy()[:, None] == column.to_numpy()


def gaps(column):
    return np.abs(column.to_numpy()[:, None] - column.to_numpy())


def by_group(data, variances, correlations):
    return np.diag(variances[codes(data["a"])])


def in_time(data, variances, correlations):
    return same(data["plant"]) * correlations[0] ** gaps(data["day"])


def unstructured(data, variances, correlations):
    table = np.eye(4)
    table[np.tril_indices(4, -1)] = correlations
    table = table + table.T - np.eye(4)
    table *= np.sqrt(np.outer(variances, variances))
    return same(data["plant"]) * table[np.ix_(data["day"], data["day"])]


def field(data, variances, correlations):
    return correlations[0] ** gaps(data["plant"]) * correlations[1] ** gaps(data["day"])


def slopes(data, variances, correlations):
    day = data["day"].to_numpy()
    random = variances[0] + variances[1] * np.outer(day, day)
    return same(data["plant"]) * random + variances[2] * np.eye(len(data))


# The random terms and options of each model, and its covariance written out over the rows.
STRUCTURES = {
    "variance": ("", {"variance": "a"}, by_group),
    "ar1": ("", {"correlation": "ar1(day | plant)"}, in_time),
    "unstructured": ("", {"correlation": "unstructured(day | plant)"}, unstructured),
    "field": ("", {"correlation": "ar1(plant):ar1(day)"}, field),
    "slopes": (" + (1 + day || plant)", {}, slopes),
}


@pytest.mark.parametrize("fixed", ["y ~ a + b", "y ~ a * b"])
@pytest.mark.parametrize("name", STRUCTURES)
def test_the_fit_is_that_of_the_whitened_rows(name, fixed):
    data, (random, options, covariance) = trial(), STRUCTURES[name]
    model = casanova.penalized_anova(fixed + random, data, **options)
    with quiet():
        results = model.fit()
    correlations = results.correlations.to_numpy() if "correlation" in options else None
    matrix = covariance(data, results.variance_components.to_numpy(), correlations)
    oracle = Oracle(fixed, data, covariance=matrix)
    assert results.converged
    for fit in (results, model.fit(t=results.t / 2)):
        assert_close(fit.predict(random=False), oracle.fitted(t=fit.t), 0, 1e-5)
    assert (
        np.abs(results.predict(random=False) - Oracle(fixed, data).fitted(t=results.t)).max() > 0.01
    )


def test_a_field_cannot_be_divided_into_independent_parts():
    model = casanova.penalized_anova("y ~ a + b", trial(), correlation="ar1(plant):ar1(day)")
    results = model.fit()
    for call in (results.validate, lambda: model.fit("cv")):
        with pytest.raises(CasanovaError, match="no rows are independent"):
            call()
    assert results.stability(draws=3).selected.tolist() == [1, 1]


def test_validation_keeps_the_rows_of_a_plant_together():
    data = trial()
    results = casanova.penalized_anova("y ~ a + b", data, correlation="ar1(day | plant)").fit()
    assert results.validate().train.groupby(data["plant"]).nunique().eq(1).all()


def test_summaries_take_unequal_variances_as_their_rows_do():
    data = trial()
    table = data.groupby(["a", "b"])["y"].agg(y="mean", n="size", sd="std").reset_index()
    rows = casanova.penalized_anova("y ~ a + b", data, variance="a").fit()
    cells = casanova.PenalizedANOVA.from_summary("y ~ a + b", table, n="n", sd="sd", variance="a")
    assert_close(cells.fit().params, rows.params, 1e-5, 1e-6)


def test_a_planned_study_has_the_variances_that_it_is_given():
    def power(noisy):
        sd = {"Residual (a = 1)": 0.1, "Residual (a = 2)": noisy}
        options = {"sd": sd, "options": {"variance": "a"}, "methods": "lsd", "draws": 15}
        return casanova.simulate({"a": [0, 1]}, replicates=6, **options)["power"].item()

    assert power(0.1) == 1
    assert power(10) < 0.3


def test_a_trial_of_counts_in_blocks_can_be_planned():
    block = factorial((2,), 2).assign(block=1, mean=[20, 20, 60, 60])
    plan = {"replicates": 4, "options": {"family": "poisson"}, "draws": 3}
    formula, methods = "mean ~ a + (1 | block)", ["bic", "posterior", "groups"]
    table = casanova.simulate(formula, block, sd={"block": 0.3}, methods=methods, **plan)
    assert table["exact"].tolist() == [1, 1, 1]
    with pytest.raises(CasanovaError, match="no source of error 'Residual'"):
        casanova.simulate(formula, block, sd={"block": 0.3, "Residual": 1}, **plan)


def test_shares_can_be_planned_and_correlations_cannot():
    plan = {"replicates": 6, "methods": "posterior", "draws": 3}
    table = casanova.simulate({"a": [-1, 1]}, sd=0.1, options={"family": "beta"}, **plan)
    assert table["power"].item() == 1
    with pytest.raises(CasanovaError, match="cannot plan for correlation="):
        casanova.simulate("y ~ a", trial(), options={"correlation": "ar1(day | plant)"})

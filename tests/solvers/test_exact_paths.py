"""The exact paths against the cvxpy reference solver, and against an independent program."""

import numpy as np
import pandas as pd
import pytest

import casanova
from tests.helpers import assert_close, factorial, quiet
from tests.oracle import Oracle
from tests.random_designs import KINDS, random_case, random_model

SEEDS = range(4 * len(KINDS))
both_kinds = pytest.mark.parametrize("interactions", [False, True], ids=["additive", "crossed"])


def along(results, points=4):
    """Return knots, and values of t between them, from one end of the path to the other."""
    t = results.path["t"].to_numpy()
    knots = t[np.linspace(0, len(t) - 1, points).astype(int)]
    return np.union1d(knots, np.array([0.03, 0.31, 0.77]) * t[-1])


@both_kinds
@pytest.mark.parametrize("seed", SEEDS)
def test_fitted_values_are_those_of_the_reference_solver(seed, interactions):
    with quiet():
        model, data = random_model(seed, interactions)
        for t in along(model.fit()):
            exact, conic = model.fit(t=t), model.fit(t=t, solver="clarabel")
            assert exact.converged and exact.solver == "auto"
            assert conic.converged and conic.solver != "auto"
            assert_close(exact.fittedvalues, conic.fittedvalues, 0, 1e-5 * data["y"].std())


@both_kinds
@pytest.mark.parametrize("seed", [s for s in SEEDS if KINDS[s % len(KINDS)] != "empty cells"])
def test_fitted_values_solve_the_stated_problem(seed, interactions):
    formula, data, options = random_case(100 * len(KINDS) + seed, interactions)
    oracle, tolerance = Oracle(formula, data, **options), 1e-5 * data["y"].std()
    with quiet():
        model = casanova.penalized_anova(formula, data, **options)
        path = model.fit().path
        t, lam = 0.4 * path["t"].max(), 0.1 * path["lam"].max()
        assert_close(model.fit(t=t).fittedvalues, oracle.fitted(t=t), 0, tolerance)
        assert_close(model.fit(lam=lam).fittedvalues, oracle.fitted(lam=lam), 0, tolerance)


@both_kinds
@pytest.mark.parametrize("seed", [*SEEDS, 34, 230, 279])  # In these, rounding fakes a tie.
def test_every_knot_is_optimal(seed, interactions):
    with quiet():
        model = random_model(seed, interactions)[0]
        path = model.fit()._labelled.path
        for point, t in enumerate(path.trace.t):
            # The gap magnifies rounding in the effects of an empty cell ten million times.
            if not path.is_optimal(point):
                assert path.objective.unpenalized.null.size
                conic = model.fit(t=t, solver="clarabel")._labelled.tuned
                assert_close(path.effects(point), conic.effects, 0, 1e-6)


def test_the_optimality_check_rejects_a_wrong_fit():
    path = random_model(0, False)[0].fit()._labelled.path
    point, trace = len(path.trace.t) // 2, path.trace
    assert not path.problem.is_optimal(
        1.01 * path.effects(point), trace.lam[point], trace.force[point]
    )


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_the_cas_path_is_linear_between_its_knots(seed):
    with quiet():
        model = random_model(seed, False)[0]
        t = model.fit().path["t"].to_numpy()
        ends = np.array([model.fit(t=value).fittedvalues for value in t])
        middles = [model.fit(t=value).fittedvalues for value in (t[1:] + t[:-1]) / 2]
    assert_close(middles, (ends[1:] + ends[:-1]) / 2, 0, 1e-8)


def test_a_group_splits_again():
    counts = [2, 10, 10, 2, 10, 2]
    data = factorial([3, 2]).assign(y=[1.0, 6, 8, 7, 3, 7])
    data = data.loc[data.index.repeat(counts)].reset_index(drop=True)
    data["y"] += np.cos(np.arange(len(data))) / 100
    model = casanova.penalized_anova("y ~ a + b", data, adaptive=False)
    path = model.fit().path.sort_values("lam")
    assert path["groups_a"].diff().max() == 1
    oracle = Oracle("y ~ a + b", data, adaptive=False)
    for lam in path["lam"].rolling(2).mean().dropna():
        assert_close(model.fit(lam=lam).fittedvalues, oracle.fitted(lam=lam), 0, 1e-6)


@pytest.mark.parametrize("coding", ["effect", "reference"])
@pytest.mark.parametrize("seed", range(3))
def test_gash_bic_is_as_low_as_on_the_papers_grid(seed, coding):
    rng = np.random.default_rng(seed)
    data = factorial([5, 3], 2)
    data["y"] = np.repeat(rng.integers(3, size=15), 2) + rng.normal(size=30)
    model = casanova.penalized_anova("y ~ a * b", data, coding=coding)
    best = model.fit()
    assert best.bic <= model.fit(grid=np.arange(0, best.path["t"].max(), 0.01)).bic + 1e-8


@pytest.mark.parametrize("adaptive", [True, False])
def test_equal_means_merge_from_the_start(adaptive):
    data = pd.DataFrame({"g": list("aabbccdd"), "y": [1, 3, 0, 4, 5, 7, 9, 11]})
    model = casanova.penalized_anova("y ~ g", data, adaptive=adaptive)
    for t in model.fit().path["t"]:
        effects = model.fit(t=t).effects["g"]
        assert effects["a"] == effects["b"]

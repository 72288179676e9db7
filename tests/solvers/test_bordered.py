"""The path through the bordered hessian, against that through the dense inverse."""

import numpy as np
import pandas as pd
import pytest

import casanova
from casanova.solvers import bordered
from tests.helpers import assert_close, quiet

CASES = {
    "plain": ("y ~ a + b", {}),
    "largest last": ("y ~ b + c + a", {}),
    "one factor": ("y ~ a", {}),
    "tied": ("count ~ a", {}),
    "covariate": ("y ~ a + b + x", {}),
    "weights": ("y ~ a + b", {"weights": "w"}),
    "ordinal": ("y ~ a + b", {"ordinal": ["a"]}),
    "blocks": ("y ~ a + b + c", {"unpenalized": ["b"]}),
    "not adaptive": ("y ~ a + b", {"adaptive": False}),
}


def trial(seed, levels=90):
    rng = np.random.default_rng(seed)
    a = np.append(np.arange(levels), rng.integers(levels, size=3 * levels))
    b, c = rng.integers(3, size=len(a)), rng.integers(2, size=len(a))
    x, w = rng.normal(a % 3, 1), rng.lognormal(0, 1, len(a))
    y = rng.normal(2 * (a % 4) + (b > 0) + x / 2, 1)
    factors = {n: pd.Categorical(v, ordered=True) for n, v in zip("abc", (a, b, c), strict=True)}
    return pd.DataFrame({**factors, "x": x, "w": w, "y": y, "count": np.round(y / 2)})


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)))
def test_both_forms_give_the_same_path(seed, case, monkeypatch):
    formula, options = CASES[case]
    with quiet():
        model = casanova.penalized_anova(formula, trial(seed), **options)
        dense = model.fit()
        expected = model.fit(t=dense.t / 3)
        monkeypatch.setattr(bordered, "MIN_EFFECTS", 0)
        thin, third = model.fit(), model.fit(t=dense.t / 3)
        assert thin._labelled.objective.problem.bordered is not None
        assert dense._labelled.objective.problem.bordered is None
        assert thin.solver == third.solver == "auto" and thin.converged and third.converged
        assert thin.groups == dense.groups
        assert_close(thin.fittedvalues, dense.fittedvalues, 0, 1e-8)
        assert_close(thin.path, dense.path, 1e-6, 1e-8)
        assert third.groups == expected.groups
    path = thin._labelled.path
    assert all(map(path.is_optimal, range(len(path.trace.t))))
    point = len(path.trace.t) // 2
    wrong = (1.01 * path.effects(point), path.trace.lam[point], path.trace.force[point])
    assert_close(path.problem.gap(*wrong), dense._labelled.objective.problem.gap(*wrong), 1e-6)


def test_a_disconnected_design_is_still_refused(monkeypatch):
    monkeypatch.setattr(bordered, "MIN_EFFECTS", 0)
    data = trial(0)
    data["b"] = data["a"].astype(int) % 2
    with pytest.raises(casanova.CasanovaError, match="disconnected"):
        casanova.penalized_anova("y ~ a + C(b)", data).fit()


def test_correlated_levels_have_no_bordered_form():
    hessian, blocks = np.eye(400) - 1 / 400, np.array([0, 400])
    across = np.full((1, 400), 400**-0.5)
    assert bordered.Bordered.of(hessian, across, blocks) is not None
    hessian[:2, :2] -= np.array([[0.1, -0.1], [-0.1, 0.1]])
    assert bordered.Bordered.of(hessian, across, blocks) is None

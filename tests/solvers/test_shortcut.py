"""One point of a long path, found by probes, against the whole path."""

import numpy as np
import pytest

import casanova
from casanova.penalized.penalty import weights
from casanova.penalized.tuning import solver
from casanova.solvers import exact, shortcut, splitting
from casanova.solvers.problem import silent
from tests.helpers import assert_close, codes, factorial, quiet

KINDS = ("plain", "unbalanced", "empty", "tied", "fixed", "ordinal", "nested", "weights", "null")


def trial(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    data = factorial([14, 6], 3)
    a, b = codes(data["a"]), codes(data["b"])
    means = rng.normal(0, 2 * (kind != "null"), (rng.integers(2, 6), 3))
    y = rng.normal(means[a % len(means), b % 3])
    data["y"] = np.round(y) if kind == "tied" else y
    if kind == "unbalanced":
        data = data[~data.duplicated(["a", "b"]) | (rng.random(len(data)) < 0.6)]
    if kind == "empty":
        data = data[(rng.random((14, 6)) > 0.15)[a, b] | (a == 0) | (b == 0)]
    options = {
        "fixed": {"adaptive": False},
        "ordinal": {"ordinal": ["a"]},
        "weights": {"weights": rng.lognormal(0, 1, len(data))},
    }.get(kind, {})
    return casanova.penalized_anova(
        "y ~ b / a" if kind == "nested" else "y ~ a * b", data, **options
    )


@pytest.fixture
def lengthen(monkeypatch):
    """Return a function after which every path counts as long."""
    monkeypatch.setattr(shortcut, "FEW_EFFECTS", 25)
    return lambda: monkeypatch.setattr(solver, "LONG_PATH", 0)


def assert_same(found, expected):
    assert found._labelled.tuned.path.partial and found.converged and found.solver == "auto"
    for name, groups in expected.groups.items():
        assert sorted(found.groups[name]) == sorted(groups)
    assert found.df_model == expected.df_model
    assert_close([found.t, found.lam], [expected.t, expected.lam], 1e-7, 1e-9)
    assert_close(found.fittedvalues, expected.fittedvalues, 0, 1e-7)


@pytest.mark.parametrize("seed", range(len(KINDS) + 3))
def test_probes_find_the_best_knot_and_any_given_point(seed, lengthen):
    with quiet():
        model, criterion = trial(seed), ("bic", "bic", "aic", "gcv")[seed % 4]
        best = model.fit(criterion)
        top = best.path["t"].max()
        given = [{"t": 0.0}, {"t": 0.3 * top}, {"t": 2 * top}, {"lam": 0.0}, {"lam": 0.9}]
        expected = [model.fit(**point) for point in given]
        lengthen()
        if best._labelled.objective.adaptive:
            assert_same(model.fit(criterion), best)
        for point, fit in zip(given, expected, strict=True):
            assert_same(model.fit(**point), fit)


def test_the_whole_path_is_followed_when_it_is_read(lengthen):
    whole = trial(0).fit()
    lengthen()
    lazy = trial(0).fit()
    assert len(lazy._labelled.tuned.path.trace.t) == 1
    assert lazy.path.equals(whole.path)
    assert lazy._labelled.under("pbic").tuned.rank == whole._labelled.under("pbic").tuned.rank


def test_probes_that_fail_leave_it_to_the_whole_path(lengthen, monkeypatch):
    whole = trial(0).fit()
    lengthen()
    monkeypatch.setattr(splitting, "MAX_SWEEPS", 10)
    fit = trial(0).fit()
    assert not fit._labelled.tuned.path.partial and fit.groups == whole.groups


def test_past_the_limit_of_the_path_only_the_fit_is_given(lengthen, monkeypatch):
    whole = trial(0).fit()
    lengthen()
    monkeypatch.setattr(weights, "MAX_PATH_EFFECTS", 100)
    fit = trial(0).fit()
    assert_same(fit, whole)
    for needs_path in (lambda: fit.path, lambda: trial(0).fit("cv")):
        with pytest.raises(casanova.CasanovaError, match=r'104 effects.*fit\("posterior"\)'):
            needs_path()


@pytest.mark.parametrize("sweeps", [30, splitting.MAX_SWEEPS])
def test_only_the_solution_is_proved_even_if_the_sweeps_run_out(sweeps, monkeypatch):
    data = factorial([4, 3], 2)
    data["y"] = 2 * codes(data["a"]) + np.cos(np.arange(len(data)) ** 2)
    problem = casanova.penalized_anova("y ~ a * b", data).fit()._labelled.objective.problem
    points = exact.at(problem, np.array([0.5, 1.0]), by_t=False)
    force = splitting.Splitting(problem, silent).prove(points.effects[0], points.ties[0], 0.5)
    assert problem.is_optimal(points.effects[0], 0.5, force)
    monkeypatch.setattr(splitting, "MAX_SWEEPS", sweeps)
    elsewhere = points.effects[1], points.ties[1]
    assert splitting.Splitting(problem, silent).prove(*elsewhere, 0.5) is None

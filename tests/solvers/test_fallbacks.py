import pytest

import casanova
from casanova import CasanovaError, CasanovaWarning
from casanova.solvers import exact, reference
from casanova.solvers.problem import Problem, SolverFailure
from tests.helpers import ADDITIVE, BARLEY, load


@pytest.fixture
def model():
    return casanova.penalized_anova(ADDITIVE, load("barley"))


def fail(*args, **options):
    raise SolverFailure("it failed")


@pytest.mark.parametrize("formula", [ADDITIVE, BARLEY])
@pytest.mark.parametrize("solver", reference.available())
def test_a_coarse_conic_grid_is_refined_to_the_exact_answer(formula, solver):
    model = casanova.penalized_anova(formula, load("barley"))
    best, conic = model.fit(), model.fit(solver=solver, grid=7)
    assert (conic.solver, conic.converged, conic.groups) == (solver, True, best.groups)
    assert conic.bic == pytest.approx(best.bic, abs=1e-3)
    assert conic.effects["variety"].nunique() == 2


def test_the_reference_solver_takes_over(model, monkeypatch):
    expected = model.fit()
    monkeypatch.setattr(exact, "knots", fail)
    results = model.fit(grid=10)
    assert (results.converged, results.groups) == (True, expected.groups)
    assert results.solver == reference.available()[0]


def test_a_fit_that_fails_every_check_says_so(model, monkeypatch):
    monkeypatch.setattr(Problem, "is_optimal", lambda *args: False)
    with pytest.warns(CasanovaWarning, match="did not converge"):
        results = model.fit(t=3.0)
    assert not results.converged


def test_no_solver_at_all_is_an_error(model, monkeypatch):
    monkeypatch.setattr(exact, "at", fail)
    monkeypatch.setattr(reference.Reference, "solve", fail)
    with pytest.raises(CasanovaError, match="No solver could fit"):
        model.fit(t=3.0)

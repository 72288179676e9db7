"""A small analysis does without numba, and the loops give the same bits compiled or not."""

import subprocess
import sys

import numpy as np
import pytest

import casanova
from casanova.solvers import bordered, compiled, exact
from casanova.solvers.problem import silent
from casanova.solvers.splitting import Splitting
from tests.helpers import ADDITIVE, BARLEY, factorial

FITS = f"""
import sys
import casanova
barley = casanova.datasets.load("barley")
fits = [casanova.penalized_anova(f, barley).fit() for f in {[ADDITIVE, BARLEY]!r}]
"""


def run(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not done.stderr
    return done.stdout.split()


def test_a_small_analysis_does_not_import_numba():
    # The clock is stopped, so that a slow machine makes the same choice.
    stopped = "import time; time.thread_time = lambda: 0.0"
    assert run(f"{stopped}{FITS}print('numba' in sys.modules)") == ["False"]


def test_a_large_analysis_runs_where_numba_is_not_installed():
    missing = (
        "import sys; sys.modules['numba'] = None\n"
        "from casanova.solvers import compiled; compiled.LOAD_AFTER = compiled.COMPILE_AFTER = 0"
    )
    printed = run(f"{missing}{FITS}for fit in fits: print(fit.solver, fit.converged)")
    assert printed == ["auto", "True"] * 2


def problem(formula, shape):
    """Whole numbers give tied means, between which rounding error would decide."""
    data = factorial(shape, 2)
    data["y"] = np.round(3 * np.cos(np.arange(len(data)) ** 2))
    return casanova.penalized_anova(formula, data).fit(lam=0.0)._labelled.objective.problem


def assert_same_bits(solve):
    pytest.importorskip("numba")
    with compiled.forced(False):
        python = solve()
    with compiled.forced(True):
        machine = solve()
    for name, values in vars(python).items():
        np.testing.assert_array_equal(values, getattr(machine, name), name)


@pytest.mark.parametrize(
    ("formula", "shape", "border_from"),
    [("y ~ a + b", [15, 5], 300), ("y ~ a + b", [60, 3], 1), ("y ~ a * b", [5, 4], 300)],
)
def test_a_path_is_the_same_compiled_or_not(formula, shape, border_from, monkeypatch):
    monkeypatch.setattr(bordered, "MIN_EFFECTS", border_from)
    given = problem(formula, shape)
    assert (given.bordered is not None) == (border_from == 1)
    assert_same_bits(lambda: exact.knots(given))


def test_the_first_order_solver_is_the_same_compiled_or_not():
    given = problem("y ~ a * b", [4, 3])
    assert_same_bits(lambda: Splitting(given, silent).solve(0.1))

"""A long path reports its progress, and can be interrupted between its slices."""

import sys

import numpy as np
import pytest

import casanova
from casanova.report import progress
from casanova.solvers import exact, recording
from tests.helpers import factorial

both_kinds = pytest.mark.parametrize("formula", ["y ~ a + b", "y ~ a * b"])


def model(formula):
    data = factorial([8, 4], 2)
    return casanova.penalized_anova(formula, data.assign(y=np.cos(np.arange(len(data)) ** 2)))


@both_kinds
def test_slices_change_nothing_and_show_progress(formula, monkeypatch, capsys):
    whole = model(formula).fit().path
    assert not capsys.readouterr().err
    monkeypatch.setattr(recording, "SLICE", 1)
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert model(formula).fit().path.equals(whole)
    assert "path: " in capsys.readouterr().err


@both_kinds
def test_the_partition_search_shows_progress(formula, monkeypatch, capsys):
    groups = model(formula).fit("pbic").groups
    monkeypatch.setattr(recording, "SLICE", 1)
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert model(formula).fit("pbic").groups == groups
    assert "partition search: " in capsys.readouterr().err


@both_kinds
def test_an_interrupt_stops_the_path(formula, monkeypatch):
    problem, shares = model(formula).fit()._labelled.objective.problem, []

    def interrupt(share):
        shares.append(share)
        if share > 0.5:
            raise KeyboardInterrupt

    monkeypatch.setattr(recording, "SLICE", 1)
    with pytest.raises(KeyboardInterrupt):
        exact.knots(problem, progress=interrupt)
    assert len(shares) > 2 and shares[0] < 0.5 < shares[-1] < 1

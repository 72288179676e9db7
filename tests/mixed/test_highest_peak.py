"""REML and maximum likelihood find their highest peak, and not one at a variance of zero."""

import itertools

import numpy as np
import pandas as pd
import patsy
import pytest

import casanova
from tests.mixed.dense import same
from tests.mixed.peaks import DESIGNS

GRID = np.append(0, np.logspace(-3, 2.5, 23))


def deviance(x, y, parts, ratios, restricted):
    lower = np.linalg.cholesky(np.eye(len(y)) + np.tensordot(ratios, parts, 1))
    diagonal = np.abs(np.diag(np.linalg.qr(np.linalg.solve(lower, np.column_stack([x, y])), "r")))
    df = len(y) - restricted * x.shape[1]
    logdet = 2 * np.log(np.diag(lower)).sum() + 2 * restricted * np.log(diagonal[:-1]).sum()
    return logdet + df * (np.log(2 * np.pi * diagonal[-1] ** 2 / df) + 1)


@pytest.mark.parametrize(("kind", "count"), [("augmented", 40), ("tiny", 20)])
def test_no_point_of_a_grid_is_more_likely(kind, count):
    two_peaks = 0
    for seed in range(count):
        formula, data = DESIGNS[kind](np.random.default_rng(seed))
        results = casanova.anova(formula, data).fit()
        *variances, scale = results.variance_components
        x = np.asarray(patsy.dmatrix(formula[3:].partition("+ (1")[0], data))
        problem = x, data["y"], [same(data, name) for name in results.random_effects]
        points = list(itertools.product(GRID[:: len(variances)], repeat=len(variances)))
        restricted, full = ([deviance(*problem, p, r) for p in points] for r in (True, False))
        assert deviance(*problem, np.divide(variances, scale), True) <= min(restricted) + 1e-8
        assert -2 * results.llf <= min(full) + 1e-8
        two_peaks += restricted[1] > restricted[0] > min(restricted)
    assert two_peaks


def test_a_nine_row_split_plot_has_lme4s_whole_plot_variance():
    y = [25.2, 18.4, 20.6, 23.7, 24.3, 14.7, 23.9, 22.6, 21]
    letters = {"block": "000111222", "a": "pqqppqppq", "b": "uuvuvuuvu"}
    data = pd.DataFrame({"y": y} | {name: list(text) for name, text in letters.items()})
    results = casanova.anova("y ~ a * b + (1 | block / a)", data).fit()
    assert results.variance_components["block:a"] == pytest.approx(4.285, abs=1e-3)

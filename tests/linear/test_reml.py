"""The mixed-model engine against the textbook formulas, on rows-by-rows matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from casanova import CasanovaError
from casanova.linear.mixed import layout as layouts
from casanova.linear.mixed.layout import Layout
from casanova.linear.mixed.likelihood import Likelihood, inseparable, maximize
from casanova.linear.mixed.products import Products
from casanova.linear.mixed.small_sample import KenwardRoger, Satterthwaite

KINDS = ("nested", "crossed", "repeated")


def problem(kind, seed, rows=90):
    rng = np.random.default_rng(seed)
    a, b, c = rng.integers([[9], [4], [3]], size=(3, rows))
    units = {
        "nested": [a // 3, a, 4 * a + b],
        "crossed": [a, b],
        "repeated": [a, 4 * a + b, 3 * a + c],
    }[kind]
    units = [np.unique(unit, return_inverse=True)[1] for unit in units]
    weight = rng.uniform(0.5, 2, rows)
    y = rng.standard_normal(rows) / np.sqrt(weight)
    for unit in units:
        y += rng.choice([0, 0.5, 3]) * rng.standard_normal(rows)[unit]
    x = np.column_stack([np.ones(rows), a % 2, c == 1, rng.standard_normal(rows)])
    return units, weight, x, y


def start(units, weight, x, y, restricted=True):
    both = np.column_stack([x, y])
    layout = Layout(units, weight, both.shape[1])
    products = Products.ordinary(layout, both.T * weight @ both, layout.weighted.T @ both)
    return Likelihood(products, len(y), np.zeros(len(units)), restricted)


class Dense:
    def __init__(self, units, weight, x, y, variances, restricted=True):
        self.parts = [*(1.0 * (unit[:, None] == unit) for unit in units), np.diag(1 / weight)]
        self.inverse = np.linalg.inv(np.tensordot(variances, self.parts, 1))
        self.cov = np.linalg.inv(x.T @ self.inverse @ x)
        self.coef = self.cov @ x.T @ self.inverse @ y
        self.p = self.inverse - self.inverse @ x @ self.cov @ x.T @ self.inverse
        self.deviance = (
            y @ self.p @ y
            - np.linalg.slogdet(self.inverse / weight)[1]
            - restricted * np.linalg.slogdet(self.cov)[1]
            + (len(y) - restricted * x.shape[1]) * np.log(2 * np.pi)
        )


def variances(fit):
    return np.append(fit.ratios, 1) * fit.scale


@pytest.fixture(params=["one block", "blocks", "border"])
def arrangement(request, monkeypatch):
    def border(units, term, columns):
        finest = term == np.argmax(np.bincount(term))
        return np.where(finest, np.arange(len(term)), -1)

    if request.param == "blocks":
        monkeypatch.setattr(layouts, "FEW", 0)
    if request.param == "border":
        monkeypatch.setattr(layouts, "_split", border)


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_no_variances_are_more_likely(kind, seed, restricted, arrangement):
    data = problem(kind, seed, 50)
    fit, converged = maximize(start(*data, restricted))
    dense = Dense(*data, variances(fit), restricted)
    assert converged
    assert_allclose(fit.deviance, dense.deviance, rtol=1e-10)
    assert_allclose(fit.coef, dense.coef, atol=1e-9)
    for unit, variance, effects in zip(data[0], variances(fit), fit.effects, strict=False):
        assert_allclose(effects, variance * np.bincount(unit, dense.p @ data[3]), atol=1e-9)
    best = optimize.minimize(
        lambda sd: Dense(*data, sd**2, restricted).deviance, np.sqrt(variances(fit)) + 0.1, tol=1e-2
    )
    assert fit.deviance <= best.fun + 1e-9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_small_sample_rules(kind, seed, arrangement):
    data = _, _, x, y = problem(kind, seed)
    fit = maximize(start(*data))[0]
    dense = Dense(*data, variances(fit))
    p, cov, left = dense.p, dense.cov, x.T @ dense.inverse
    expected = np.array([[np.trace(p @ g @ p @ h) / 2 for g in dense.parts] for h in dense.parts])
    second = np.array([[y @ p @ g @ p @ h @ p @ y for g in dense.parts] for h in dense.parts])
    slopes = np.array([np.diag(cov @ left @ g @ left.T @ cov) for g in dense.parts])
    free = variances(fit) > 0

    def df(information, slopes):
        return 2 * np.diag(cov) ** 2 / (slopes * np.linalg.solve(information, slopes)).sum(axis=0)

    plain, inflated = Satterthwaite(fit), KenwardRoger(fit)
    assert_allclose(plain.root(np.eye(4)) @ plain.root(np.eye(4)).T, cov, atol=1e-10)
    observed = (second - expected)[np.ix_(free, free)]
    assert_allclose(plain.df(np.diag), df(observed, slopes[free]), rtol=1e-7)
    assert_allclose(inflated.df(np.diag), df(expected, slopes), rtol=1e-7)
    bias = sum(
        w * left @ g @ p @ h @ left.T
        for row, g in zip(np.linalg.inv(expected), dense.parts, strict=True)
        for w, h in zip(row, dense.parts, strict=True)
    )
    root = inflated.root(np.eye(4))
    assert_allclose(root @ root.T, cov + 2 * cov @ bias @ cov, atol=1e-9)


@pytest.mark.parametrize("ratio", [1e4, 1e8])
def test_large_ratios_keep_their_digits(ratio, arrangement):
    rng = np.random.default_rng(0)
    block, plot = np.arange(120) // 20, np.arange(120) // 4
    y = rng.standard_normal(120) + np.sqrt(ratio) * (
        3 * rng.standard_normal(6)[block] + rng.standard_normal(30)[plot]
    )
    fit, converged = maximize(start([block, plot], np.ones(120), np.ones((120, 1)), y - y.mean()))
    table = y.reshape(6, 5, 4)
    squares = [
        20 * table.mean(axis=(1, 2)).var(ddof=1),
        4 * table.mean(axis=2).var(axis=1, ddof=1).mean(),
        table.var(axis=2, ddof=1).mean(),
    ]
    assert converged
    assert_allclose(variances(fit), -np.diff([*squares, 0]) / [20, 4, 1], rtol=1e-4)


def test_variances_that_cannot_be_told_apart_are_found():
    units, weight, x, y = problem("crossed", 0)
    assert not len(inseparable(start(units, weight, x, y)))
    assert list(inseparable(start([*units, units[0]], weight, x, y))) == [0, 2]
    assert list(inseparable(start(units, weight, np.eye(4)[units[1]], y))) == [1]
    assert list(inseparable(start([units[0], np.arange(90)], np.ones(90), x, y))) == [1, 2]


def test_few_sites_above_many_subjects_go_to_the_border():
    subject = np.arange(6000) // 2
    layout = Layout([subject % 3, subject], np.ones(6000), 2)
    assert [block.shape for block in layout.blocks] == [(3000, 1, 1)]
    assert layout.border.shape == (3003, 3)


def test_two_large_crossed_terms_are_refused():
    units = np.random.default_rng(0).integers(6000, size=(2, 30_000))
    with pytest.raises(CasanovaError, match="too large"):
        Layout(list(units), np.ones(30_000), 2)

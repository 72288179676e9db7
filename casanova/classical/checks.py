"""Tests of the model's assumptions."""

from dataclasses import replace
from typing import Any

import numpy as np

from casanova.arrays import Floats
from casanova.classical.fit import Fit, f_test
from casanova.classical.tables import HypothesisTest
from casanova.exceptions import CasanovaError, check_choice
from casanova.linear.grid import Block
from casanova.linear.least_squares import LeastSquares
from casanova.linear.sample import number_cells


def nonadditivity(fit: Fit) -> HypothesisTest:
    """Test the squared fitted values as one more regressor, which is Tukey's test."""
    design, cells = fit.design, fit.design.cells
    if fit.df_resid < 2:
        raise CasanovaError(
            "Tukey's test needs two residual degrees of freedom. Fit the model without the "
            "interaction."
        )
    extended = replace(cells, numerics=np.vstack([cells.numerics, fit.ls.fitted**2]))
    larger = LeastSquares(
        extended, design.grid, [*design.blocks(), Block((), (len(cells.numerics),))]
    )
    if larger.rank == fit.ls.rank:
        raise CasanovaError(
            "Tukey's test has nothing to add to this model. It needs two factors with effects, "
            "and without their interaction, as in 'y ~ a + b'."
        )
    sum_sq, df = float(cells.weight @ (larger.fitted - fit.ls.fitted) ** 2), fit.df_resid - 1
    statistic, pvalue = f_test(sum_sq, 1, larger.ssr / df, df)
    name = "Tukey's one-degree-of-freedom test"
    return HypothesisTest(name, "the effects add", statistic, pvalue, 1, df, sum_sq, fit.caveat)


def _scaled(fit: Fit, residuals: Floats) -> Floats:
    if not fit.ls.ssr:
        raise CasanovaError("The model fits exactly, so there are no residuals to test.")
    return residuals * np.sqrt(fit.design.units.weight / fit.scale)


def equal_variance(fit: Fit, residuals: Floats, term: Any, method: str) -> HypothesisTest:
    """Compare the spread of the residuals between cells, or between the levels of `term`."""
    from scipy import stats

    check_choice("method", method, ("levene", "bartlett", "fligner"))
    design = fit.design
    factors = range(len(design.factors)) if term is None else design.find_factors(term)
    name = ":".join(design.factors[f].name for f in factors)
    codes = [design.units.codes[f] for f in factors]
    cell = number_cells(codes, [design.sizes[f] for f in factors], len(residuals))[0]
    counts = np.bincount(cell)
    groups = np.split(_scaled(fit, residuals)[np.argsort(cell)], np.cumsum(counts)[:-1])
    # Two rows lie equally far from their median, which leaves Levene's test no error term.
    if len(counts) < 2 or counts.min() < 2 or counts.max() < 3:
        raise CasanovaError(
            f"A test of equal variance needs two rows in every cell of {name!r}, and three in "
            "some. Name a factor with more, as in equal_variance('a')."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic, pvalue = map(float, getattr(stats, method)(*groups))
    df = (len(counts) - 1, len(cell) - len(counts) if method == "levene" else None)
    null = f"the variance is the same in every cell of {name}"
    return HypothesisTest(f"{method.title()}'s test", null, statistic, pvalue, *df)


def normality(fit: Fit, residuals: Floats, method: str) -> HypothesisTest:
    """Test the residuals against a normal distribution."""
    from scipy import stats

    tests = {
        "shapiro": ("Shapiro-Wilk test", stats.shapiro, 3),
        "dagostino": ("D'Agostino-Pearson test", stats.normaltest, 8),
    }
    check_choice("method", method, tests)
    name, test, least = tests[method]
    if len(residuals) < least:
        raise CasanovaError(f"The {name} needs at least {least} rows.")
    statistic, pvalue = map(float, test(_scaled(fit, residuals)))
    return HypothesisTest(name, "the residuals are normal", statistic, pvalue)

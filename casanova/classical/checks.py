"""Tests of the model's assumptions."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from casanova.classical.regression import pearson, residuals
from casanova.exceptions import CasanovaError, check_choice, warn
from casanova.inference.terms import HypothesisTest, reported
from casanova.linear.grid import Block
from casanova.linear.least_squares import LeastSquares
from casanova.linear.sample import Sample, number_cells, pool
from casanova.models.fitted import Fitted, Test


def _bartlett(cells: Sample) -> tuple[float, float]:
    """Return Bartlett's statistic and p-value from cell summaries, which scipy does not take."""
    free, df = cells.count - 1, len(cells.count) - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = free @ np.log(cells.within.sum() / free.sum() / (cells.within / free))
    statistic = max(float(spread / (1 + ((1 / free).sum() - 1 / free.sum()) / (3 * df))), 0.0)
    return statistic, float(special.chdtrc(df, statistic))


def nonadditivity(fit: Fitted) -> HypothesisTest:
    """Test the squared fitted values as one more regressor."""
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
    test = Test.of_gain(sum_sq, 1, larger.ssr / df, df)
    return reported(fit, "Tukey's one-degree-of-freedom test", "the effects add", test)


def equal_variance(fit: Fitted, term: Any, method: str) -> HypothesisTest:
    """Compare the spread of the residuals between cells."""
    from scipy import stats

    check_choice("method", method, ("levene", "bartlett", "fligner"))
    design, units = fit.design, fit.design.rows
    if method != "bartlett" or design.weighted:
        design.require_rows(f"{method.title()}'s test" + " with weights" * (method == "bartlett"))
    fit.require_error()
    if not design.factors:
        raise CasanovaError("A test of equal variance compares levels. Add a factor to the model.")
    factors = (
        range(len(design.factors))
        if term is None
        else design.grid.closed(design.find_factors(term))
    )
    name = ":".join(design.factors[f].name for f in factors)
    codes, sizes = tuple(units.codes[f] for f in factors), [design.sizes[f] for f in factors]
    cell = number_cells(codes, sizes, len(units.y))[0]
    counts = np.bincount(cell, units.count).round().astype(int)
    # Two rows lie equally far from their median, which leaves those tests nothing to go on.
    if counts.min() < 2 or (method != "bartlett" and counts.max() < 3):
        remedy = (
            f"Name a single factor, as in equal_variance({design.factors[factors[0]].name!r})."
            if len(factors) > 1
            else "Drop the levels that have one row, or add replicates."
        )
        raise CasanovaError(
            f"{method.title()}'s test needs two rows in every cell of {name!r}"
            f"{', and three in some' * (method != 'bartlett')}. {remedy}"
        )
    if design.has_rows:
        design.individuals(f"{method.title()}'s test")
        order = np.argsort(design.repeated(cell))
        groups = np.split(design.repeated(pearson(fit))[order], np.cumsum(counts)[:-1])
        if method == "fligner":
            # It ranks distances from the median, whose ties rounding error would break.
            groups = [np.rint((group - np.median(group)) * 2.0**27) for group in groups]
        with np.errstate(divide="ignore", invalid="ignore"):
            test = getattr(stats, method)(*groups)
    else:
        left = replace(units, codes=codes, numerics=units.numerics[:0], y=residuals(fit))
        test = _bartlett(pool(left, sizes))
    df = len(counts) - 1, int(counts.sum()) - len(counts) if method == "levene" else None
    null = f"the variance is the same in every cell of {name}"
    return HypothesisTest(f"{method.title()}'s test", null, float(test[0]), float(test[1]), *df)


def normality(fit: Fitted, method: str) -> HypothesisTest:
    """Test the residuals for normality."""
    from scipy import stats

    tests = {
        "shapiro": ("Shapiro-Wilk test", stats.shapiro, 3),
        "dagostino": ("D'Agostino-Pearson test", stats.normaltest, 8),
    }
    check_choice("method", method, tests)
    fit.design.individuals("normality")
    fit.require_error()
    name, test, least = tests[method]
    if fit.design.cells.nobs < least:
        raise CasanovaError(f"The {name} needs at least {least} rows.")
    if method == "shapiro" and fit.design.cells.nobs > 5_000:
        warn('Above 5,000 rows the Shapiro-Wilk p-value is only a guide. Use method="dagostino".')
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*N > 5000")
        statistic, pvalue = map(float, test(fit.design.repeated(pearson(fit))))
    return HypothesisTest(name, "the residuals are normal", statistic, pvalue)

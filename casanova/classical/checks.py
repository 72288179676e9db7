"""Tests of a model's assumptions: additivity, equal variances and normal errors."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from casanova.arrays import Floats, Ints
from casanova.classical.regression import row_predictor
from casanova.exceptions import CasanovaError, check_choice, warn
from casanova.inference.terms import HypothesisTest, reported
from casanova.linear.grid import Block
from casanova.linear.least_squares import LeastSquares
from casanova.linear.sample import Sample, number_cells, pool
from casanova.models.fitted import Fitted, Test
from casanova.models.model import Model


def nonadditivity(fit: Fitted) -> HypothesisTest:
    """Run Tukey's test, which adds the squared fitted values as one more regressor."""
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


def _standardized_residuals(model: Model, purpose: str) -> Floats:
    """Return residuals that are independent, with a variance near 1, if the model is right."""
    model.design.individuals(purpose)
    if not model.fitted.deviance:
        raise CasanovaError("The model fits exactly, so there are no residuals to examine.")
    residuals = model.residuals.diagnostics(row_predictor(model.fitted)).residuals
    return residuals / np.sqrt(np.mean(residuals**2))


def _bartlett_from_summaries(model: Model, cell: Ints) -> tuple[float, float]:
    """Return Bartlett's statistic and p-value from cell summaries, which SciPy does not take."""
    fit, rows, sd = model.fitted, model.design.rows, model.residuals.relative_sd()
    residuals = rows.y - (fit.ls.fitted + fit.random_part)[model.design.cell_of_row]
    summaries = Sample(
        codes=(cell,),
        numerics=rows.numerics[:0],
        y=residuals / sd,
        weight=rows.weight,
        count=rows.count,
        within=rows.within / sd**2,
    )
    groups = pool(summaries, [int(cell.max()) + 1])
    free, df = groups.count - 1, len(groups.count) - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = free @ np.log(groups.within.sum() / free.sum() / (groups.within / free))
    statistic = max(float(spread / (1 + ((1 / free).sum() - 1 / free.sum()) / (3 * df))), 0.0)
    return statistic, float(special.chdtrc(df, statistic))


def equal_variance(model: Model, term: Any, method: str) -> HypothesisTest:
    """Compare the spread of the residuals between the levels of `term`, or between all cells."""
    from scipy import stats

    check_choice("method", method, ("levene", "bartlett", "fligner"))
    model.require_normal_errors("equal_variance")
    design, rows, title = model.design, model.design.rows, f"{method.title()}'s test"
    if method != "bartlett" or design.weighted:
        design.require_rows(title + " with weights" * (method == "bartlett"))
    model.fitted.require_error()
    if not design.factors:
        raise CasanovaError("A test of equal variance compares levels. Add a factor to the model.")
    factors = (
        range(len(design.factors))
        if term is None
        else design.grid.closed(design.find_factors(term))
    )
    name = ":".join(design.factors[f].name for f in factors)
    codes, sizes = [rows.codes[f] for f in factors], [design.sizes[f] for f in factors]
    cell = number_cells(codes, sizes, len(rows.y))[0]
    counts = np.bincount(cell, rows.count).round().astype(int)
    # Two rows lie equally far from their median, which leaves Levene and Fligner nothing to use.
    if counts.min() < 2 or (method != "bartlett" and counts.max() < 3):
        remedy = (
            f"Name a single factor, as in equal_variance({design.factors[factors[0]].name!r})."
            if len(factors) > 1
            else "Drop the levels that have one row, or add replicates."
        )
        raise CasanovaError(
            f"{title} needs two rows in every cell of {name!r}"
            f"{', and three in some' * (method != 'bartlett')}. {remedy}"
        )
    if design.has_rows:
        residuals = _standardized_residuals(model, title)[np.argsort(design.repeated(cell))]
        groups = np.split(residuals, np.cumsum(counts)[:-1])
        if method == "fligner":
            # It ranks distances from the median, whose ties rounding error would break.
            groups = [np.rint((group - np.median(group)) * 2.0**27) for group in groups]
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic, pvalue = map(float, getattr(stats, method)(*groups))
    else:
        statistic, pvalue = _bartlett_from_summaries(model, cell)
    remedy = f"To give each its own variance, fit the model with variance={name!r}."
    return HypothesisTest(
        name=title,
        null=f"the variance is the same in every cell of {name}",
        statistic=statistic,
        pvalue=pvalue,
        df_num=len(counts) - 1,
        df_denom=int(counts.sum()) - len(counts) if method == "levene" else None,
        remedy=remedy if pvalue <= 0.05 else None,
    )


def normality(model: Model, method: str) -> HypothesisTest:
    """Test the residuals for normality."""
    from scipy import stats

    tests = {
        "shapiro": ("Shapiro-Wilk test", stats.shapiro, 3),
        "dagostino": ("D'Agostino-Pearson test", stats.normaltest, 8),
    }
    check_choice("method", method, tests)
    model.require_normal_errors("normality")
    model.fitted.require_error()
    residuals = _standardized_residuals(model, "normality")
    name, test, least = tests[method]
    if len(residuals) < least:
        raise CasanovaError(f"The {name} needs at least {least} rows.")
    if method == "shapiro" and len(residuals) > 5_000:
        warn('Above 5,000 rows the Shapiro-Wilk p-value is only a guide. Use method="dagostino".')
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*N > 5000")
        statistic, pvalue = map(float, test(residuals))
    return HypothesisTest(name, "the residuals are normal", statistic, pvalue)

"""Give each table of effects the error that the design judges it against.

In ``a * b * c + (1 | block / a / b)``, the effects of `a` are constant on each block:a, so those
units are their replicates. The effects of `b` and `a:b` have the units of block:a:b. Those with `c`
vary within every unit, and are left to the residual.

A grouping ties effects within each table. What the ties in one stratum cost is their Wald sum of
squares, which in a balanced design is the rise in the residual one among those units' means.
Its log RSS counts once for each df of the stratum: five whole plots in each of six random blocks
have 24, of which 4 are the factor's and 20 its error's.
"""

from collections import defaultdict
from functools import partial

import numpy as np
from scipy import linalg

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.linear.estimates import TOLERANCE, Estimates
from casanova.linear.grid import Block, Factors, Grid
from casanova.linear.least_squares import widest
from casanova.linear.mixed.clusters import constant_within
from casanova.linear.mixed.likelihood import Likelihood
from casanova.linear.mixed.products import triangular
from casanova.linear.mixed.small_sample import KenwardRoger
from casanova.models.fitted import Fitted
from casanova.models.strata import ErrorStratum, UpperStratum


def _strata(design: Design) -> list[tuple[int, list[Factors]]]:
    """List each number of units with the tables for which they are the largest that will do."""
    cells, found = design.cells, defaultdict(list)
    counts = [int(np.count_nonzero(np.bincount(unit))) for unit in cells.random]
    constant = [
        {f for f, code in enumerate(cells.codes) if constant_within(unit, code)}
        for unit in cells.random
    ]
    for factors, product in design.effect_tables:
        holders = [k for k, own in enumerate(constant) if own.issuperset(factors)]
        if factors and holders and not product:
            found[min(holders, key=counts.__getitem__)].append(factors)
    return [(counts[k], pieces) for k, pieces in found.items()]


def _effects(fit: Fitted, factors: Factors) -> Estimates:
    """Return a table of sum-to-zero effects, with the covariates at their means."""
    basis, units = fit.ls.basis, fit.design.rows
    typical = units.numerics @ units.weight / units.weight.sum()
    multipliers = [float(typical[list(block.product)].prod()) for block in basis.blocks]
    means = fit.ls.estimate(basis.marginal(factors, multipliers))
    return means.apply(partial(fit.design.grid.centre, factors))


def _whitening(effects: Estimates, reml: Likelihood) -> Floats:
    """Return rows that take effects to all their estimable, independent combinations."""
    left, sizes, _ = linalg.svd(np.pad(effects.defect, ((0, 0), (0, 1))), full_matrices=False)
    unknown = left[:, sizes > TOLERANCE * effects.size.max()]
    root = triangular(reml.lower, np.asarray(effects.root).T).T
    left, sizes, _ = linalg.svd(root - unknown @ (unknown.T @ root), full_matrices=False)
    kept = sizes > 1e-9 * np.abs(root).max()
    return (left[:, kept] / sizes[kept]).T


def _split(grid: Grid, blocks: list[Block], factors: Factors) -> Floats:
    """Map the coefficients of the cells of `blocks` to the sum-to-zero effects of `factors`."""
    parts = []
    for block, _ in blocks:
        part = np.zeros((grid.n_cells(factors), grid.n_cells(block)))
        if set(factors) <= set(block):
            cells = np.arange(part.shape[1])
            part[grid.project(block, factors), cells] = grid.shares(block, factors)
        parts.append(part)
    return grid.centre(factors, np.hstack(parts))


def errors(fit: Fitted, reml: Likelihood) -> tuple[ErrorStratum, list[UpperStratum]]:
    """Return the residual error, and the strata above it."""
    grid, found, left = fit.design.grid, [], fit.ls.rank - 1
    # Unlike Satterthwaite's, these df stay those of the design where a variance is zero.
    rule = KenwardRoger(reml)

    def error(units: int, df: float, fixed: int) -> ErrorStratum:
        return ErrorStratum(units, fit.scale, df, spent=units - df - fixed)

    for units, pieces in _strata(fit.design):
        effects = Estimates.stack([_effects(fit, factors) for factors in pieces])
        if not len(whiten := _whitening(effects, reml)):
            continue
        left -= len(whiten)
        blocks = widest([Block(factors) for factors in pieces])
        own = whiten @ np.vstack([_split(grid, blocks, factors) for factors in pieces])
        # The blocks also span lower tables. Any grouping lets those be zero, so holding them
        # there changes no fit, and keeps the equations well posed.
        lower = {part for block in blocks for part in grid.subsets(block.factors)} - set(pieces)
        rest = np.vstack([_split(grid, blocks, factors) for factors in sorted(lower)])
        gram = own.T @ own + rest.T @ rest * (own**2).sum() / len(own)
        stratum = error(units, rule.pooled_df(whiten @ effects.root), len(whiten))
        found.append(UpperStratum(stratum, pieces, blocks, gram, own.T @ whiten @ effects.centred))
    return error(reml.nobs, rule.residual_df, max(left, 0)), found

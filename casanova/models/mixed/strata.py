"""Give each table of effects the error that the design judges it against.

In ``a * b * c + (1 | block / a / b)``, the effects of `a` are constant on each block:a, so those
units are their replicates. The effects of `b` and `a:b` have the units of block:a:b. Those with `c`
vary within every unit, and are left to the residual.

A grouping ties effects within each table. What the ties in one stratum cost is their Wald sum of
squares, which in a balanced design is the rise in the residual one among those units' means.
Its log RSS counts once for each df of the stratum: five whole plots in each of six random blocks
have 24, of which 4 are the factor's and 20 its error's.

A series of correlated residuals counts as a unit too, and so does a unit at one level of a factor
whose effects are random. The degrees of freedom of each error are those of the summed variances of
its effects.
"""

from collections import defaultdict
from functools import partial

import numpy as np
from scipy import linalg

from casanova.arrays import Floats, Ints
from casanova.design.design import Design
from casanova.linear.estimates import TOLERANCE, Estimates
from casanova.linear.grid import Block, Factors, Grid
from casanova.linear.least_squares import widest
from casanova.linear.mixed.clusters import constant_within
from casanova.linear.mixed.small_sample import KenwardRoger
from casanova.linear.sample import Sample, number_cells
from casanova.models.fitted import Fitted
from casanova.models.strata import ErrorStratum, UpperStratum


def _candidate_units(cells: Sample) -> list[Ints]:
    """List the ways to gather cells into units that may be the replicates of a factor."""
    found = [*cells.random, *([] if cells.series is None else [cells.series])]
    for unit, values in zip(cells.random, cells.slopes, strict=False):
        if values is not None:
            codes = [unit, *(np.unique(own, return_inverse=True)[1] for own in values)]
            found.append(number_cells(codes, [code.max() + 1 for code in codes], len(unit))[0])
    return found


def _strata(design: Design) -> tuple[list[tuple[int, list[Factors]]], list[Block]]:
    """Assign each table of effects to the coarsest units within which its factors are constant.

    Return each stratum's number of units and tables, and the tables that are left to the residual.
    """
    cells, found, units = design.cells, defaultdict(list), _candidate_units(design.cells)
    counts = [int(np.count_nonzero(np.bincount(unit))) for unit in units]
    constant = [
        {f for f, code in enumerate(cells.codes) if constant_within(unit, code)} for unit in units
    ]
    lowest = []
    for table in design.effect_tables:
        holders = [k for k, own in enumerate(constant) if own.issuperset(table.factors)]
        if table.factors and holders and not table.product:
            found[min(holders, key=counts.__getitem__)].append(table.factors)
        elif table.factors:
            lowest.append(table)
    return [(counts[k], tables) for k, tables in found.items()], lowest


def _replicates(cells: Sample, tables: list[Block]) -> int:
    """Count the rows or, if the tables only compare the random slopes of units, those units."""
    counts = [cells.nobs]
    for unit, values in zip(cells.random, cells.slopes, strict=False):
        if values is not None and all(
            table.product
            and not constant_within(unit, cells.product(table.product))
            and all(constant_within(unit, cells.codes[f]) for f in table.factors)
            for table in tables
        ):
            counts.append(int(np.count_nonzero(np.bincount(unit))))
    return min(counts)


def _effects(fit: Fitted, table: Block) -> Estimates:
    """Return a table of sum-to-zero effects on slopes, or with the covariates at their means."""
    basis, rows = fit.ls.basis, fit.design.rows
    typical = rows.numerics @ rows.weight / rows.weight.sum()
    multipliers = [float(typical[list(block.product)].prod()) for block in basis.blocks]
    if table.product:
        multipliers = [float(block.product == table.product) for block in basis.blocks]
    means = fit.ls.estimate(basis.marginal(table.factors, multipliers))
    return means.apply(partial(fit.design.grid.centre, table.factors))


def _whitening(effects: Estimates, rule: KenwardRoger) -> Floats:
    """Return rows that take effects to all their estimable, independent combinations."""
    left, sizes, _ = linalg.svd(np.pad(effects.defect, ((0, 0), (0, 1))), full_matrices=False)
    unknown = left[:, sizes > TOLERANCE * effects.size.max()]
    root = rule.whiten(np.asarray(effects.root))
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


def errors(fit: Fitted, rule: KenwardRoger) -> tuple[ErrorStratum, list[UpperStratum]]:
    """Return the residual error, and the strata above it.

    Unlike Satterthwaite's, Kenward and Roger's df stay those of the design if a variance is zero.
    """
    strata, lowest = _strata(fit.design)
    grid, found, left = fit.design.grid, [], fit.ls.rank - 1

    def error(units: int, df: float, fixed: int) -> ErrorStratum:
        return ErrorStratum(units, fit.scale, df, always_fitted=units - df - fixed)

    for units, tables in strata:
        effects = Estimates.stack([_effects(fit, Block(factors)) for factors in tables])
        if not len(whiten := _whitening(effects, rule)):
            continue
        left -= len(whiten)
        blocks = widest([Block(factors) for factors in tables])
        own = whiten @ np.vstack([_split(grid, blocks, factors) for factors in tables])
        # The blocks also span lower tables. Any grouping lets those be zero, so holding them
        # there changes no fit, and keeps the equations well posed.
        lower = {part for block in blocks for part in grid.subsets(block.factors)} - set(tables)
        rest = np.vstack([_split(grid, blocks, factors) for factors in sorted(lower)])
        gram = own.T @ own + rest.T @ rest * (own**2).sum() / len(own)
        stratum = error(units, rule.pooled_df(whiten @ effects.root), len(whiten))
        found.append(UpperStratum(stratum, tables, blocks, gram, own.T @ whiten @ effects.centred))
    cells, df = fit.design.cells, rule.residual_df
    if lowest and (fit.design.residuals or any(values is not None for values in cells.slopes)):
        # These effects have more than the residual variance, whose own df then say little.
        effects = Estimates.stack([_effects(fit, table) for table in lowest])
        if len(whiten := _whitening(effects, rule)):
            df = rule.pooled_df(whiten @ effects.root)
            return error(_replicates(cells, lowest), df, len(whiten)), found
    return error(cells.nobs, df, max(left, 0)), found

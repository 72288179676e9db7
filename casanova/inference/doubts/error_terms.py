"""An error term that the formula lacks, and that the data show.

Take ``y ~ a * b + (1 | id)``. If subjects differ in their effect of `a`, then `a` must be tested
against its interaction with the subjects, and the formula needs ``(1 | id:a)``. That interaction
is added as a fixed term, and a large F ratio for it shows that it is needed. The same test finds
subsamples that were taken for replicates, the whole plots of a split plot that was analysed as a
factorial, and subjects that differ in their slope on a covariate.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from casanova.design.doubt import Doubt
from casanova.design.formula.parse import quote
from casanova.design.vocabulary import BLOCKS, PLACES, SUBJECTS, suggests
from casanova.inference.doubts.proxy import LeastSquaresProxy
from casanova.linear.grid import Block
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.clusters import constant_within

# The chance of a false alarm, which the candidate terms share between them.
ALPHA = 0.025
# A smaller F ratio changes the tests of the fixed terms little, however significant it is.
LEAST_RATIO = 1.5
MOST_CANDIDATES = 8


class _ErrorTerm(NamedTuple):
    """The interaction of some units, such as subjects or blocks, with fixed variables.

    Attributes
    ----------
    unit : int
        The factor of the proxy whose levels are the units.
    variables : tuple of int
        One covariate, or one or more factors, that vary within the units.
    blocks : tuple of Block
        The columns of the interaction.
    """

    unit: int
    variables: tuple[int, ...]
    blocks: tuple[Block, ...]


class _Evidence(NamedTuple):
    pvalue: float
    ratio: float
    df: int
    df_denom: int


def error_term_doubts(proxy: LeastSquaresProxy) -> list[Doubt]:
    """Name the random terms that the formula should have."""
    stages = _stages(proxy)
    limit = ALPHA / max(sum(map(len, stages)), 1)
    missing, base = [], list(proxy.blocks)
    for candidates in stages:
        # An interaction of the fixed factors that the formula omits is not an error term.
        base += [Block(c.variables) for c in candidates if len(c.variables) > 1]
        known, undecided = list(base), candidates
        # One missing term can make another look needed, so the rest are tested again after it.
        while undecided and (found := _needed(proxy, known, undecided, limit)):
            strongest = min(found, key=lambda c: (found[c].pvalue, -found[c].ratio))
            missing.append((strongest, found.pop(strongest)))
            known, undecided = [*known, *strongest.blocks], list(found)
        base += [block for candidate in candidates for block in candidate.blocks]
    return [_doubt(proxy, missing)] if missing else []


def _units(proxy: LeastSquaresProxy) -> list[int]:
    """Return the random terms, and the fixed factors that are named like blocks or subjects."""
    design = proxy.design
    crossed = {v for term in design.terms if len(term.variables) > 1 for v in term.variables}
    return [
        *proxy.random_factors,
        *(
            f
            for f, factor in enumerate(design.factors)
            if f not in crossed
            and factor.expression.variable.column is not None
            and suggests(BLOCKS | SUBJECTS, factor.name)
        ),
    ]


def _stages(proxy: LeastSquaresProxy) -> list[list[_ErrorTerm]]:
    """List the candidates with one variable, then those with two, then those with more."""
    design, cells, units = proxy.design, proxy.cells, _units(proxy)
    # A candidate is useless if it has one row in each cell, or has the cells of a random term.
    present = [cells.codes[f] for f in proxy.random_factors]
    stages: list[list[_ErrorTerm]] = [[], [], []]
    for unit in units:
        code = cells.codes[unit]
        within = tuple(
            f
            for f, factor in enumerate(design.factors)
            if f not in units
            and factor.expression.variable.column is not None
            and not constant_within(code, cells.codes[f])
        )
        parts = [tuple(f for f in within if f in term.variables) for term in design.terms]
        for factors in dict.fromkeys(filter(None, [*((f,) for f in within), *parts, within])):
            cell, count = proxy.cell_numbers((unit, *factors), cells)
            if count < cells.nobs and not any(
                constant_within(other, cell) and constant_within(cell, other) for other in present
            ):
                blocks = (Block(tuple(sorted((unit, *factors)))),)
                stages[min(len(factors), 3) - 1].append(_ErrorTerm(unit, factors, blocks))
        for v, covariate in enumerate(design.covariates, len(design.factors)):
            varies = not constant_within(code, cells.numerics[covariate.columns[0]])
            if varies and len(covariate.columns) == 1 and unit in proxy.random_factors:
                stages[0].append(_ErrorTerm(unit, (v,), (Block((unit,), covariate.columns),)))
    # Of very many interactions only the last is tested, which holds the others.
    higher = [own if len(own) <= MOST_CANDIDATES else own[-1:] for own in stages[1:]]
    return [own for own in (stages[0][:MOST_CANDIDATES], *higher) if own]


def _needed(
    proxy: LeastSquaresProxy, base: list[Block], candidates: list[_ErrorTerm], limit: float
) -> dict[_ErrorTerm, _Evidence]:
    """Return the candidates that add to the `base` columns, with a p-value below `limit`."""
    everything = [*base, *(block for candidate in candidates for block in candidate.blocks)]
    cells = proxy.affordable(everything, [candidate.unit for candidate in candidates])
    if cells is None:
        return {}
    needed, without = {}, proxy.fit(base, cells)
    together = [proxy.fit(everything, cells)] if len(candidates) > 1 else []
    for candidate in candidates:
        alone = proxy.fit([*base, *candidate.blocks], cells)
        df = alone.rank - without.rank
        # A second missing term inflates the residual of `alone`, but not that of `together`.
        tests = [_f_test(without.ssr - alone.ssr, df, error) for error in (alone, *together)]
        if found := [t for t in tests if t and t.pvalue < limit and t.ratio > LEAST_RATIO]:
            needed[candidate] = min(found)
    return needed


def _f_test(gain: float, df: int, error: LeastSquares) -> _Evidence | None:
    df_denom = error.sample.nobs - error.rank
    if df < 1 or df_denom < 2 or not error.ssr:
        return None
    ratio = gain / df / (error.ssr / df_denom)
    pvalue = float(special.fdtrc(df, df_denom, max(ratio, 0.0)))
    return _Evidence(pvalue=pvalue, ratio=ratio, df=df, df_denom=df_denom)


def _columns(proxy: LeastSquaresProxy, f: int) -> tuple[str, ...]:
    """Return the columns of the data that make up a factor of the proxy."""
    design = proxy.design
    if f in proxy.random_factors:
        return design.random[f - len(design.factors)].columns
    return (str(design.factors[f].expression.variable.column),)


def _doubt(proxy: LeastSquaresProxy, missing: list[tuple[_ErrorTerm, _Evidence]]) -> Doubt:
    design, remedies = proxy.design, []
    for candidate, _ in missing:
        columns, first = _columns(proxy, candidate.unit), candidate.variables[0]
        if first < len(design.factors):
            columns += tuple(_columns(proxy, f)[0] for f in candidate.variables)
            remedies.append(f"(1 | {':'.join(map(quote, columns))})")
        else:
            slope = design.variables[first].expression.variable.spelling
            units = ":".join(map(quote, columns))
            remedies.append(f"a random slope, as in (1 + {slope} | {units})")
    candidate, evidence = min(missing, key=lambda pair: (len(pair[0].variables), -pair[1].ratio))
    columns = _columns(proxy, candidate.unit)
    unit, effect = (
        ":".join(columns),
        ":".join(design.variables[v].name for v in candidate.variables),
    )
    message = (
        f"An error term is missing. The effect of {effect} differs from one {unit} to another by "
        f"more than the residual explains (F {evidence.ratio:.1f} on {evidence.df:,} and "
        f"{evidence.df_denom:,} df), so the tests, standard errors and letters of {effect} "
        f"overstate the evidence. To the formula, add {' and '.join(remedies)}."
    )
    is_factor = candidate.variables[0] < len(design.factors)
    if is_factor and len(candidate.variables) == 1 and not suggests(PLACES, *columns):
        nested = ":".join(map(quote, (*_columns(proxy, candidate.variables[0]), *columns)))
        message += (
            f" If the same {unit} means a different subject at each level of {effect}, write "
            f"(1 | {nested}) alone."
        )
    variables = np.unique(np.concatenate([own.variables for own, _ in missing])).tolist()
    # A missing slope bears on every term that the covariate is in, so it concerns every table.
    factors = (
        [design.factors[v].name for v in variables] if variables[-1] < len(design.factors) else []
    )
    return Doubt("missing_error_term", message, tuple(factors))

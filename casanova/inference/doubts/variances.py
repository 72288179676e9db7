"""Residual variances that differ between levels by enough to mislead the comparisons.

Each level's variance is its residual sum of squares over its share of the residual df. The cube
root of a variance is close to normal (Wilson and Hilferty, 1931), which gives a test like
Bartlett's that survives a variance of zero in rounded data. It needs only the cells' summaries.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from casanova.arrays import Floats, Ints
from casanova.design.doubt import Doubt
from casanova.design.formula.parse import quote
from casanova.inference.doubts.proxy import LeastSquaresProxy
from casanova.linear.grid import Factors
from casanova.linear.least_squares import LeastSquares

# The chance of a false alarm in normal data. It is small, because heavy tails raise it.
ALPHA = 0.002
# Variances must also differ by enough to matter: the largest by this many times the smallest, or
# that of some difference between two levels by this many times what the pooled variance gives.
LEAST_RATIO = 5.0
LEAST_UNDERSTATEMENT = 2.0


class _Spread(NamedTuple):
    """How the variance differs between groups. `noisy` and `quiet` are cells of the extreme two."""

    pvalue: float
    matters: bool
    sd_ratio: float
    noisy: int
    quiet: int


def variance_doubts(proxy: LeastSquaresProxy) -> list[Doubt]:
    """Name the factor, or the interaction, whose levels differ most clearly in their variance."""
    design, ls = proxy.design, proxy.conditional
    if ls is None or not ls.ssr:
        return []
    named = {
        f for f, own in enumerate(design.factors) if own.expression.variable.column is not None
    }
    pairs = [term.variables for term in design.terms if len(term.variables) == 2]
    groupings = [*((f,) for f in sorted(named)), *(pair for pair in pairs if named >= set(pair))]
    cells, limit = ls.sample, ALPHA / max(len(groupings), 1)
    squares = cells.within + cells.weight * (cells.y - ls.fitted) ** 2

    def unequal(candidates: Iterable[Factors], df: Floats) -> dict[Factors, _Spread]:
        spreads = {
            own: _spread(proxy.cell_numbers(own, cells)[0], squares, df, cells.weight)
            for own in candidates
        }
        return {own: s for own, s in spreads.items() if s and s.matters and s.pvalue < limit}

    # Leverages can cost as much as a fit, so a first pass gives every row an even share of the df.
    if found := unequal(groupings, cells.count * (1 - ls.rank / cells.nobs)):
        found = unequal(found, cells.count - cells.weight * ls.leverage())
    if not found:
        return []
    factors = min(found, key=lambda own: (len(own), found[own].pvalue))
    return [_doubt(proxy, ls, factors, found[factors])]


def _spread(group: Ints, squares: Floats, cell_df: Floats, weight: Floats) -> _Spread | None:
    """Compare the groups of cells that have at least two residual df."""
    group_df = np.bincount(group, cell_df)
    used = np.flatnonzero(group_df > 1.99)
    if len(used) < 2:
        return None
    df, totals = group_df[used], np.bincount(group, squares)[used]
    if not totals.any():
        return None
    relative = totals / df / (totals.sum() / df.sum())
    noise = 2 / (9 * df)
    # A few rounded values often tie by chance, so they count as a small variance and not as none.
    root = np.cbrt(np.where(relative < 1e-12, 0.5 / df**1.5, relative)) / (1 - noise)
    centre = np.average(root, weights=df)
    statistic = float(np.sum(((root / centre - 1) * (1 - noise)) ** 2 / noise))
    # The extremes of many noisy variances are exaggerated, so each is shrunk towards the others.
    between = max(statistic - len(used) + 1, 0.0) / np.sum(1 / noise)
    shrunk = (centre + (root - centre) * between / (between + noise)) ** 3
    size = np.bincount(group, weight)[used]
    top, bottom = int(np.argmax(shrunk)), int(np.argmin(shrunk))
    pairs = (shrunk[top] / size[top] + shrunk / size) / (1 / size[top] + 1 / size)
    understated = np.delete(pairs, top).max() / np.average(shrunk, weights=df)
    return _Spread(
        pvalue=float(special.chdtrc(len(used) - 1, statistic)),
        matters=shrunk[top] > LEAST_RATIO * shrunk[bottom] or understated > LEAST_UNDERSTATEMENT,
        sd_ratio=float(np.sqrt(relative[top] / relative[bottom])),
        noisy=int(np.argmax(group == used[top])),
        quiet=int(np.argmax(group == used[bottom])),
    )


def _doubt(
    proxy: LeastSquaresProxy, ls: LeastSquares, factors: tuple[int, ...], spread: _Spread
) -> Doubt:
    chosen = [proxy.design.factors[f] for f in factors]
    name = ":".join(factor.name for factor in chosen)
    option = ":".join(quote(str(factor.expression.variable.column)) for factor in chosen)
    noisy, quiet = (
        ":".join(
            own.labels[ls.sample.codes[f][cell]] for f, own in zip(factors, chosen, strict=True)
        )
        for cell in (spread.noisy, spread.quiet)
    )
    comparison = (
        f"the residual standard deviation at {noisy} is {spread.sd_ratio:.1f} times that at {quiet}"
        if spread.sd_ratio < 1e6
        else f"the residuals vary at {noisy} and not at all at {quiet}"
    )
    message = (
        f"The levels of {name} have unequal variances: {comparison}. Standard errors are then too "
        f'small for some levels and too large for others. Use variance="{option}", or transform '
        "the response if its spread grows with its mean."
    )
    return Doubt("unequal_variances", message, tuple(factor.name for factor in chosen))

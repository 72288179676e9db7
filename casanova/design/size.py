"""Check a design against the limits of size, with the cheapest checks first."""

import math

from casanova.design import limits
from casanova.design.design import Design
from casanova.linear.least_squares import to_absorb, widest
from casanova.linear.sample import number_cells


def check_design(design: Design) -> None:
    """Refuse a design that is too large, before its cells are listed or its matrix is formed."""
    _check_terms(design)
    names = {block: term.name for term in design.terms for block in design.term_blocks(term)}
    blocks, cells = widest(list(names)), design.cells
    remedy = "Use fewer interactions, or pool levels."
    columns = {}
    for block in blocks:
        shape = [design.sizes[f] for f in block.factors]
        columns[block] = math.prod(shape)
        if len(shape) > 1:
            codes = [cells.codes[f] for f in block.factors]
            columns[block] = len(number_cells(codes, shape, len(cells.y))[1])
    big = to_absorb(blocks, list(columns.values()))
    absorbed = 0 if big is None else columns.pop(blocks[big])
    if columns:
        size, largest = sum(columns.values()), names[max(columns, key=columns.__getitem__)]
        beside = "" if big is None else f" beside the {absorbed:,} of {names[blocks[big]]!r}"
        limit = min(limits.MAX_COLUMNS, limits.MAX_PAIRED // max(absorbed, 1))
        limits.check_size(f"levels and cells{beside}", size, limit, largest, remedy)
    for block in blocks:
        # Counting the cells of a nested factor lists those of its parents, so check those first.
        outer = tuple(f for f in block.factors if not design.grid.parents[f])
        for factors in (outer, block.factors):
            size = design.grid.n_cells(factors)
            limits.check_size("cells in one term", size, limits.MAX_GRID, names[block], remedy)


def _check_terms(design: Design) -> None:
    """Refuse an interaction of too many factors, and too many spline columns."""
    first, blocks = len(design.factors), 0
    for term in design.terms:
        order = len(design.term_factors(term))
        remedy = "Use fewer interactions, or join some factors into one column."
        limits.check_size("factors in one term", order, limits.MAX_ORDER, term.name, remedy)
        numeric = [design.covariates[v - first] for v in term.variables if v >= first]
        blocks += math.prod(len(covariate.columns) for covariate in numeric)
        remedy = "Use fewer interactions, or splines with fewer columns."
        limits.check_size("terms and spline columns", blocks, limits.MAX_TERMS, term.name, remedy)

"""Build a design from rows, from cell summaries, or from a lazy frame."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools, Floats
from casanova.design import limits, pushdown
from casanova.design.columns import check_lookalikes, missing_cells, native, to_numbers
from casanova.design.design import Design, Term
from casanova.design.expression import Expression
from casanova.design.factor import Covariate, make_factor
from casanova.design.formula import Formula, Variable, parse
from casanova.design.frames import Table
from casanova.design.values import (
    Columns,
    covariate_values,
    factor_values,
    is_factor,
    typical_values,
)
from casanova.exceptions import CasanovaError, check_choice, listing
from casanova.linear.least_squares import widest
from casanova.linear.sample import Sample, number_cells


def from_rows(
    text: str, data: Any, weights: Any = None, missing: str = "drop", varying: bool = True
) -> Design:
    """Build a design from one row per observation. Unless `varying`, the response may be flat."""
    check_choice("missing", missing, ("drop", "raise"))
    table = Table(data)
    formula = parse(text, table.names)
    if table.lazy:
        return _from_lazy(formula, table, weights, missing)
    columns = table.select(formula.columns)
    extra = {} if weights is None else {"weights": _weight_column(weights, table)}
    keep = _complete([*columns.items(), *extra.items()], table.index, missing)
    weight, notes = None, []
    if weights is not None:
        weight = to_numbers(extra["weights"][keep], "weights").copy()
        if (weight < 0).any() or not weight.any():
            row = native(table.index[keep][np.argmin(weight)])
            raise CasanovaError(
                f"The weights must be positive, but row {row!r} has {weight.min()}."
            )
        if not weight.all():
            notes.append(f"{(weight == 0).sum():,} of the dropped rows have zero weight.")
            keep[keep], weight = weight > 0, weight[weight > 0]
    columns, source = _keep(columns, table.index, keep)
    y = _response(formula, columns, table.names)
    units = Sample.of_rows((), np.empty((0, len(y))), y, weight)
    source["weighted"] = weight is not None
    design = _assemble(formula, columns, table.names, units, notes, **source)
    return _check_response(design) if varying else design


def from_summary(text: str, data: Any, n: str, sd: str) -> Design:
    """Build a design from each cell's count, mean and standard deviation."""
    table = Table(data)
    table.require_rows("from_summary")
    formula = parse(text, table.names)
    if formula.response.column is None:
        raise CasanovaError(
            f"The response {formula.response.spelling!r} needs rows: a transform of a mean is not "
            "the mean of the transform. Name the column of means."
        )
    n, sd = str(n), str(sd)
    columns = table.select([*formula.columns, n, sd])
    keep = _complete([item for item in columns.items() if item[0] != sd], table.index, "drop")
    count = to_numbers(columns[n][keep], n)
    _refuse_any((count < 0) | (count % 1 != 0), columns[n][keep], n, "a whole number of rows")
    keep[keep], count = count > 0, count[count > 0]
    columns, source = _keep(columns, table.index, keep)
    spread, known = np.zeros(len(count)), ~missing_cells(columns[sd])
    spread[known] = to_numbers(columns[sd][known], sd)
    need = "a standard deviation, which only a cell of one row may lack"
    _refuse_any((spread < 0) | (~known & (count > 1)), columns[sd], sd, need)
    y = _response(formula, columns, table.names)
    units = Sample((), np.empty((0, len(y))), y, count, count, (count - 1) * spread**2)
    design = _assemble(formula, columns, table.names, units, [], has_rows=False, **source)
    _check_response(design)
    if design.covariates:
        note = "Each covariate is taken as constant within a row of the summary."
        return replace(design, notes=(*design.notes, note))
    return design


def _from_lazy(formula: Formula, table: Table, weights: Any, missing: str) -> Design:
    cells = pushdown.reduce(formula, table, weights)
    if cells.dropped and missing == "raise":
        raise CasanovaError(
            f"{cells.dropped:,} rows have a missing value in {listing(formula.columns)}. "
            'Filter them out, or use missing="drop".'
        )
    empty = np.empty((0, len(cells.mean)))
    units = Sample((), empty, cells.mean, cells.weight, cells.count, cells.within, cells.log_weight)
    source = {"index": None, "has_rows": False, "dropped": cells.dropped, "weighted": bool(weights)}
    design = _assemble(formula, cells.keys, table.names, units, [], shift=cells.shift, **source)
    return _check_response(design)


def _refuse_any(bad: Bools, column: pd.Series, name: str, need: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        raise CasanovaError(
            f"{name!r} has the value {native(column.iloc[row])!r} in row "
            f"{native(column.index[row])!r}. It must be {need}."
        )


def _weight_column(weights: Any, table: Table) -> pd.Series:
    if isinstance(weights, str):
        return table.select([weights])[weights]
    index = table.index
    if np.ndim(weights) != 1 or len(weights) != len(index):
        raise CasanovaError(
            f"weights= must name a column or hold one number for each of the {len(index):,} rows."
        )
    if isinstance(weights, pd.Series):
        if weights.index.is_unique and index.is_unique and weights.index.isin(index).all():
            return weights.reindex(index)
        return weights.set_axis(index)
    return pd.Series(np.asarray(weights), index)


def _complete(columns: list[tuple[str, pd.Series]], index: pd.Index, missing: str) -> Bools:
    """Mark the rows without a missing cell."""
    keep = np.ones(len(index), bool)
    gaps = {}
    for name, column in columns:
        if (absent := missing_cells(column)).any():
            if missing == "raise":
                raise CasanovaError(
                    f"{name!r} is missing in {absent.sum():,} of the rows, first in row "
                    f'{native(index[np.argmax(absent)])!r}. Fill them in, or use missing="drop".'
                )
            gaps[name] = int(absent.sum())
            keep &= ~absent
    if not keep.any():
        counts = ", ".join(f"{name!r} in {count:,}" for name, count in gaps.items())
        cause = (
            f"values are missing ({counts}) in all {len(index):,}" if gaps else "the data have none"
        )
        raise CasanovaError(f"No rows are left to fit: {cause}.")
    return keep


def _keep(columns: Columns, index: pd.Index, keep: Bools) -> tuple[Columns, dict[str, Any]]:
    """Select rows by position, and record those left out."""
    if keep.all():
        return columns, {"index": index, "dropped_index": index[:0]}
    if not keep.any():
        raise CasanovaError("No rows are left to fit: every count is zero.")
    source = {"index": index[keep], "dropped": int((~keep).sum()), "dropped_index": index[~keep]}
    return {name: column[keep] for name, column in columns.items()}, source


def _response(formula: Formula, columns: Columns, known: list[str]) -> Floats:
    variable = formula.response
    values = covariate_values(Expression(variable, columns, known), columns)
    if len(values) > 1 or variable.categorical:
        raise CasanovaError(f"The response {variable.spelling!r} must be one numeric column.")
    return values[0]


def _assemble(
    formula: Formula,
    columns: Columns,
    known: list[str],
    units: Sample,
    notes: list[str],
    shift: float = 0.0,
    **source: Any,
) -> Design:
    """Code the predictors, and join them to the response in `units`."""
    limits.check_size(
        "terms", len(formula.terms), limits.MAX_TERMS, formula.text, "Use fewer interactions."
    )
    # C(a) and a are one variable when a is text, and two when it is numeric.
    keys: dict[Variable, tuple[bool, str]] = {}
    expressions: dict[tuple[bool, str], Expression] = {}
    for variable in formula.predictors:
        if variable.code == formula.response.code:
            raise CasanovaError(f"The response {variable.name!r} is also a predictor. Remove it.")
        expression = Expression(variable, columns, known)
        keys[variable] = (not is_factor(expression, columns), variable.code)
        expressions.setdefault(keys[variable], expression)
    order = sorted(expressions, key=lambda key: key[0])
    uses = Counter(code for _, code in order)

    factors, codes, covariates, numerics = [], [], [], [units.numerics]
    for numeric, code in order:
        expression = expressions[numeric, code]
        name = expression.variable.spelling if uses[code] > 1 else expression.variable.name
        if numeric:
            values = covariate_values(expression, columns)
            start = sum(map(len, numerics))
            typical = typical_values(expression, columns, values, units.count)
            place = tuple(range(start, start + len(values)))
            covariates.append(Covariate(name, expression, place, typical))
            numerics.append(values)
        else:
            factor, coded = make_factor(
                name, expression, factor_values(expression, columns), units.nobs
            )
            notes += check_lookalikes(factor.levels, name)
            factors.append(factor)
            codes.append(coded)
    names = [variable.name for variable in (*factors, *covariates)]
    terms: dict[frozenset[int], Term] = {}
    for written in formula.terms:
        members = tuple(dict.fromkeys(order.index(keys[variable]) for variable in written))
        terms.setdefault(frozenset(members), Term(":".join(names[v] for v in members), members))
    if not terms and not formula.intercept:
        raise CasanovaError(f"The formula {formula.text!r} has no terms. Add a factor.")

    constant = formula.intercept or any(max(members) < len(factors) for members in terms)
    centre = float(units.y.mean()) if constant else 0.0
    design = Design(
        formula.text,
        formula.response.name,
        formula.response.spelling,
        tuple(factors),
        tuple(covariates),
        tuple(sorted(terms.values(), key=lambda term: len(term.variables))),
        formula.intercept,
        replace(units, codes=tuple(codes), numerics=np.vstack(numerics), y=units.y - centre),
        shift + centre,
        notes=tuple(notes),
        **source,
    )
    _check_size(design)
    return design


def _check_response(design: Design) -> Design:
    cells = design.cells
    if np.ptp(cells.y) == 0 and not cells.within.any():
        raise CasanovaError(
            f"The response {design.response!r} is constant in the rows used, so there is no "
            "variation to explain. Check the column."
        )
    if cells.total_ss() < 1e-200:
        raise CasanovaError(
            f"The response {design.response!r} varies by less than 1e-100. Rescale it."
        )
    return design


def _check_size(design: Design) -> None:
    cells = design.cells
    names = {block: term.name for term in design.terms for block in design.term_blocks(term)}
    remedy = "Use fewer interactions, or pool levels."
    columns = {}
    for block in widest(list(names)):
        size = design.grid.n_cells(block.factors)
        limits.check_size("cells in one term", size, limits.MAX_GRID, names[block], remedy)
        if size > 100:
            codes = [cells.codes[f] for f in block.factors]
            shape = [design.sizes[f] for f in block.factors]
            size = len(number_cells(codes, shape, len(cells.y))[1])
        columns[block] = size
    if columns:
        largest = names[max(columns, key=columns.__getitem__)]
        limits.check_size(
            "levels and cells", sum(columns.values()), limits.MAX_COLUMNS, largest, remedy
        )

"""Build a design from rows, from cell summaries, or from a lazy frame."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools
from casanova.design.data import pushdown, tallies
from casanova.design.data.columns import (
    check_lookalikes,
    check_text_numbers,
    missing_cells,
    native,
    to_numbers,
)
from casanova.design.data.frames import DataSource
from casanova.design.data.response import (
    ZEROS,
    Offsets,
    RowOptions,
    numeric_response,
    read_units,
    row_values,
)
from casanova.design.data.source import Source
from casanova.design.data.values import Columns, covariate_values, factor_values
from casanova.design.design import Design, Term
from casanova.design.formula.expression import Expression
from casanova.design.formula.names import case_note
from casanova.design.formula.parse import Formula, Variable, check_text, parse
from casanova.design.formula.residual_options import ResidualOptions, parse_residual_options
from casanova.design.formula.tracing import find_transform
from casanova.design.size import check_design
from casanova.design.variables.factor import Covariate, make_factor
from casanova.design.variables.observed import observe
from casanova.design.variables.random_terms import code_random
from casanova.design.variables.residuals import code_residuals
from casanova.exceptions import CasanovaError, check_choice, listing, warn
from casanova.linear.glm.families import Family
from casanova.linear.sample import Sample


def from_rows(
    text: str,
    data: Any,
    weights: Any = None,
    missing: str = "drop",
    varying: bool = True,
    *,
    variance: Any = None,
    correlation: Any = None,
    nugget: Any = False,
    **response: Any,
) -> Design:
    """Build a design from one row per observation. Unless `varying`, the response may be flat.

    `response` may hold ``family``, ``trials``, ``offset``, ``exposure`` and ``freq_weights``.
    """
    check_choice("missing", missing, ("drop", "raise"))
    check_text(text)
    table = DataSource(data)
    formula = parse(text, table.names)
    residuals = _residual_options(formula, table, variance, correlation, nugget)
    options = RowOptions.of(formula, residuals, weights=weights, **response)
    if table.lazy:
        return _from_lazy(formula, table, options, missing)
    columns = table.select([*formula.columns, *residuals.columns])
    extra = {option: row_values(option, given, table) for option, given in options.given.items()}
    named = [(options.name(option), column) for option, column in extra.items()]
    others = [item for item in columns.items() if item[0] not in residuals.positions]
    keep = _complete([*others, *named], table.index, missing)
    given = (
        options.numbers({o: c[keep] for o, c in extra.items()}, table.index[keep]) if extra else {}
    )
    zeros = {}
    for option in (option for option in ZEROS if option in given and not given[option].all()):
        zero = given[option] == 0
        if option == "trials":  # Successes without trials are an error, further on.
            complete = {name: column[keep] for name, column in columns.items()}
            zero &= numeric_response(formula, complete, table.names) == 0
        keep[keep], zeros[option] = ~zero, int(zero.sum())
        given = {o: values[~zero] for o, values in given.items()}
    columns, source = _keep(columns, table.index, keep)
    _require_positions(residuals, columns)
    offsets = Offsets.of(formula, options, columns, table.names)
    offset = offsets.total(columns, given) if offsets else None
    family = options.family
    units, notes = read_units(formula, family, columns, table.names, given, offset, source["index"])
    transform = find_transform(formula.response, columns)
    # With a link there is a response scale to go back to, even if the transform is unknown.
    source["transform"] = transform if family.normal or (transform and transform.steps) else None
    source |= {"weighted": "weights" in given, "frequencies": "freq_weights" in given}
    source["response_notes"] = tuple(notes)
    notes += _zero_notes(zeros)
    design = _assemble(
        formula, residuals, columns, table, units, notes, family=family, offsets=offsets, **source
    )
    return _check_response(design) if varying else design


def from_summary(text: str, data: Any, n: str, sd: str, variance: Any = None) -> Design:
    """Build a design from each cell's count, mean and standard deviation."""
    check_text(text)
    table = DataSource(data)
    table.require_rows("from_summary")
    formula = parse(text, table.names)
    if formula.response.column is None:
        raise CasanovaError(
            f"The response {formula.response.spelling!r} needs rows: a transform of a mean is not "
            "the mean of the transform. Name the column of means."
        )
    for variable in formula.offsets:
        raise CasanovaError(f"{variable.spelling} needs rows. Subtract it from the means first.")
    for option, name in (("n", n), ("sd", sd)):
        if not isinstance(name, str):
            raise CasanovaError(f"{option}= must be the name of a column. Add it to the table.")
    if len({formula.response.column, n, sd}) < 3:
        raise CasanovaError("The means, n= and sd= must be three different columns.")
    residuals = _residual_options(formula, table, variance)
    columns = table.select([*formula.columns, *residuals.columns, n, sd])
    keep = _complete([item for item in columns.items() if item[0] != sd], table.index, "drop")
    count = to_numbers(columns[n][keep], n)
    _refuse_any((count < 0) | (count % 1 != 0), columns[n][keep], n, "a whole number of rows")
    keep[keep], count = count > 0, count[count > 0]
    columns, source = _keep(columns, table.index, keep)
    spread, known = np.zeros(len(count)), ~missing_cells(columns[sd])
    spread[known] = to_numbers(columns[sd][known], sd)
    need = "a standard deviation, which only a cell of one row may lack"
    _refuse_any((spread < 0) | (~known & (count > 1)), columns[sd], sd, need)
    y = numeric_response(formula, columns, table.names)
    units = Sample((), np.empty((0, len(y))), y, count, count, (count - 1) * spread**2)
    design = _assemble(formula, residuals, columns, table, units, [], has_rows=False, **source)
    slopes = [item for term in design.random for run in term.runs for item in run.variables]
    for item in (*design.variables, *slopes):
        if not item.expression.by_row:
            raise CasanovaError(
                f"{item.name!r} needs rows, since it learns a mean, a spread or knots from them. "
                "Write those out, as in I(x - 3)."
            )
    notes = []
    if design.covariates:
        notes.append("Each covariate is taken as constant within a row of the summary.")
    if design.dropped:
        notes.append("The rows dropped are rows of the summary, not observations.")
    return _check_response(replace(design, notes=(*design.notes, *notes)))


def _from_lazy(formula: Formula, table: DataSource, options: RowOptions, missing: str) -> Design:
    if options.family.normal:
        cells = pushdown.reduce(formula, table, options)
        columns, shift, gaps, zeros = cells.keys, cells.shift, cells.gaps, cells.zeros
        notes: list[str] = []
        empty = np.empty((0, len(cells.mean)))
        units = Sample(
            codes=(),
            numerics=empty,
            y=cells.mean,
            weight=cells.weight,
            count=cells.count,
            within=cells.within,
            log_weight=cells.log_weight,
            offset=cells.offset,
        )
    else:
        columns, units, notes, gaps, zeros = tallies.reduce(formula, table, options)
        shift = 0.0
    if gaps and missing == "raise":
        used = [*formula.columns, *options.residuals.columns, *options.columns]
        raise CasanovaError(
            f"There is a missing value of {listing(dict.fromkeys(used))} in "
            f'{gaps:,} of the rows. Filter them out, or use missing="drop".'
        )
    source = {
        "index": None,
        "has_rows": False,
        "dropped": gaps + sum(zeros.values()),
        "weighted": "weights" in options.given,
        "family": options.family,
        "response_notes": tuple(notes),
        "offsets": Offsets.of(formula, options, None, table.names),
    }
    notes += _zero_notes(zeros)
    design = _assemble(formula, options.residuals, columns, table, units, notes, shift, **source)
    return _check_response(design)


def _residual_options(formula: Formula, table: DataSource, *given: Any) -> ResidualOptions:
    residuals = parse_residual_options(table.names, *given)
    if formula.response.column in residuals.columns:
        raise CasanovaError(
            f"The response {formula.response.name!r} cannot be named in variance= or "
            "correlation=. Name the columns of groups, times or positions."
        )
    return residuals


def _require_positions(residuals: ResidualOptions, columns: Columns) -> None:
    """Refuse a row that has its response and predictors, but no time or position."""
    for name in residuals.positions:
        if (absent := missing_cells(columns[name])).any():
            raise CasanovaError(
                f"The position {name!r} is missing in {absent.sum():,} of the rows that have a "
                f"response, first in row {native(columns[name].index[np.argmax(absent)])!r}. "
                "correlation= needs it for every row. Fill it in, or drop those rows."
            )


def _zero_notes(zeros: dict[str, int]) -> list[str]:
    return [f"Dropped for {ZEROS[o]} of zero: {n:,} of the rows." for o, n in zeros.items() if n]


def _refuse_any(bad: Bools, column: pd.Series, name: str, need: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        raise CasanovaError(
            f"{name!r} has the value {native(column.iloc[row])!r} in row "
            f"{native(column.index[row])!r}. It must be {need}."
        )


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


def _keep(
    columns: dict[str, pd.Series], index: pd.Index, keep: Bools
) -> tuple[dict[str, pd.Series], dict[str, Any]]:
    """Select rows by position, and record those left out."""
    if keep.all():
        return columns, {"index": index, "dropped_index": index[:0]}
    if not keep.any():
        raise CasanovaError("No rows are left to fit: every count is zero.")
    source = {"index": index[keep], "dropped": int((~keep).sum()), "dropped_index": index[~keep]}
    return {name: column[keep] for name, column in columns.items()}, source | {"kept": keep}


def _assemble(
    formula: Formula,
    residuals: ResidualOptions,
    columns: Columns,
    table: DataSource,
    units: Sample,
    notes: list[str],
    shift: float = 0.0,
    **source: Any,
) -> Design:
    """Code the predictors, and join them to the response in `units`."""
    # C(a) and a are one variable when a is text, and two when it is numeric.
    keys: dict[Variable, tuple[bool, str]] = {}
    expressions: dict[tuple[bool, str], Expression] = {}
    for variable in formula.predictors:
        if variable.code == formula.response.code:
            raise CasanovaError(f"The response {variable.name!r} is also a predictor. Remove it.")
        expression = Expression(variable, columns, table.names)
        keys[variable] = (expression.numeric and not variable.categorical, variable.code)
        expressions.setdefault(keys[variable], expression)
    notes += table.notes + _remarks(formula, {v: expressions[key] for v, key in keys.items()})
    order = sorted(expressions, key=lambda key: key[0])
    uses = Counter(code for _, code in order)

    family = source.get("family", Family())
    # One count or one total for each level is a model; any other factor like that identifies rows.
    totals = family.needs_no_error and (family.counts or units.trials is not None)
    identifying = 0 if totals else units.nobs
    factors, codes, covariates, numerics = [], [], [], [units.numerics]
    for numeric, code in order:
        expression = expressions[numeric, code]
        name = expression.variable.spelling if uses[code] > 1 else expression.variable.name
        if numeric:
            values = covariate_values(expression, columns)
            start = sum(map(len, numerics))
            place = tuple(range(start, start + len(values)))
            covariates.append(Covariate(name, expression, place))
            numerics.append(values)
        else:
            factor, coded = make_factor(
                name, expression, factor_values(expression, columns), identifying, table
            )
            notes += check_lookalikes(factor.levels, name)
            if not expression.variable.categorical:
                notes += check_text_numbers(factor.levels, coded, name)
            factors.append(factor)
            codes.append(coded)
    names = [factor.name for factor in factors] + [covariate.name for covariate in covariates]
    terms: dict[frozenset[int], Term] = {}
    for position, written in enumerate(formula.terms):
        members = tuple(dict.fromkeys(order.index(keys[variable]) for variable in written))
        name = ":".join(names[v] for v in members)
        terms.setdefault(frozenset(members), Term(name, members, position))
    if not terms and not formula.intercept:
        raise CasanovaError(f"The formula {formula.text!r} has no terms. Add a factor.")

    random, units, remarks = code_random(formula, columns, table, units, family)
    covariance, units = code_residuals(residuals, columns, units, random)
    constant = formula.intercept or any(max(members) < len(factors) for members in terms)
    centre = float(units.y.mean()) if constant and family.normal else 0.0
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
        notes=(*notes, *remarks),
        random=random,
        residuals=covariance,
        source=Source.of(table),
        fixed_formula=formula.fixed,
        observed=observe(factors, covariates, codes, columns, units.count),
        **source,
    )
    check_design(design)
    return design


def _remarks(formula: Formula, used: dict[Variable, Expression]) -> list[str]:
    """Warn of what was written but is not in the model, and note names matched apart from case."""
    slopes = {v for v, expression in used.items() if expression.numeric and not v.categorical}
    lost = [note for note, variable in formula.lost if variable is None or variable in slopes]
    for variable, expression in used.items():
        kept = expression.variable
        ignored = variable.contrast not in (None, kept.contrast)
        if ignored or variable.levels not in (None, kept.levels):
            lost.append(
                f"{variable.spelling} and {kept.spelling} are one factor, which is coded as "
                f"{kept.spelling}. Spell it in one way."
            )
    for note in dict.fromkeys(lost):
        warn(note)
    recased = [case_note(*pair) for v in (formula.response, *used) for pair in v.recased]
    return list(dict.fromkeys(lost + recased))


def _check_response(design: Design) -> Design:
    cells = design.cells
    if design.family.known_dispersion and not design.family.sides(cells.y).all():
        return design  # Equal counts need no variation to be tested.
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

"""Build a design from rows, from cell summaries, or from a lazy frame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools
from casanova.design.assemble import assemble
from casanova.design.data import pushdown, tallies
from casanova.design.data.columns import missing_cells, native, read_percentages, to_numbers
from casanova.design.data.frames import DataSource
from casanova.design.data.offsets import Offsets
from casanova.design.data.options import ZEROS, RowOptions, row_values
from casanova.design.data.response import numeric_response, read_response
from casanova.design.data.values import Columns
from casanova.design.design import Design
from casanova.design.formula.parse import Formula, check_text, parse
from casanova.design.formula.residual_options import ResidualOptions, parse_residual_options
from casanova.design.formula.tracing import find_transform
from casanova.design.formula.transform import Transform
from casanova.exceptions import CasanovaError, check_choice, listing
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
    """Build a design from one row per observation.

    The options are those of `ANOVA.from_formula`; `response` may hold ``family``, ``trials``,
    ``offset``, ``exposure`` and ``freq_weights``. With ``varying=False`` the response may be
    constant, as the assumed means of a simulation may be.
    """
    check_choice("missing", missing, ("drop", "raise"))
    check_text(text)
    table = data if isinstance(data, DataSource) else DataSource(data)
    formula = parse(text, table.names)
    residuals = _residual_options(formula, table, variance, correlation, nugget)
    options = RowOptions.of(formula, residuals, weights=weights, **response)
    if table.lazy:
        return _from_lazy(formula, table, options, missing)
    columns = table.select([*formula.columns, *residuals.columns])
    per_row = {option: row_values(option, given, table) for option, given in options.given.items()}
    needed = [item for item in columns.items() if item[0] not in residuals.positions]
    needed += [(options.name(option), column) for option, column in per_row.items()]
    keep = _complete(needed, table.index, missing)
    given = {}
    if per_row:
        given = options.numbers({o: c[keep] for o, c in per_row.items()}, table.index[keep])
    zeros = {}
    for option in (option for option in ZEROS if option in given and not given[option].all()):
        zero = given[option] == 0
        if option == "trials":  # Successes without trials are refused when the response is read.
            complete = {name: column[keep] for name, column in columns.items()}
            zero &= numeric_response(formula, complete, table.names) == 0
        keep[keep], zeros[option] = ~zero, int(zero.sum())
        given = {o: values[~zero] for o, values in given.items()}
    columns, kept = _keep(columns, table.index, keep)
    _require_positions(residuals, columns)
    columns, percent_notes = _read_percentages(columns, [n for _, n in formula.response.columns])

    family, offsets = options.family, Offsets.of(formula, options, columns, table.names)
    offset = offsets.total(columns, given) if offsets else None
    rows, notes = read_response(formula, family, columns, table.names, given, offset, kept["index"])
    design = assemble(
        formula,
        options,
        table,
        columns,
        rows,
        notes=[*notes, *percent_notes, *_zero_notes(zeros)],
        response_notes=tuple(notes),
        transform=response_transform(formula, columns, family),
        offsets=offsets,
        frequencies="freq_weights" in given,
        **kept,
    )
    return check_response(design) if varying else design


def response_transform(formula: Formula, columns: Columns, family: Family) -> Transform | None:
    """Return the transform that the formula applies to the response, if there is one."""
    transform = find_transform(formula.response, columns)
    # With a link there is a response scale to go back to, even if the transform is unknown.
    return transform if family.normal or (transform and transform.steps) else None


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
    columns, kept = _keep(columns, table.index, keep)
    columns, notes = _read_percentages(columns, [formula.response.column])
    spread, known = np.zeros(len(count)), ~missing_cells(columns[sd])
    spread[known] = to_numbers(columns[sd][known], sd)
    need = "a standard deviation, which only a cell of one row may lack"
    _refuse_any((spread < 0) | (~known & (count > 1)), columns[sd], sd, need)
    y = numeric_response(formula, columns, table.names)
    rows = Sample.of_summaries(mean=y, weight=count, count=count, within=(count - 1) * spread**2)
    options = RowOptions.of(formula, residuals)
    design = assemble(formula, options, table, columns, rows, notes, has_rows=False, **kept)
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
    return check_response(replace(design, notes=(*design.notes, *notes)))


def _from_lazy(formula: Formula, table: DataSource, options: RowOptions, missing: str) -> Design:
    """Build a design from the cell summaries that a lazy frame's engine computes."""
    reduce = pushdown.reduce if options.family.normal else tallies.reduce
    reduced = reduce(formula, table, options)
    if reduced.incomplete and missing == "raise":
        used = dict.fromkeys([*formula.columns, *options.residuals.columns, *options.columns])
        raise CasanovaError(
            f"There is a missing value of {listing(used)} in {reduced.incomplete:,} of the rows. "
            'Filter them out, or use missing="drop".'
        )
    design = assemble(
        formula,
        options,
        table,
        reduced.columns,
        reduced.cells,
        notes=[*reduced.notes, *_zero_notes(reduced.zeros)],
        shift=reduced.shift,
        response_notes=reduced.notes,
        index=None,
        has_rows=False,
        dropped=reduced.incomplete + sum(reduced.zeros.values()),
        offsets=Offsets.of(formula, options, None, table.names),
    )
    return check_response(design)


def _read_percentages(
    columns: dict[str, pd.Series], names: Sequence[str]
) -> tuple[dict[str, pd.Series], list[str]]:
    """Read as numbers those of the named columns that hold text such as "54%", with a note."""
    read = {n: values for n in names if (values := read_percentages(columns[n])) is not None}
    notes = [f"Percent signs are left off in {listing(read)}, so 54% is 54."] if read else []
    return columns | read, notes


def _residual_options(formula: Formula, table: DataSource, *given: Any) -> ResidualOptions:
    """Parse ``variance``, ``correlation`` and ``nugget``, which may not name the response."""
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
    """Word a note for each option whose zeros caused rows to be left out."""
    return [f"Dropped for {ZEROS[o]} of zero: {n:,} of the rows." for o, n in zeros.items() if n]


def _refuse_any(bad: Bools, column: pd.Series, name: str, need: str) -> None:
    """Raise an error that names the first `bad` row of a summary table."""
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
    """Select the rows to keep. Also return the attributes of `Design` that record them."""
    if keep.all():
        return columns, {"index": index, "dropped_index": index[:0]}
    if not keep.any():
        raise CasanovaError("No rows are left to fit: every count is zero.")
    dropped = index[~keep]
    kept = {"index": index[keep], "kept": keep, "dropped": len(dropped), "dropped_index": dropped}
    return {name: column[keep] for name, column in columns.items()}, kept


def check_response(design: Design) -> Design:
    """Refuse a response that has no variation to explain."""
    cells = design.cells
    family = design.family
    discrete = family.known_dispersion and not family.distribution.continuous
    if discrete and not family.edges(cells.y).all():
        return design  # Counts have a known variance, so equal ones can still be tested.
    if np.ptp(cells.y) == 0 and not cells.within.any():
        raise CasanovaError(
            f"The response {design.response!r} is constant in the rows used, so there is no "
            "variation to explain. Check the column."
        )
    if cells.total_ss() < 1e-200:
        raise CasanovaError(
            f"The response {design.response!r} varies too little to compute with. Rescale it."
        )
    return design

"""Build the designs of many responses, coding their predictors only once."""

from dataclasses import replace
from typing import Any

import numpy as np

from casanova.design import build
from casanova.design.assemble import centre_of
from casanova.design.data.columns import is_numeric, missing_cells
from casanova.design.data.frames import DataSource
from casanova.design.data.response import read_response
from casanova.design.data.values import Columns
from casanova.design.design import Design
from casanova.design.formula.parse import Formula, parse


class SharedPredictors:
    """Builds designs for formulas that have one right side, one table and one set of options.

    Each design equals the one that `build.from_rows` gives. Responses that are missing in the same
    rows use the same rows, so all but the first of them copy its coded predictors.
    """

    def __init__(self, data: Any, options: dict[str, Any]) -> None:
        self.table, self._options = DataSource(data), options
        if not self.table.lazy:
            self.table = self.table.snapshot()
        self._by_missing_rows: dict[bytes, Design] = {}

    def design(self, text: str) -> Design:
        """Build the design of one formula."""
        formula = parse(text, self.table.names)
        if (columns := self._response_columns(formula)) is None:
            return build.from_rows(text, self.table, **self._options)
        missing_rows = np.any([missing_cells(c) for c in columns.values()], axis=0).tobytes()
        if (earlier := self._by_missing_rows.get(missing_rows)) is not None:
            return _with_response(earlier, formula, columns, self.table.names)
        design = build.from_rows(text, self.table, **self._options)
        if self._can_share(design):
            self._by_missing_rows[missing_rows] = design
        return design

    def _response_columns(self, formula: Formula) -> Columns | None:
        """Return the columns of the response, or None if it needs the checks of a full build."""
        names = [name for _, name in formula.response.columns]
        # Any mention on the right side or in an option may mean that the response is misused.
        elsewhere = {*formula.columns_on_right, *self._named_in_options(names)}
        if self.table.lazy or not names or formula.response.recased or elsewhere & {*names}:
            return None
        columns = self.table.select(names)
        return columns if all(map(is_numeric, columns.values())) else None

    def _named_in_options(self, names: list[str]) -> list[str]:
        """Return those `names` that occur in ``variance=`` or ``correlation=``."""
        text = " ".join(str(self._options.get(o) or "") for o in ("variance", "correlation"))
        return [name for name in names if name.casefold() in text.casefold()]

    def _can_share(self, design: Design) -> bool:
        """Tell whether a design has no per-row option, and no remark that a copy should repeat."""
        per_row = design.weighted or design.frequencies or design.offsets
        remarks = design.doubts or list(design.notes) != self.table.notes
        return not (per_row or design.rows.trials is not None or remarks)


def _with_response(design: Design, formula: Formula, columns: Columns, known: list[str]) -> Design:
    """Copy a design, with the response of `formula`, which is read from `columns`."""
    if design.kept is not None:
        columns = {name: column[design.kept] for name, column in columns.items()}
    rows, notes = read_response(formula, design.family, columns, known, {}, None, design.index)
    centre = centre_of(rows.y, design.has_constant, design.family)
    other = replace(
        design,
        formula=formula.text,
        fixed_formula=formula.fixed,
        response=formula.response.name,
        response_spelling=formula.response.spelling,
        rows=design.rows.with_response(rows.y - centre),
        shift=centre,
        notes=(*notes, *design.notes),
        response_notes=tuple(notes),
        transform=build.response_transform(formula, columns, design.family),
    )
    # The grid depends only on the predictors, and the marginal means are cached by it.
    vars(other)["grid"] = design.grid
    return build.check_response(other)

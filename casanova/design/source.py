"""Look up a column of the user's table at the rows that a model used."""

from typing import Any

import numpy as np
import pandas as pd

from casanova.design.design import Design
from casanova.exceptions import CasanovaError

# The name of an index that counts a file's rows of data from 1, as the command's does.
ROW_UNDER_HEADER = "row under the header"


def column_of(design: Design, name: Any) -> pd.Series:
    """Return a column in the rows used, whether or not the formula names it. It may have gaps."""
    if not isinstance(name, str):
        raise CasanovaError(f"Expected the name of a column, not a {type(name).__name__}.")
    design.require_rows(f"Reading the column {name!r}")
    if (table := design.source.table) is not None:
        column = table.select([name])[name]
        return column if design.kept is None else column[design.kept]
    if (values := _from_variables(design, name)) is None:
        raise CasanovaError(
            f"The model does not use the column {name!r}, and it does not keep its table when it "
            "is pickled or the table is very large. Build the model again from the rows you need."
        )
    return pd.Series(values, design.index, name=name)


def _from_variables(design: Design, name: str) -> Any:
    """Rebuild a column from the variables of the model that were made of it."""
    rows, correlation = design.rows, design.residuals.correlation
    for factor, codes in zip(design.factors, rows.codes, strict=True):
        if factor.expression.variable.column == name and not factor.aliases:
            return _labels(factor.levels, codes, factor.ordered)
    for covariate in design.covariates:
        if covariate.expression.variable.column == name:
            return rows.numerics[covariate.columns[0]]
    for term, unit in zip(design.random, rows.random, strict=True):
        if name in term.columns:
            place = term.columns.index(name)
            return _labels(term.levels[place], term.codes[place][unit], ordered=False)
    if correlation and rows.positions is not None and name in correlation.columns:
        return rows.positions[correlation.columns.index(name)]
    return None


def _labels(levels: tuple[Any, ...], codes: Any, ordered: bool) -> Any:
    """Return the level of each row, as an ordered categorical if text levels have an order."""
    index = pd.Index(list(levels), tupleize_cols=False)
    if ordered and index.inferred_type == "string":
        return pd.Categorical.from_codes(codes, index, ordered=True)
    return np.asarray(index[codes])

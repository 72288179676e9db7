"""Evaluate a variable on complete rows, as levels or as numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.data.columns import check_finite, missing_cells, native, to_numbers
from casanova.design.formula.expression import Expression
from casanova.exceptions import CasanovaError

Columns = Mapping[str, pd.Series]


def _index(expression: Expression, columns: Columns) -> pd.Index:
    return columns[expression.variable.columns[0][1]].index


def factor_values(expression: Expression, columns: Columns) -> pd.Series:
    """Return one level for each row."""
    values, spelling = expression(columns), expression.variable.spelling
    if not isinstance(values, pd.Series):
        raise CasanovaError(f"{spelling} gives several columns, but a factor needs one.")
    if expression.variable.column is None and (gaps := missing_cells(values)).any():
        row = native(_index(expression, columns)[np.argmax(gaps)])
        raise CasanovaError(f"{spelling} has no value in row {row!r}. Correct it, or drop the row.")
    return values


def covariate_values(expression: Expression, columns: Columns) -> Floats:
    """Return a (columns, rows) array of finite numbers."""
    values: Any = expression(columns)
    name, index = expression.variable.name, _index(expression, columns)
    if isinstance(values, pd.Series):
        return to_numbers(values if values.index is index else values.set_axis(index), name)[None]
    for column in values.T:
        check_finite(column, name, index)
    return values.T

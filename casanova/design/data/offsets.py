"""Offsets and exposure: the parts of the linear predictor that are known, not fitted."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.data.columns import to_numbers
from casanova.design.data.frames import DataSource
from casanova.design.data.options import (
    RowOptions,
    check_exposure,
    row_values,
)
from casanova.design.data.values import Columns, covariate_values
from casanova.design.formula.expression import Expression
from casanova.design.formula.parse import Formula
from casanova.exceptions import CasanovaError


@dataclass(frozen=True)
class Offsets:
    """The known parts of the linear predictor, and how to find them for new rows.

    Attributes
    ----------
    written : tuple of Expression
        The ``offset()`` terms of the formula.
    options : tuple of (str, object)
        The options ``offset`` and ``exposure``, each with its column or its number. The value is
        None if an array was given.
    """

    written: tuple[Expression, ...] = ()
    options: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(
        cls, formula: Formula, options: RowOptions, columns: Columns | None, known: list[str]
    ) -> "Offsets":
        """Collect the offsets from the formula and the options. A lazy frame has no `columns`."""
        if columns is None:
            columns = {str(v.column): pd.Series([0.0]) for v in formula.offsets}
        given = [item for item in options.given.items() if item[0] in ("offset", "exposure")]
        return cls(
            tuple(Expression(variable, columns, known) for variable in formula.offsets),
            tuple(
                (o, value if isinstance(value, str | numbers.Real) else None) for o, value in given
            ),
        )

    def __bool__(self) -> bool:
        return bool(self.written or self.options)

    @property
    def spellings(self) -> list[str]:
        """The ``offset()`` terms as the formula wrote them."""
        return [expression.variable.spelling for expression in self.written]

    def refuse_holding(self, name: Any) -> None:
        """Explain why ``at=`` cannot hold `name`, if that is the exposure or an offset."""
        options = dict(self.options)
        if "exposure" in options and name in ("exposure", options["exposure"]):
            raise CasanovaError(
                f"at= holds covariates, but {name!r} is the exposure. Means are rates for one unit "
                "of it. Multiply them by the exposure that you want, or use predict(exposure=)."
            )
        written = [column for each in self.written for _, column in each.variable.columns]
        if name in written or ("offset" in options and name in ("offset", options["offset"])):
            raise CasanovaError(
                f"at= holds covariates, but {name!r} is in the offset, which means leave out. Use "
                "predict() for rows with a given offset."
            )

    def total(self, columns: Columns, given: Mapping[str, Floats]) -> Floats:
        """Return the sum of the offsets and the logarithm of the exposure, for complete rows."""
        parts = [given[o] if o == "offset" else np.log(given[o]) for o, _ in self.options]
        for expression in self.written:
            if len(values := covariate_values(expression, columns)) > 1:
                raise CasanovaError(f"{expression.variable.spelling} must be one numeric column.")
            parts.append(values[0])
        return np.sum(parts, axis=0)

    def at(self, table: DataSource, **given: Any) -> Floats:
        """Return the total for new rows; NaN where a part is missing.

        `given` may hold ``offset`` or ``exposure``, to use in place of the fit's column or number.
        """
        sources = dict(self.options) | {o: v for o, v in given.items() if v is not None}
        if extra := sources.keys() - dict(self.options).keys():
            raise CasanovaError(f"The model was fitted without {extra.pop()}=. Leave it out.")
        for option, source in sources.items():
            if source is None or (isinstance(source, str) and source not in table.names):
                column = "" if source is None else f"add the column {source!r}, or "
                raise CasanovaError(
                    f"The new rows need their {option}: {column}give {option}= as an array or "
                    f"one number. {option}={int(option == 'exposure')} predicts without it."
                )
        for expression in self.written:
            if not expression.repeatable:
                raise CasanovaError(
                    f"{expression.variable.spelling} depends on the other rows, so it would mean "
                    "something else on new data. Compute it as a column."
                )
        series = {option: row_values(option, source, table) for option, source in sources.items()}
        columns = table.select([name for e in self.written for _, name in e.variable.columns])
        total = np.zeros(len(table.index))
        for column in (*series.values(), *columns.values()):
            total[column.isna().to_numpy()] = np.nan
        if self and (complete := total == 0).any():
            values = {o: to_numbers(column[complete], o) for o, column in series.items()}
            if "exposure" in values:
                check_exposure(values["exposure"], "exposure", table.index[complete])
            total[complete] = self.total({n: c[complete] for n, c in columns.items()}, values)
        return total

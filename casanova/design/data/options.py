"""The options that say how the rows were observed: family, weights, trials and the like."""

import numbers
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools, Floats
from casanova.design.data.columns import native, to_numbers
from casanova.design.data.frames import DataSource, to_series
from casanova.design.data.values import Columns
from casanova.design.formula.parse import Formula, quote
from casanova.design.formula.residual_options import ResidualOptions
from casanova.exceptions import CasanovaError
from casanova.linear.glm.families import Family

# A row is left out if one of these options is zero in it. The values are for the note that says so.
ZEROS = {"weights": "a weight", "freq_weights": "a frequency", "trials": "a number of trials"}


def row_values(option: str, given: Any, table: DataSource) -> pd.Series:
    """Read an option that names a column, or holds a number for each row."""
    if isinstance(given, str):
        return table.select([given])[given]
    index = table.index
    if isinstance(given, numbers.Real) and option in ("trials", "offset", "exposure"):
        return pd.Series(float(given), index)
    if getattr(given, "ndim", 1) != 1 or not isinstance(given, Sized) or len(given) != len(index):
        raise CasanovaError(
            f"{option}= must name a column or hold one number for each of the {len(index):,} rows."
        )
    if not isinstance(given, pd.Series):
        return to_series(given, option).set_axis(index)
    if given.index.is_unique and index.is_unique and given.index.isin(index).all():
        return given.reindex(index)
    if not (given.index.equals(index) or given.index.equals(pd.RangeIndex(len(index)))):
        raise CasanovaError(
            f"The index of {option}= is not that of the data. Put the values in a column, or give "
            "an array to take them in order."
        )
    return given.set_axis(index)


def refuse_rows(bad: Bools, name: str, values: Floats, index: pd.Index | None, why: str) -> None:
    """Raise an error that names the first `bad` row. A lazy frame has no `index` to name it by."""
    if bad.any():
        row, others = int(np.argmax(bad)), int(bad.sum()) - 1
        where = "some rows" if index is None else f"row {native(index[row])!r}"
        more = f" (and {others:,} more like it)" if others and index is not None else ""
        raise CasanovaError(f"{name!r} has the value {values[row]:.10g} in {where}{more}. {why}")


def fractional(values: Floats) -> Bools:
    """Mark the values that are not whole numbers, allowing for rounding error."""
    return np.abs(values - np.rint(values)) > 1e-7


@dataclass(frozen=True)
class RowOptions:
    """The options that say how the rows were observed.

    Attributes
    ----------
    given : dict
        Those options that give one number for each row: a column's name, an array or a number.
    residuals : ResidualOptions
        The options ``variance``, ``correlation`` and ``nugget``.
    """

    family: Family
    given: Mapping[str, Any]
    residuals: ResidualOptions

    @classmethod
    def of(
        cls, formula: Formula, residuals: ResidualOptions, family: Any = "gaussian", **given: Any
    ) -> "RowOptions":
        """Check that the options go together."""
        family = Family.of(family)
        given = {option: value for option, value in given.items() if value is not None}
        _check_covariance(formula, residuals, family)
        if residuals.kind and "freq_weights" in given:
            raise CasanovaError(
                "freq_weights= cannot be used with correlation=, because the rows that one "
                "frequency stands for would share a time or position. Give each its own row."
            )
        if "trials" in given and not family.binomial:
            raise CasanovaError(
                'trials= goes with family="binomial" or "quasibinomial". For counts over unequal '
                'areas or times, use family="poisson" with exposure=.'
            )
        if "exposure" in given and not family.logarithmic:
            raise CasanovaError(
                'exposure= needs a log link, as in family="poisson". For a known term on the '
                "scale of this link, use offset=."
            )
        return cls(family=family, given=given, residuals=residuals)

    @property
    def columns(self) -> list[str]:
        """The columns that the options name."""
        return [given for given in self.given.values() if isinstance(given, str)]

    def name(self, option: str) -> str:
        """Return what a message calls an option: its column, if it has one."""
        given = self.given[option]
        return given if isinstance(given, str) and option != "weights" else option

    def numbers(self, columns: Columns, index: pd.Index | None) -> dict[str, Floats]:
        """Return the options' values as numbers, after checking that they are in range."""
        found = {}
        for option, column in columns.items():
            name = self.name(option)
            values = found[option] = to_numbers(column, name).copy()
            if option == "weights" and ((values < 0).any() or not values.any()):
                row = np.argmin(values)
                where = "a row" if index is None else f"row {native(index[row])!r}"
                raise CasanovaError(f"The weights must be positive, but {where} has {values[row]}.")
            if option == "exposure":
                check_exposure(values, name, index)
            elif option in ("trials", "freq_weights"):
                why = f"{option}= must be whole numbers that are not negative."
                hint = " For precision or sampling weights, use weights=." * (option != "trials")
                refuse_rows((values < 0) | fractional(values), name, values, index, why + hint)
                np.rint(values, out=values)
        return found


def _check_covariance(formula: Formula, residuals: ResidualOptions, family: Family) -> None:
    """Refuse random terms, unequal variances or correlations that the family cannot have."""
    if family.normal:
        return
    if formula.random and family.quasi:
        instead = (
            'family="binomial" with a random term that has one level for each row, such as '
            '(1 | plot), or family="beta" for shares that are not counts'
            if family.binomial
            else 'family="negativebinomial", or family="poisson" with a random term that has one '
            "level for each row, such as (1 | plot)"
        )
        raise CasanovaError(
            f"A {family.title} model has no likelihood, so it cannot have random terms. To allow "
            f"for overdispersion, use {instead}."
        )
    if formula.random and family.name == "gaussian":
        raise CasanovaError(
            "A normal response with random terms must have the identity link. Transform the "
            'response, as in np.log(y), or use family="gamma".'
        )
    if residuals.kind:
        unit = ":".join(map(quote, residuals.series)) or "block"
        raise CasanovaError(
            f"correlation= is for a normal response, not a {family.title} one. Use a random term "
            f"such as (1 | {unit}) with the family, or keep correlation= and transform the "
            "response, as in np.sqrt(y) or np.log(y), without a family."
        )
    if residuals.variance:
        raise CasanovaError(
            f"variance= is for a normal response; the variance of a {family.title} one follows "
            'from its mean. Leave variance= out and use fit(cov_type="HC3"), or keep it and '
            "transform the response, as in np.sqrt(y) or np.log(y), without a family."
        )


def check_exposure(values: Floats, name: str, index: pd.Index | None) -> None:
    """Refuse an exposure that has no logarithm."""
    why = "An exposure must be positive. Correct it, or drop the rows that had no exposure."
    refuse_rows(values <= 0, name, values, index, why)

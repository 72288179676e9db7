"""The response of each row, with its family, trials, offset and weights."""

import numbers
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools, Floats
from casanova.design.data.columns import distinct, is_numeric, native, sort_levels, to_numbers
from casanova.design.data.frames import DataSource, to_series
from casanova.design.data.values import Columns, covariate_values, factor_values
from casanova.design.formula.expression import Expression
from casanova.design.formula.parse import Formula, quote
from casanova.design.formula.residual_options import ResidualOptions
from casanova.exceptions import CasanovaError, listing
from casanova.linear.glm.families import Family
from casanova.linear.sample import Sample

# The options under which a zero leaves a row out, and what a note calls that.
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
    """Raise for the first `bad` row. Without an index, the rows are an engine's."""
    if bad.any():
        row, others = int(np.argmax(bad)), int(bad.sum()) - 1
        where = "some rows" if index is None else f"row {native(index[row])!r}"
        more = f" (and {others:,} more like it)" if others and index is not None else ""
        raise CasanovaError(f"{name!r} has the value {values[row]:.10g} in {where}{more}. {why}")


def fractional(values: Floats) -> Bools:
    """Mark what is further from a whole number than arithmetic would leave it."""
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
        """Check the options' values in complete rows."""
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


@dataclass(frozen=True)
class Offsets:
    """The known parts of the linear predictor, and how to find them for new rows.

    `options` has the column or the number given as ``offset`` or ``exposure``; None for an array.
    """

    written: tuple[Expression, ...] = ()
    options: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(
        cls, formula: Formula, options: RowOptions, columns: Columns | None, known: list[str]
    ) -> "Offsets":
        """Collect them from the formula and the options. A lazy frame has no `columns`."""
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
        """The terms of the formula."""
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
        """Add them up, in complete rows."""
        parts = [given[o] if o == "offset" else np.log(given[o]) for o, _ in self.options]
        for expression in self.written:
            if len(values := covariate_values(expression, columns)) > 1:
                raise CasanovaError(f"{expression.variable.spelling} must be one numeric column.")
            parts.append(values[0])
        return np.sum(parts, axis=0)

    def at(self, table: DataSource, **given: Any) -> Floats:
        """Return the total for new rows; NaN where a part is missing. `given` overrides."""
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


def numeric_response(formula: Formula, columns: Columns, known: list[str]) -> Floats:
    """Evaluate the response as numbers."""
    variable = formula.response
    values = covariate_values(Expression(variable, columns, known), columns)
    if len(values) > 1 or variable.categorical:
        raise CasanovaError(f"The response {variable.spelling!r} must be one numeric column.")
    return values[0]


def _without_trials(
    family: Family, values: pd.Series, name: str, index: pd.Index | None
) -> tuple[Floats, list[str]]:
    """Read a binomial response that has no trials, and return it with any notes.

    It has two values, of which the later is the success. A quasi-binomial one may also be shares.
    """
    whole = isinstance(values.dtype, np.dtype) and values.dtype.kind in "biu"
    if whole and (raw := values.to_numpy()).min() >= 0 and raw.max() <= 1:
        return raw.astype(float), []
    if is_numeric(values) or values.dtype.kind == "b":
        y = to_numbers(values, name).copy()
        if not (other := (y != 0) & (y != 1)).any():
            return y, []
        if family.quasi and (fractional(y).any() or len(np.unique(y)) > 2):
            why = (
                "Without trials=, a quasi-binomial response is a share from 0 to 1. Divide a "
                "percentage by 100, as in I(y / 100), or give counts with their trials=."
            )
            refuse_rows((y < 0) | (y > 1), name, y, index, why)
            return y, []
        why = (
            "Without trials=, a binomial response has two values, such as 0 and 1. Give the "
            "number of successes as the response, and the number tried as trials=."
        )
        shares = 'For shares that are not counts, use family="quasibinomial" or "beta".'
        refuse_rows(fractional(y), name, y, index, f"That looks like a proportion. {why} {shares}")
        refuse_rows(other & (len(np.unique(y)) > 2), name, y, index, why)
    codes, labels = distinct(values, name)
    order: Sequence[int] = np.flatnonzero(np.bincount(codes)).tolist()
    if not isinstance(values.dtype, pd.CategoricalDtype):
        order = sort_levels(list(labels))
    levels = [native(labels[i]) for i in order]
    if len(levels) > 2:
        raise CasanovaError(
            f"A binomial response has two values, but {name!r} has {listing(levels)}. Recode it, "
            f"or name the success, as in I({name} == {levels[-1]!r})."
        )
    return 1.0 * (codes == order[-1]), [f"A success is {levels[-1]!r}, against {levels[0]!r}."]


def _check_range(
    family: Family, y: Floats, trials: Floats | None, name: str, index: pd.Index | None
) -> None:
    """Refuse responses that the family cannot have."""
    if family.name == "gamma":
        why = 'A gamma response must be positive. Correct it, or use family="quasipoisson".'
        refuse_rows(y <= 0, name, y, index, why)
    if family.name == "beta":
        why = "A beta response is a share between 0 and 1. Divide a percentage by 100."
        refuse_rows((y < 0) | (y > 1), name, y, index, why)
        why = (
            "A beta response lies strictly between 0 and 1. For shares that include 0 or 1, use "
            'family="quasibinomial".'
        )
        refuse_rows((y == 0) | (y == 1), name, y, index, why)
        return
    if not (family.counts or family.binomial):
        return
    refuse_rows(y < 0, name, y, index, "A count cannot be negative. Correct it, or drop the row.")
    if trials is None:
        why = (
            "A count is a whole number. For a rate, give the count with exposure=; for other "
            'amounts, use family="quasipoisson" or "gamma".'
        )
        refuse_rows(fractional(y) & (not family.quasi), name, y, index, why)
        return
    if (over := y > trials + 1e-7).any():
        why = f"That is more successes than its {trials[np.argmax(over)]:.10g} trials."
        refuse_rows(over, name, y, index, f"{why} trials= is the successes plus the failures.")
    if not family.quasi or (y.max() <= 1 < trials.max()):
        why = "With trials=, the response counts successes. Multiply a proportion by its trials."
        refuse_rows(fractional(y), name, y, index, why)


def read_response(
    formula: Formula,
    family: Family,
    columns: Columns,
    known: list[str],
    given: Mapping[str, Floats],
    offset: Floats | None,
    index: pd.Index | None,
) -> tuple[Sample, list[str]]:
    """Return the complete rows' responses and weights, without their predictors, and any notes."""
    name, trials, notes = formula.response.name, given.get("trials"), list[str]()
    if family.binomial and trials is None:
        values = factor_values(Expression(formula.response, columns, known), columns)
        y, notes = _without_trials(family, values, name, index)
    else:
        y = numeric_response(formula, columns, known)
        _check_range(family, y, trials, name, index)
        if not family.normal:
            y = y.copy() if trials is None else np.minimum(y / trials, 1.0)
    if offset is not None and family.normal:
        y = y - offset
    elif offset is not None and family.logarithmic:
        why = "An offset is on the log scale. Give an amount itself as exposure=."
        refuse_rows(np.abs(offset) > 200, "offset", offset, index, why)
    ones, zeros = np.broadcast_to(1.0, y.shape), np.broadcast_to(0.0, y.shape)
    count = weight = given.get("freq_weights", ones)
    for option in ("weights", "trials"):
        if option in given:
            weight = weight * given[option]
    log_weight = float(count @ np.log(given["weights"])) if "weights" in given else 0.0
    rows = Sample.of_summaries(mean=y, weight=weight, count=count, within=zeros)
    return replace(rows, log_weight=log_weight, offset=offset, trials=trials), notes

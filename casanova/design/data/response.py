"""Read the response of each row, and check that its family can have it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.data.columns import distinct, is_numeric, native, sort_levels, to_numbers
from casanova.design.data.options import fractional, refuse_rows
from casanova.design.data.values import Columns, covariate_values, factor_values
from casanova.design.formula.expression import Expression
from casanova.design.formula.parse import Formula
from casanova.exceptions import CasanovaError, listing
from casanova.linear.glm.families import Family
from casanova.linear.sample import Sample


def numeric_response(formula: Formula, columns: Columns, known: list[str]) -> Floats:
    """Evaluate the response as numbers."""
    variable = formula.response
    if variable.column is not None:
        _refuse_labels(columns[variable.column], variable.name)
    values = covariate_values(Expression(variable, columns, known), columns)
    if len(values) > 1 or variable.categorical:
        raise CasanovaError(f"The response {variable.spelling!r} must be one numeric column.")
    return values[0]


def _refuse_labels(column: pd.Series, name: str) -> None:
    """Refuse a response whose cells all start with a letter, since it is probably a factor."""
    if column.dtype.kind != "O" or not len(column):
        return
    if all(isinstance(cell, str) and cell[:1].isalpha() for cell in column):
        raise CasanovaError(
            f"{name!r} has the value {column.iloc[0]!r} in row {native(column.index[0])!r}, and "
            "holds labels where a response needs numbers. The response is the measurement, and "
            "goes to the left of ~, as in 'yield ~ variety'. For a response with two outcomes, "
            'use family="binomial".'
        )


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
    distribution = family.distribution
    if not family.binomial and not family.normal:
        refuse_rows(distribution.excludes(y), name, y, index, distribution.support_advice)
    if distribution.continuous:
        return
    if trials is None:
        why = (
            "A count is a whole number. For a rate, give the count with exposure=; for other "
            'amounts, use family="quasipoisson" or "gamma".'
        )
        refuse_rows(fractional(y) & (not family.quasi), name, y, index, why)
        return
    refuse_rows(y < 0, name, y, index, "A count cannot be negative. Correct it, or drop the row.")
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

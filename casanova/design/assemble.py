"""Code the predictors of a formula, and join them to the response to make a design."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.data.columns import as_numbers
from casanova.design.data.frames import DataSource
from casanova.design.data.options import RowOptions
from casanova.design.data.order import as_dates
from casanova.design.data.source import Source
from casanova.design.data.values import Columns, covariate_values, factor_values
from casanova.design.design import Design, Term
from casanova.design.doubt import Doubt
from casanova.design.doubts import data_doubts
from casanova.design.formula.expression import Expression, evaluate_argument
from casanova.design.formula.names import case_note
from casanova.design.formula.parse import Formula
from casanova.design.formula.reader import Variable
from casanova.design.size import check_design
from casanova.design.variables.factor import Covariate, Factor, make_factor
from casanova.design.variables.observed import observe
from casanova.design.variables.random_terms import code_random
from casanova.design.variables.residuals import code_residuals
from casanova.exceptions import CasanovaError, warn
from casanova.linear.glm.families import Family
from casanova.linear.sample import Sample


class _Predictors(NamedTuple):
    """The factors with each row's levels, and the covariates with each row's values.

    `place` gives each written variable's position among the factors and then the covariates.
    """

    factors: tuple[Factor, ...]
    codes: tuple[Ints, ...]
    covariates: tuple[Covariate, ...]
    numerics: Floats
    place: dict[Variable, int]


def assemble(
    formula: Formula,
    options: RowOptions,
    table: DataSource,
    columns: Columns,
    rows: Sample,
    notes: list[str],
    shift: float = 0.0,
    **fields: Any,
) -> Design:
    """Make the design.

    `columns` holds the rows used, and `rows` their responses, from which `shift` was subtracted.
    `fields` are the other attributes of `Design` that depend on where the rows came from.
    """
    family = options.family
    # A factor with a level for each row leaves no error, which only counts can do without.
    saturable = family.needs_no_error and (family.counts or rows.trials is not None)
    factors, codes, covariates, numerics, place = _code_predictors(
        formula, table, columns, n_rows=len(rows.y), too_many_levels=0 if saturable else rows.nobs
    )
    variables: tuple[Factor | Covariate, ...] = (*factors, *covariates)
    ineffective = _ineffective(formula, {v: variables[i].expression for v, i in place.items()})
    for message in ineffective:
        warn(message)
    terms: dict[frozenset[int], Term] = {}
    for position, written in enumerate(formula.terms):
        members = tuple(dict.fromkeys(place[variable] for variable in written))
        name = ":".join(variables[v].name for v in members)
        terms.setdefault(frozenset(members), Term(name=name, variables=members, written=position))
    if not terms and not formula.intercept:
        raise CasanovaError(f"The formula {formula.text!r} has no terms. Add a factor.")

    random, rows, random_notes = code_random(formula, columns, table, rows, family)
    times = _ordered_in_formula(options.residuals.positions, factors, columns, table)
    residuals, rows = code_residuals(options.residuals, {**columns, **times}, rows, random)
    has_constant = formula.intercept or any(max(members) < len(factors) for members in terms)
    centre = centre_of(rows.y, has_constant, family)
    recased = (pair for v in (formula.response, *place, *formula.slopes) for pair in v.recased)
    case_notes = [case_note(*pair) for pair in dict.fromkeys(recased)]
    design = Design(
        formula=formula.text,
        response=formula.response.name,
        response_spelling=formula.response.spelling,
        factors=factors,
        covariates=covariates,
        terms=tuple(sorted(terms.values(), key=lambda term: len(term.variables))),
        intercept=formula.intercept,
        rows=replace(rows, codes=codes, numerics=numerics, y=rows.y - centre),
        shift=shift + centre,
        weighted="weights" in options.given,
        notes=(*notes, *table.notes, *case_notes, *random_notes),
        random=random,
        fixed_formula=formula.fixed,
        observed=observe(factors, covariates, codes, columns, rows.count),
        family=family,
        residuals=residuals,
        source=Source.of(table),
        **fields,
    )
    check_design(design)
    doubts = [Doubt(name="formula", message=message) for message in ineffective]
    return design.with_doubts([*doubts, *data_doubts(design)])


def centre_of(y: Floats, has_constant: bool, family: Family) -> float:
    """Return the constant to subtract from a response before it is fitted.

    Centring keeps the digits of a response whose mean is large beside its spread.
    """
    return float(y.mean()) if has_constant and family.normal else 0.0


def _code_predictors(
    formula: Formula, table: DataSource, columns: Columns, n_rows: int, too_many_levels: int
) -> _Predictors:
    """Evaluate each distinct predictor, as a factor or as a covariate."""
    # C(a) and a are one variable when a is text, and two when it is numeric.
    keys: dict[Variable, tuple[bool, str]] = {}
    expressions: dict[tuple[bool, str], Expression] = {}
    for variable in formula.predictors:
        if variable.code == formula.response.code:
            raise CasanovaError(f"The response {variable.name!r} is also a predictor. Remove it.")
        expression = Expression(variable, columns, table.names)
        keys[variable] = (expression.numeric and not variable.categorical, variable.code)
        expressions.setdefault(keys[variable], expression)
    factors_first = sorted(expressions, key=lambda key: key[0])
    uses = Counter(code for _, code in factors_first)

    factors, codes, covariates = [], [], []
    numerics: list[Floats] = [np.empty((0, n_rows))]
    for numeric, code in factors_first:
        expression = expressions[numeric, code]
        name = expression.variable.spelling if uses[code] > 1 else expression.variable.name
        if numeric:
            values = covariate_values(expression, columns)
            start = sum(map(len, numerics))
            covariates.append(Covariate(name, expression, tuple(range(start, start + len(values)))))
            numerics.append(values)
        else:
            labels = factor_values(expression, columns)
            factor, coded = make_factor(name, expression, labels, too_many_levels, table)
            factors.append(factor)
            codes.append(coded)
    return _Predictors(
        factors=tuple(factors),
        codes=tuple(codes),
        covariates=tuple(covariates),
        numerics=np.vstack(numerics),
        place={variable: factors_first.index(key) for variable, key in keys.items()},
    )


def _ordered_in_formula(
    names: Sequence[str], factors: Sequence[Factor], columns: Columns, table: DataSource
) -> dict[str, pd.Series]:
    """Return the columns among `names` whose order ``C(column, levels=[...])`` gives.

    Each becomes an ordered categorical, so that ``correlation=`` can count steps between its
    levels. Levels that are numbers or dates already have distances, and are left alone.
    """
    found = {}
    for factor in factors:
        variable = factor.expression.variable
        if variable.column is None or variable.column not in names or not variable.levels:
            continue
        if as_numbers(factor.levels) is None and not as_dates(factor.levels):
            column = columns[variable.column]
            listed = pd.Series(list(evaluate_argument(variable.levels, variable, table))).dropna()
            ordered = pd.Categorical(column.to_numpy(object), listed.unique(), ordered=True)
            found[variable.column] = pd.Series(ordered, column.index)
    return found


def _ineffective(formula: Formula, used: dict[Variable, Expression]) -> list[str]:
    """Describe what the formula says but the model does not have, such as ``x**2``."""
    numeric = {v for v, expression in used.items() if expression.numeric and not v.categorical}
    messages = [
        text for text, variable in formula.ineffective if variable is None or variable in numeric
    ]
    for variable, expression in used.items():
        kept = expression.variable
        other_contrast = variable.contrast not in (None, kept.contrast)
        if other_contrast or variable.levels not in (None, kept.levels):
            messages.append(
                f"{variable.spelling} and {kept.spelling} are one factor, which is coded as "
                f"{kept.spelling}. Spell it in one way."
            )
    return list(dict.fromkeys(messages))

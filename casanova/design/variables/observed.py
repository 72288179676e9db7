"""Summaries of the data's columns, from which marginal means choose where to predict."""

import ast
import contextlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.data.columns import distinct, is_numeric, to_numbers
from casanova.design.data.values import Columns, covariate_values
from casanova.design.formula.expression import Expression
from casanova.design.variables.factor import Covariate, Factor
from casanova.exceptions import CasanovaError
from casanova.linear.sample import number_cells


def reads(item: Factor | Covariate) -> list[str]:
    """Name the columns that a variable is made of."""
    return [name for _, name in item.expression.variable.columns]


@dataclass(frozen=True)
class Observed:
    """What a design remembers of the columns that its fixed terms read.

    Attributes
    ----------
    means, ranges : dict
        The mean, and the lowest and highest value, of each column of numbers or times that a
        covariate or a transformed factor reads.
    rows : dict of Series
        For factors that share a column with another variable, one real row of their columns for
        each combination of their levels.
    centres : dict of arrays
        The mean of each column of numbers within each of those combinations.
    count : array
        The number of observations in each combination.
    recipes : dict
        By its code, each transform that depends on other rows, such as ``x - x.mean()``, rewritten
        with constants so that it can be evaluated at any point. None if that cannot be done.
    at_means : dict
        By its code, each transformed covariate's value at `means`. It is stored because the
        transform may call a function that does not survive pickling.
    """

    means: Mapping[str, Any] = field(default_factory=dict)
    ranges: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)
    rows: Mapping[str, pd.Series] = field(default_factory=dict)
    centres: Mapping[str, Floats] = field(default_factory=dict)
    count: Floats = field(default_factory=lambda: np.zeros(0))
    recipes: Mapping[str, Expression | None] = field(default_factory=dict)
    at_means: Mapping[str, Floats] = field(default_factory=dict)

    def recipe(self, item: Factor | Covariate) -> Expression | None:
        """Return an expression that evaluates a variable at any point, if there is one."""
        return self.recipes.get(item.expression.variable.code, item.expression)


def observe(
    factors: Sequence[Factor],
    covariates: Sequence[Covariate],
    codes: Sequence[Ints],
    columns: Columns,
    count: Floats,
) -> Observed:
    """Summarise the columns of some variables. Each row stands for `count` observations."""
    variables: list[Factor | Covariate] = [*factors, *covariates]
    sloped = {name for item in covariates for name in reads(item)}
    derived = {name for f in factors if not f.expression.variable.column for name in reads(f)}
    means, ranges, numbers = {}, {}, {}
    for name in sorted(sloped | derived):
        column = columns[name]
        if column.dtype.kind in "mM":
            means[name], ranges[name] = column.mean(), (column.min(), column.max())
        elif (values := _numbers(column, name)) is not None:
            numbers[name] = values
            means[name] = float(np.average(values, weights=count))
            ranges[name] = float(values.min()), float(values.max())
    recipes = {
        item.expression.variable.code: _freeze(item.expression, columns, numbers)
        for item in variables
        if not item.expression.repeatable
    }
    at_means = {}
    for item in covariates:
        code, plain = item.expression.variable.code, item.expression.variable.column
        if not plain and item.expression.repeatable and means.keys() >= {*reads(item)}:
            with contextlib.suppress(CasanovaError):
                point = {name: pd.Series([means[name]]) for name in reads(item)}
                at_means[code] = covariate_values(item.expression, point)

    uses = Counter(name for item in variables for name in reads(item))
    tied = [f for f, item in enumerate(factors) if sum(uses[name] for name in reads(item)) > 1]
    text = sorted(sloped - means.keys())
    if not tied and not text:
        return Observed(means, ranges, recipes=recipes, at_means=at_means)
    cell, one_row = combinations([*(codes[f] for f in tied), *(ids(columns[n]) for n in text)])
    names = {name for f in tied for name in reads(factors[f])}.union(text)
    total = np.asarray(np.bincount(cell, count), float)
    rows = {name: columns[name].iloc[one_row].reset_index(drop=True) for name in sorted(names)}
    centres = {n: np.bincount(cell, count * numbers[n]) / total for n in rows if n in numbers}
    return Observed(means, ranges, rows, centres, total, recipes, at_means)


def ids(column: pd.Series) -> Ints:
    """Return each row's number among a column's distinct values."""
    return distinct(column, str(column.name))[0]


def combinations(codes: Sequence[Ints], length: int = 0) -> tuple[Ints, Ints]:
    """Number the combinations of codes that occur, and give one row of each."""
    sizes = [int(code.max(initial=0)) + 1 for code in codes]
    return number_cells(codes, sizes, len(codes[0]) if len(codes) else length)


def _numbers(column: pd.Series, name: str) -> Floats | None:
    """Return a column as numbers, reading text as a transform would; None if it has labels."""
    labels = isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind == "b"
    if is_numeric(column) or not (labels or isinstance(column.iloc[0], bool | np.bool_)):
        with contextlib.suppress(CasanovaError):
            return to_numbers(column, name)
    return None


def _freeze(
    expression: Expression, columns: Columns, numbers: Mapping[str, Floats]
) -> Expression | None:
    """Rewrite a transform that depends on other rows, with constants in place of their summaries.

    With x = 1, 2, 3, ``I((x - x.mean())**2)`` becomes ``I((x - 2.0)**2)``, and ``zscore(x)``
    becomes ``0.0 + 1.22 * (x - 2.0)``. Ranks and quantile groups have no such form, and give None.
    """
    variable = expression.variable
    names = dict(variable.columns)

    def build(code: str) -> Expression:
        return Expression(replace(variable, code=code), columns, [])

    def constant(code: str) -> str:
        filled = build(f"np.full(len({next(iter(names))}), float({code}))")
        return repr(float(covariate_values(filled, columns)[0, 0]))

    def line(code: str, key: str) -> str:
        part = build(code)
        if part.repeatable or not part.numeric or names[key] not in numbers:
            return code
        x, values = numbers[names[key]], covariate_values(part, columns)
        dx, dy = x - x.mean(), values[0] - values[0].mean()
        slope = float(dx @ dy / (dx @ dx or 1.0))
        if len(values) > 1 or np.abs(dy - slope * dx).max() > 1e-12 * np.abs(values).max():
            return code
        return f"{float(values[0].mean())!r} + {slope!r} * ({key} - {float(x.mean())!r})"

    # An ast.NodeTransformer would add stack frames from outside the package, and the user's
    # variables are looked up in the nearest such frame.
    def rewrite(node: Any) -> Any:
        if isinstance(node, list):
            return [rewrite(each) for each in node]
        if not isinstance(node, ast.AST):
            return node
        for name, child in ast.iter_fields(node):
            setattr(node, name, rewrite(child))
        keys = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)} & names.keys()
        if keys and isinstance(node, ast.Call | ast.Subscript):
            with contextlib.suppress(CasanovaError):
                return ast.parse(constant(ast.unparse(node)), mode="eval").body
            with contextlib.suppress(CasanovaError):
                return ast.parse(line(ast.unparse(node), min(keys)), mode="eval").body
        return node

    with contextlib.suppress(CasanovaError):
        frozen = build(ast.unparse(rewrite(ast.parse(variable.code, mode="eval").body)))
        if frozen.repeatable:
            return frozen
    return None

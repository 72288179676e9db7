"""The values that the random effects of one grouping multiply: ones, covariates and contrasts.

In ``(1 + x + f | g)``, where the factor f has the levels a, b and c, each level of g has four
effects. They multiply a column of ones, x, and the indicators ``f[T.b]`` and ``f[T.c]``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.design import limits
from casanova.design.data.frames import DataSource
from casanova.design.data.values import Columns, covariate_values, factor_values
from casanova.design.formula.expression import Expression
from casanova.design.formula.parse import WrittenEffects
from casanova.design.formula.reader import Variable
from casanova.design.variables.coding import from_contrast, split_term
from casanova.design.variables.factor import Covariate, Factor, make_factor
from casanova.exceptions import CasanovaError

INTERCEPT = "Intercept"


class SlopeVariable(NamedTuple):
    """A variable in a random slope. A factor comes with its (levels, columns) contrast matrix."""

    variable: Factor | Covariate
    contrast: Floats | None
    names: tuple[str, ...]

    def values(self, columns: Columns) -> Floats:
        """Return the variable's (columns, rows) values, in rows that have no missing value."""
        expression = self.variable.expression
        if isinstance(self.variable, Factor) and self.contrast is not None:
            return self.contrast[self.variable.encode(factor_values(expression, columns))].T
        return covariate_values(expression, columns)


@dataclass(frozen=True)
class CorrelatedEffects:
    """Random effects that are correlated with each other: those to the left of a single bar.

    Attributes
    ----------
    spelling : str
        How a formula writes them.
    products : tuple of tuples of SlopeVariable
        Each entry is an interaction of some variables. The empty one is the intercept.
    """

    spelling: str
    products: tuple[tuple[SlopeVariable, ...], ...]

    @property
    def variables(self) -> list[Factor | Covariate]:
        """The variables that have slopes."""
        return list({s.variable.name: s.variable for p in self.products for s in p}.values())

    @property
    def names(self) -> list[str]:
        """The name of each effect."""
        names = []
        for product in self.products:
            parts: list[tuple[str, ...]] = [()]
            for slope in product:
                parts = [(*part, name) for name in slope.names for part in parts]
            names += [":".join(part) or INTERCEPT for part in parts]
        return names

    def values(self, columns: Columns, n_rows: int) -> Floats:
        """Return the (effects, rows) values that the effects multiply."""
        blocks = []
        for product in self.products:
            block = np.ones((1, n_rows))
            for slope in product:
                block = (slope.values(columns)[:, None] * block).reshape(-1, n_rows)
            blocks.append(block)
        return np.vstack(blocks)


def code_effects(written: WrittenEffects, columns: Columns, table: DataSource) -> CorrelatedEffects:
    """Choose the columns for the effects of one bar, as for the fixed terms of a formula.

    A factor has treatment contrasts beside an intercept, and otherwise a column for each level.
    """
    variables = list(dict.fromkeys(v for term in written.terms for v in term))
    read = [_read(variable, columns, table) for variable in variables]
    products: list[tuple[SlopeVariable, ...]] = [()] if written.intercept else []
    # For each product of covariates, the interactions of factors that earlier terms already span.
    spanned: dict[frozenset[int], set[frozenset[int]]] = {}
    if written.intercept:
        spanned[frozenset()] = {frozenset()}
    for term in sorted(written.terms, key=len):
        members = [variables.index(variable) for variable in term]
        factors = [v for v in members if isinstance(read[v], Factor)]
        covariates = frozenset(members) - {*factors}
        for in_full in split_term(factors, spanned.setdefault(covariates, set())):
            used = [v for v in members if v in covariates or v in in_full]
            products.append(tuple(_slope(read[v], in_full.get(v, False)) for v in used))
    effects = CorrelatedEffects(spelling=written.spelling, products=tuple(products))
    count = sum(int(np.prod([len(slope.names) for slope in product])) for product in products)
    limits.check_random_effects(written.spelling, count)
    return effects


def _read(variable: Variable, columns: Columns, table: DataSource) -> Factor | Covariate:
    """Evaluate a variable that has random slopes, as a factor or as a covariate."""
    expression = Expression(variable, columns, table.names)
    if expression.numeric and not variable.categorical:
        width = len(covariate_values(expression, columns))
        return Covariate(variable.name, expression, tuple(range(width)))
    factor = make_factor(variable.name, expression, factor_values(expression, columns), 0, table)[0]
    limits.check_random_effects(variable.spelling, len(factor.levels) - 1)
    return factor


def _slope(variable: Factor | Covariate, in_full: bool) -> SlopeVariable:
    """Code a slope's variable. A factor has contrasts or, if `in_full`, indicators."""
    if isinstance(variable, Covariate):
        several = len(variable.columns) > 1
        names = (f"{variable.name}[{i}]" if several else variable.name for i in variable.columns)
        return SlopeVariable(variable=variable, contrast=None, names=tuple(names))
    coding = variable.coding or from_contrast(None, variable.labels, variable.name)
    contrast = coding.full if in_full else coding.reduced
    names = (variable.name + suffix for suffix in contrast.suffixes)
    return SlopeVariable(variable=variable, contrast=contrast.matrix, names=tuple(names))


def check_varies_within(
    effects: CorrelatedEffects, columns: Columns, unit: Ints, grouping: str
) -> None:
    """Refuse a slope of a variable that is constant within every unit."""
    one_row = np.empty(unit.max() + 1, np.int64)
    one_row[unit] = np.arange(len(unit))
    for slope in (slope for product in effects.products for slope in product):
        values = slope.values(columns)
        if np.array_equal(values, values[:, one_row[unit]]):
            name = slope.variable.name
            raise CasanovaError(
                f"{name!r} does not vary within any level of {grouping!r}, so it cannot have a "
                f"random slope there. Remove {name!r} from the left of that bar; it can still be "
                "a fixed term."
            )


def find_redundant(values: Sequence[Floats]) -> tuple[dict[int, int], bool]:
    """Look for bars of one grouping that repeat each other, from the values of their effects.

    A bar adds nothing to the model if its effects are combinations of those of one other bar, as
    with ``(1 | g)`` beside ``(0 + f | g)``. Return a dict from each such bar to the one that holds
    it, and whether the effects of the remaining bars are linearly independent.
    """
    stacked = np.vstack(values)
    lengths = np.linalg.norm(stacked, axis=1, keepdims=True)
    triangle = np.linalg.qr((stacked / np.where(lengths, lengths, 1.0)).T, mode="r")
    blocks = np.split(triangle, np.cumsum([len(each) for each in values])[:-1], axis=1)

    def rank(*bars: int) -> int:
        return int(np.linalg.matrix_rank(np.hstack([blocks[bar] for bar in bars]), tol=1e-11))

    kept: list[int] = []
    held_by = {}
    for bar in sorted(range(len(values)), key=lambda bar: -len(values[bar])):
        if holders := [other for other in kept if rank(other, bar) == rank(other)]:
            held_by[bar] = holders[0]
        else:
            kept.append(bar)
    return held_by, rank(*kept) == sum(len(values[bar]) for bar in kept)

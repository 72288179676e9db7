"""Factors and covariates: what a column became, and how new data are coded the same way."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Ints
from casanova.design.data.columns import UNTRUSTED_ORDER, display, distinct, native, sort_levels
from casanova.design.data.frames import DataSource
from casanova.design.data.order import is_sequence, natural_order
from casanova.design.formula.expression import Expression, evaluate_argument
from casanova.design.limits import check_level_count, check_levels
from casanova.design.variables.coding import Coding, from_contrast
from casanova.exceptions import CasanovaError, listing, unknown


@dataclass(frozen=True)
class Factor:
    """A categorical variable.

    Attributes
    ----------
    levels : tuple
        The levels in use, with the type they have in the data.
    ordered : bool
        Whether the user or the values chose their order. It is false for text that was only sorted.
    coding : Coding or None
        The contrast named in the formula.
    aliases : dict
        Other values that new data may hold for a level: the members of a merged group.
    """

    name: str
    expression: Expression
    levels: tuple[Any, ...]
    ordered: bool = False
    coding: Coding | None = None
    aliases: Mapping[Any, int] = field(default_factory=dict)

    @cached_property
    def labels(self) -> list[str]:
        """The levels as tables print them."""
        return display(self.levels)

    @cached_property
    def display_order(self) -> Ints:
        """The level numbers in the order for tables and plots.

        It is the order that the user gave, if any, and otherwise natural order: T2 before T10.
        """
        return np.arange(len(self.levels)) if self.ordered else np.array(natural_order(self.levels))

    @cached_property
    def is_ordered(self) -> bool:
        """Whether the levels form a sequence, so that a plot may join them by a line."""
        return self.ordered or is_sequence(self.levels)

    @cached_property
    def _numbers(self) -> dict[Any, int]:
        return {**self.aliases, **{level: i for i, level in enumerate(self.levels)}}

    def number(self, level: Any) -> int:
        """Find a level that the user names."""
        try:
            return self._numbers[level]
        except (KeyError, TypeError):
            raise unknown(f"level of {self.name!r} called", native(level), self.levels) from None

    def encode(self, values: pd.Series) -> Ints:
        """Code new values that are not missing; an unknown level is an error."""
        codes, found = distinct(values, self.name)
        numbers = np.array([self._numbers.get(level, -1) for level in found.tolist()], np.int64)
        coded = numbers[codes]
        if (coded < 0).any():
            new = [native(found[i]) for i in np.unique(codes[coded < 0])]
            remedy = "Drop or recode those rows."
            if any(isinstance(alias, tuple) for alias in self.aliases):
                remedy = "Its groups depend on its parents, so recode the rows with transform()."
            raise CasanovaError(
                f"The factor {self.name!r} has levels that the fit did not see: {listing(new)}. "
                f"The known levels are {listing(self.levels, 30)}. {remedy}"
            )
        return coded


@dataclass(frozen=True)
class Covariate:
    """A numeric variable, which fills `columns` of ``rows.numerics``. A spline fills several."""

    name: str
    expression: Expression
    columns: tuple[int, ...]


def make_factor(
    name: str, expression: Expression, values: pd.Series, nobs: int, table: DataSource
) -> tuple[Factor, Ints]:
    """Find the levels of a column that has no missing cells, and return each row's level too.

    A factor with exactly `nobs` levels is refused as an identifier. Pass 0 to allow that.
    """
    variable = expression.variable
    if len(values) > 200_000:
        # An identifier shows in a sample, long before all its values are hashed.
        sample = values.iloc[:: len(values) // 50_000]
        check_level_count(name, len(np.unique(distinct(sample, name)[0])))
    codes, found = distinct(values, name)
    used = np.zeros(len(found), bool)
    used[codes] = True
    check_levels(name, int(used.sum()), nobs)
    position = np.flatnonzero(used)
    levels = [native(level) for level in (found if used.all() else found[position]).tolist()]
    if len(levels) < 2:
        raise CasanovaError(
            f"The factor {name!r} has only one level in the rows used, {levels[0]!r}, so there is "
            "nothing to compare. Remove it from the formula."
        )
    ordered = not any(isinstance(level, str) for level in levels)
    if variable.levels is not None:
        given = evaluate_argument(variable.levels, variable, table)
        listed = _listed(given, levels, variable.spelling)
        order, ordered = sorted(range(len(levels)), key=lambda i: listed.index(levels[i])), True
    elif isinstance(values.dtype, pd.CategoricalDtype):
        order = list(range(len(levels)))
        # Sorted categories are no sign of a chosen order, since astype("category") sorts them.
        chosen = order != sort_levels(levels)
        ordered = ordered or bool(values.dtype.ordered) or chosen
        if chosen and values.attrs.get(UNTRUSTED_ORDER):
            ordered = False
    else:
        order = sort_levels(levels)
    levels = [levels[i] for i in order]
    renumber = np.zeros(len(found), np.int16)
    renumber[position[order]] = np.arange(len(order))
    coding = None
    if variable.contrast is not None:
        contrast = evaluate_argument(variable.contrast, variable, table)
        coding = from_contrast(contrast, levels, variable.spelling)
    return Factor(name, expression, tuple(levels), ordered, coding), renumber[codes]


def _listed(given: Any, levels: list[Any], spelling: str) -> list[Any]:
    """Check the ``levels=`` argument of ``C()`` against the levels in the data."""
    if isinstance(given, str) or not np.iterable(given):
        raise CasanovaError(f"In {spelling}, levels= must be a list of the levels, in order.")
    listed = [level for level in given if level is not pd.NA]
    if others := [level for level in levels if level not in listed]:
        raise CasanovaError(
            f"The data have levels that {spelling} does not list: {listing(others)}. "
            "Add them to levels=, or drop those rows."
        )
    return listed

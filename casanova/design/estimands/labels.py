"""Label cells of the reference grid for tables and messages."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Ints
from casanova.design.design import Design
from casanova.exceptions import listing, unknown
from casanova.linear.grid import Factors
from casanova.linear.sample import Sample, number_cells


@dataclass(frozen=True)
class Cells:
    """The cells of some factors, sorted with the last factor that was asked for varying fastest.

    Attributes
    ----------
    given : tuple
        The factors and any that they are nested in, sorted as the grid needs them.
    shown : tuple
        The factors that name a cell. A parent is left out if the nested labels are unique.
    order : array
        Each cell's position in ``grid.cells(given)``.
    codes : (shown, cells) array
        Each cell's level numbers.
    """

    design: Design
    given: Factors
    shown: Factors
    order: Ints
    codes: Ints

    @classmethod
    def of(cls, design: Design, factors: Factors) -> "Cells":
        """List the cells of `factors`."""
        given = design.grid.closed(factors)
        cells = design.grid.cells(given)
        shown = factors
        if given != tuple(sorted(factors)):
            own = cells[[given.index(f) for f in factors]]
            if np.unique(own, axis=1).shape[1] < cells.shape[1]:
                shown = (*(f for f in given if f not in factors), *factors)
        codes = cells[[given.index(f) for f in shown]]
        order = np.lexsort(codes[::-1]) if shown else np.zeros(1, int)
        return cls(design, given, shown, order, codes[:, order])

    def __len__(self) -> int:
        return len(self.order)

    @property
    def names(self) -> list[str]:
        """The names of the factors that label a cell."""
        return [self.design.factors[f].name for f in self.shown]

    @property
    def name(self) -> str:
        """The `names` joined as a term, such as ``a:b``."""
        return ":".join(self.names)

    @property
    def display_order(self) -> Ints:
        """The cells' positions in the order for tables and plots, with the last factor fastest."""
        ranks = [
            np.argsort(self.design.factors[f].display_order)[code]
            for f, code in zip(self.shown, self.codes, strict=True)
        ]
        return np.lexsort(ranks[::-1]) if ranks else np.zeros(1, int)

    @property
    def is_ordered(self) -> bool:
        """Whether the levels of every factor form a sequence."""
        return all(self.design.factors[f].is_ordered for f in self.shown)

    def levels(self, factors: Factors | None = None) -> list[Any]:
        """Return each cell's level, or its tuple of levels."""
        columns = [
            [self.design.factors[f].levels[i] for i in self.codes[self.shown.index(f)]]
            for f in factors or self.shown
        ]
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))

    def labels(self) -> list[str]:
        """Return each cell as tables print it."""
        factors = [self.design.factors[f] for f in self.shown]
        return [
            ":".join(factor.labels[i] for factor, i in zip(factors, cell, strict=True))
            for cell in self.codes.T.tolist()
        ]

    def index(self) -> pd.Index:
        """Return the cells as an index, with one level for each factor."""
        if len(self.shown) == 1:
            return level_index(self.levels(), self.name)
        levels = [level_index(list(self.design.factors[f].levels), None) for f in self.shown]
        return pd.MultiIndex(levels=levels, codes=list(self.codes), names=self.names)

    def position(self, level: Any) -> int:
        """Find a cell that the user names."""
        if len(self.shown) == 1:
            code = self.design.factors[self.shown[0]].number(level)
            return int(np.flatnonzero(self.codes[0] == code)[0])
        levels = self.levels()
        if level not in levels:
            raise unknown("cell", level, levels)
        return levels.index(level)

    def cell_of_rows(self, sample: Sample) -> Ints:
        """Return the position among these cells of each row of `sample`."""
        place = self.design.grid.locate(
            self.given, [sample.codes[f] for f in self.given], len(sample.y)
        )
        return np.argsort(self.order)[place]

    def counts(self) -> Ints:
        """Count the rows in each cell."""
        sample = self.design.cells
        return np.bincount(self.cell_of_rows(sample), sample.count, len(self)).round().astype(int)


def level_index(levels: list[Any], name: str | None) -> pd.Index:
    """Make an index that keeps each level's type."""
    mixed = len({type(level) for level in levels}) > 1
    return pd.Index(levels, name=name, dtype=object if mixed else None, tupleize_cols=False)


def describe_empty_cells(design: Design) -> dict[Factors, str]:
    """Return the factors of each term that has empty cells, with a phrase that lists the cells."""
    found, observed = {}, design.cells
    for factors in dict.fromkeys(design.term_factors(term) for term in design.terms):
        if len(factors) < 2:
            continue
        given = design.grid.closed(factors)
        codes, sizes = [observed.codes[f] for f in given], [design.sizes[f] for f in given]
        if len(number_cells(codes, sizes, len(observed.y))[1]) < design.grid.n_cells(given):
            cells = Cells.of(design, factors)
            empty = np.flatnonzero(cells.counts() == 0)
            few = replace(cells, order=empty[:6], codes=cells.codes[:, empty[:6]])
            name = ":".join(design.factors[f].name for f in factors)
            more = f" and {len(empty) - 6:,} more" if len(empty) > 6 else ""
            found[factors] = f"{name} has empty cells: {listing(few.levels())}{more}"
    return found


def empty_cells(design: Design) -> list[str]:
    """Describe the empty cells of each term."""
    return list(describe_empty_cells(design).values())


def nesting_hint(design: Design) -> str:
    """Name a factor that is nested in the data but not in the formula, if there is one."""
    codes, sizes = design.cells.codes, design.sizes
    for f, g in itertools.permutations(range(len(sizes)), 2):
        inner, outer = (design.factors[v].expression.variable for v in (f, g))
        if g in design.grid.parents[f] or sizes[f] <= sizes[g]:
            continue
        both = number_cells([codes[f], codes[g]], [sizes[f], sizes[g]], len(codes[f]))[1]
        if len(both) == sizes[f] and inner.columns != outer.columns:
            return (
                f"each level of {inner.name} occurs in only one of {outer.name}, so it is nested; "
                f"write that nesting as {outer.spelling}/{inner.spelling}"
            )
    return ""


def why_not_estimable(design: Design) -> str:
    """Give the reason that some linear function has no estimate."""
    if reasons := [*empty_cells(design), *filter(None, [nesting_hint(design)])]:
        return "; ".join(reasons)
    for covariate in design.covariates:
        if design.as_factor(covariate):
            return f"{covariate.name} is both a factor and a slope, which are confounded"
    if design.grid.nested:
        return "terms are nested or confounded, so the data do not hold every combination"
    return "the design is disconnected, or its terms are confounded"

"""The means that a call asks for, arranged in families that are adjusted apart."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Ints
from casanova.design import limits
from casanova.design.estimands import reference
from casanova.design.estimands.labels import Cells, level_index
from casanova.exceptions import CasanovaError, unknown
from casanova.inference.comparisons import Pairs
from casanova.inference.functions import interaction_notes, marginal_means
from casanova.linear.estimates import Estimates
from casanova.linear.grid import Factors
from casanova.models.fitted import Fitted


class MeansLayout:
    """The means of a term, in one family for each level of `by` and each point of `at`.

    There is a row for each cell at each point, with the cells varying fastest.

    Attributes
    ----------
    own, by : tuple
        The factors that name a mean within its family, and those that name the family.
    listed : list of str
        The columns for which `at` gave a list. They also name the family.
    where : str
        Such as " at x = 0", for the columns that `at` gave one value.
    slices : list of arrays
        The rows of each family.
    """

    def __init__(self, fit: Fitted, term: Any, by: Any = None, at: Any = None) -> None:
        self.fit = fit
        design = fit.design
        own = design.find_factors(term)
        self.by: Factors = () if by is None else design.find_factors(by)
        if set(own) & set(self.by):
            raise CasanovaError(f"by={by!r} is part of {term!r}. Name another factor.")
        values = reference.check_at(design, at, (*self.by, *own))
        size = design.grid.n_cells(design.grid.closed((*self.by, *own)))
        size *= math.prod(map(len, values.values()))
        limits.check_size("means", size, limits.MAX_LEVELS, str(term), "Ask for fewer factors.")
        self.cells = Cells.of(design, (*self.by, *own))
        self.own = tuple(f for f in self.cells.shown if f not in self.by)
        self.name = ":".join(design.factors[f].name for f in self.own)
        self.listed = [name for name in values if reference.is_list(at[name])]
        self.points = [
            dict(zip(values, p, strict=True)) for p in itertools.product(*values.values())
        ]
        parts = [marginal_means(fit, self.cells, point) for point in self.points]
        self.means = Estimates.stack(parts) if len(parts) > 1 else parts[0]
        self.point, self.cell = np.divmod(np.arange(size), len(self.cells))
        keys = design.grid.keys(self.by, self.codes(self.by), size)
        self.family = np.unique(self.point * (keys.max() + 1) + keys, return_inverse=True)[1]
        self.slices = [np.flatnonzero(self.family == k) for k in range(self.family.max() + 1)]
        self.notes = [*design.response_notes, *interaction_notes(design, self.cells.given)]
        held = [f"{n} = {reference.spell(v[0])}" for n, v in values.items() if n not in self.listed]
        self.where = f" at {', '.join(held)}" if held else ""
        self.notes += [f"The means are taken{self.where}."] * bool(held)
        self.notes += reference.held_notes(design, self.cells, self.points[0])

    def __len__(self) -> int:
        return len(self.cell)

    def codes(self, factors: Factors) -> Ints:
        """Return the level numbers of some factors, as a (factors, rows) array."""
        return self.cells.codes[[self.cells.shown.index(f) for f in factors]][:, self.cell]

    @property
    def within(self) -> str:
        """Name what sets the families apart; empty if there is only one."""
        return ":".join([*self.listed, *(self.fit.design.factors[f].name for f in self.by)])

    def levels(self, factors: Factors) -> pd.Index:
        """Return each row's level of some factors, or its tuple of levels."""
        name = ":".join(self.fit.design.factors[f].name for f in factors)
        return level_index(self.cells.levels(factors), name)[self.cell]

    def labels(self, factors: Factors, held: bool = False) -> list[str]:
        """Print each row's levels of some factors, after its listed covariates if `held`."""
        parts = [
            [f"{name} = {reference.spell(self.points[p][name])}" for p in self.point]
            for name in self.listed * held
        ]
        for f, codes in zip(factors, self.codes(factors), strict=True):
            parts.append([self.fit.design.factors[f].labels[i] for i in codes])
        return [":".join(row) for row in zip(*parts, strict=True)] or [""] * len(self)

    def held(self) -> list[pd.Index]:
        """Return each row's value of each listed covariate."""
        return [
            level_index([p[name] for p in self.points], name)[self.point] for name in self.listed
        ]

    def index(self) -> pd.Index:
        """Return the rows as an index, with any listed covariates outermost."""
        if not self.listed:
            return self.cells.index()
        return pd.MultiIndex.from_arrays(
            [*self.held(), *(self.levels((f,)) for f in self.cells.shown)]
        )

    def pairs(self, members: Ints, method: str, control: Any = None) -> Pairs:
        """Return the comparisons within one family."""
        position = None
        if method == "dunnett":
            everything = self.cells.levels(self.own)
            levels = [everything[i] for i in self.cell[members]]
            if len(self.own) == 1:
                factor = self.fit.design.factors[self.own[0]]
                control = factor.levels[factor.number(control)]
            if control not in levels:
                raise unknown(f"level of {self.name!r} called", control, levels)
            position = levels.index(control)
        pairs = Pairs.of(self.fit, self.means.take(members), position)
        return pairs.unpooled() if method == "games-howell" else pairs

"""Random terms: the units that each one tells apart, and how new data find theirs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.data.columns import (
    check_lookalikes,
    distinct,
    missing_cells,
    native,
    sort_levels,
)
from casanova.design.data.frames import DataSource
from casanova.design.formula.parse import Formula, Variable
from casanova.exceptions import CasanovaError, listing, warn
from casanova.linear.sample import number_cells

RESIDUAL = "Residual"
INTERCEPT = "Intercept"


@dataclass(frozen=True)
class RandomTerm:
    """A random intercept for each unit, which is a combination of levels of `columns`.

    It reads the columns itself, so its units stay as they are when a fixed factor's levels merge.

    Attributes
    ----------
    name, spelling : str
        What tables call it (``block:variety``), and how a formula writes it.
    levels : tuple of tuples
        Each column's levels.
    codes : tuple of (units,) arrays
        Each unit's level in each column.
    effects : tuple of str
        The names of each unit's effects: its intercept and slopes. See ``rows.slopes``.
    correlated : tuple of int
        The effects fall into runs of these lengths, and are correlated only within a run.
    """

    name: str
    spelling: str
    columns: tuple[str, ...]
    levels: tuple[tuple[object, ...], ...]
    codes: tuple[Ints, ...]
    effects: tuple[str, ...] = (INTERCEPT,)
    correlated: tuple[int, ...] = (1,)

    @property
    def size(self) -> int:
        """The number of units."""
        return len(self.codes[0])

    @property
    def index(self) -> pd.Index:
        """The units' labels."""
        index = pd.MultiIndex(list(map(list, self.levels)), self.codes, names=self.columns)
        return index if index.nlevels > 1 else index.get_level_values(0)

    def slopes_at(self, table: DataSource) -> Floats | None:
        """Return the (effects, rows) values that the effects multiply; None for an intercept."""
        return None

    def encode(self, table: DataSource) -> Ints:
        """Return the unit of each row of new data; -1 if it is missing or was not seen."""
        if absent := [name for name in self.columns if name not in table.names]:
            raise CasanovaError(
                f"The random term {self.name!r} needs the column {absent[0]!r}. Add it, or use "
                "random=False to predict for an average unit."
            )
        codes = []
        for (name, column), levels in zip(
            table.select(self.columns).items(), self.levels, strict=True
        ):
            numbers = {level: i for i, level in enumerate(levels)}
            cells, found = distinct(column, name)
            known = np.array([*(numbers.get(level, -1) for level in found.tolist()), -1])
            spelled = set(map(str, levels))
            if alike := [v for v in found[known[:-1] < 0].tolist() if str(v) in spelled]:
                warn(
                    f"In {name!r}, {listing(alike)} would be known but for the type, and so count "
                    f"as new units. Give the column the type that it had, as in {levels[0]!r}."
                )
            codes.append(np.where(missing_cells(column), -1, known[cells]))
        seen = pd.MultiIndex.from_arrays(self.codes)
        return seen.get_indexer(pd.MultiIndex.from_arrays(codes))


def spell(fixed: str, terms: Sequence[RandomTerm]) -> str:
    """Write the formula that adds random terms to a fixed part."""
    return " + ".join([fixed, *(term.spelling for term in terms)])


def _code(column: pd.Series, name: str) -> tuple[tuple[object, ...], Ints]:
    """Return the levels in use, in order, and each row's number among them."""
    codes, found = distinct(column, name)
    used = np.flatnonzero(np.bincount(codes, minlength=len(found)))
    levels = [native(level) for level in found[used].tolist()]
    categories = isinstance(column.dtype, pd.CategoricalDtype)
    order = list(range(len(levels))) if categories else sort_levels(levels)
    renumber = np.zeros(len(found), np.int64)
    renumber[used[order]] = np.arange(len(used))
    return tuple(levels[i] for i in order), renumber[codes]


def _term(
    variables: Sequence[Variable], coded: Mapping[str, tuple[tuple[object, ...], Ints]]
) -> tuple[RandomTerm, Ints]:
    names = tuple(str(variable.column) for variable in variables)
    levels, codes = zip(*(coded[name] for name in names), strict=True)
    unit, member = number_cells(codes, list(map(len, levels)), len(codes[0]))
    spelling = f"(1 | {':'.join(variable.spelling for variable in variables)})"
    term = RandomTerm(":".join(names), spelling, names, levels, tuple(c[member] for c in codes))
    return term, unit


def code_random(
    formula: Formula, columns: Mapping[str, pd.Series], nobs: int
) -> tuple[tuple[RandomTerm, ...], tuple[Ints, ...], list[str]]:
    """Return the random terms, each row's unit in each of them, and notes on the labels."""
    if not formula.random:
        return (), (), []
    coded = {name: _code(columns[name], name) for name in formula.random_columns}
    terms, units = zip(*(_term(variables, coded) for variables in formula.random), strict=True)
    if formula.strata:
        # R's finest stratum is often the rows themselves, which is the residual here.
        kept = [term for term in terms if term.size < nobs]
        whole = len(kept) == len(terms) and formula.strata
        raise CasanovaError(
            "Error() is how R's aov names strata. Here they are random terms: write "
            f"{whole or spell(formula.fixed, kept)!r}."
        )
    for term in terms:
        _check(term, spell(formula.fixed, [t for t in terms if t is not term]), nobs)
    fixed = {variable.column for variable in formula.predictors}
    notes = [
        note
        for name, (levels, _) in coded.items()
        if name not in fixed and any(isinstance(level, str) for level in levels)
        for note in check_lookalikes(levels, name)
    ]
    return terms, units, notes


def _check(term: RandomTerm, without: str, nobs: int) -> None:
    if term.name == RESIDUAL:
        raise CasanovaError(f"A random term cannot be called {RESIDUAL!r}. Rename the column.")
    if term.size == 1:
        raise CasanovaError(
            f"The random term {term.name!r} has only one level in the rows used, so it has no "
            f"variance to estimate. Remove it: {without!r}."
        )
    if term.size == nobs:
        raise CasanovaError(
            f"The random term {term.name!r} has one row for each of its {nobs:,} levels, so the "
            f"data cannot separate it from the residual, which already stands for it. Write "
            f"{without!r}."
        )

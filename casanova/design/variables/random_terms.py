"""Random terms: their units, each unit's effects, and how rows of new data are matched to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.data.columns import (
    distinct,
    missing_cells,
    native,
    sort_levels,
)
from casanova.design.data.frames import DataSource
from casanova.design.data.values import Columns
from casanova.design.formula.parse import Formula, WrittenEffects
from casanova.design.variables.slopes import (
    INTERCEPT,
    CorrelatedEffects,
    check_varies_within,
    code_effects,
    find_redundant,
)
from casanova.exceptions import CasanovaError, listing, warn
from casanova.linear.glm.families import Family
from casanova.linear.sample import Sample, number_cells

RESIDUAL = "Residual"


@dataclass(frozen=True)
class RandomTerm:
    """The random effects of one grouping. Each combination of levels of `columns` is a unit.

    The term reads its columns separately from the fixed factors, so its units and slopes do not
    change when the levels of a fixed factor are merged.

    Attributes
    ----------
    name, spelling : str
        What tables call the term (``block:variety``), and how a formula writes it.
    levels : tuple of tuples
        Each column's levels.
    codes : tuple of (units,) arrays
        Each unit's level in each column.
    effects : tuple of str
        The names of each unit's effects: its intercept and slopes. See ``rows.slopes``.
    correlated : tuple of int
        The effects fall into runs of these lengths, and are correlated only within a run.
    runs : tuple of CorrelatedEffects
        How to evaluate each run on new data. It is empty if there is only an intercept.
    """

    name: str
    spelling: str
    columns: tuple[str, ...]
    levels: tuple[tuple[object, ...], ...]
    codes: tuple[Ints, ...]
    effects: tuple[str, ...] = (INTERCEPT,)
    correlated: tuple[int, ...] = (1,)
    runs: tuple[CorrelatedEffects, ...] = ()

    @property
    def size(self) -> int:
        """The number of units."""
        return len(self.codes[0])

    @property
    def index(self) -> pd.Index:
        """The units' labels."""
        index = pd.MultiIndex(list(map(list, self.levels)), self.codes, names=self.columns)
        return index if index.nlevels > 1 else index.get_level_values(0)

    @property
    def slope_columns(self) -> list[str]:
        """The columns that the slopes are computed from."""
        variables = (v.expression.variable for run in self.runs for v in run.variables)
        return list(dict.fromkeys(name for v in variables for _, name in v.columns))

    def label(self, unit: int) -> object:
        """Return a unit's level, or a tuple of levels if the term has several columns."""
        found = tuple(
            levels[code[unit]] for levels, code in zip(self.levels, self.codes, strict=True)
        )
        return found if len(found) > 1 else found[0]

    def slopes_at(self, table: DataSource) -> Floats | None:
        """Return the (effects, rows) values that the effects multiply in new data.

        A row that lacks a value is NaN. A term with only an intercept gives None.
        """
        if not self.runs:
            return None
        for variable in (variable for run in self.runs for variable in run.variables):
            variable.expression.require_repeatable()
        columns = self._select(table, self.slope_columns)
        complete = ~np.any([missing_cells(column) for column in columns.values()], axis=0)
        values = np.full((len(self.effects), len(complete)), np.nan)
        if n_rows := int(complete.sum()):
            columns = {name: column[complete] for name, column in columns.items()}
            values[:, complete] = np.vstack([run.values(columns, n_rows) for run in self.runs])
        return values

    def encode(self, table: DataSource) -> Ints:
        """Return the unit of each row of new data; -1 if it is missing or was not in the fit."""
        codes = []
        for (name, column), levels in zip(
            self._select(table, self.columns).items(), self.levels, strict=True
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

    def _select(self, table: DataSource, names: Sequence[str]) -> dict[str, pd.Series]:
        """Return columns of new data, or refuse data that lack one that the random term needs."""
        if absent := [name for name in names if name not in table.names]:
            raise CasanovaError(
                f"The random term {self.name!r} needs the column {absent[0]!r}. Add it, or use "
                "random=False to predict for an average unit."
            )
        return table.select(names)


def spell(fixed: str, terms: Sequence[RandomTerm]) -> str:
    """Write the formula that adds random terms to a fixed part."""
    return " + ".join([fixed, *(term.spelling for term in terms)])


def code_column(column: pd.Series, name: str) -> tuple[tuple[object, ...], Ints]:
    """Return a column's levels in use, in order, and each row's number among them."""
    codes, found = distinct(column, name)
    used = np.flatnonzero(np.bincount(codes, minlength=len(found)))
    levels = [native(level) for level in found[used].tolist()]
    categories = isinstance(column.dtype, pd.CategoricalDtype)
    order = list(range(len(levels))) if categories else sort_levels(levels)
    renumber = np.zeros(len(found), np.int64)
    renumber[used[order]] = np.arange(len(used))
    return tuple(levels[i] for i in order), renumber[codes]


def group_rows(names: Sequence[str], columns: Columns, spelling: str) -> tuple[RandomTerm, Ints]:
    """Group the rows by some columns. Return the groups' labels, and each row's group."""
    levels, codes = zip(*(code_column(columns[name], name) for name in names), strict=True)
    group, one_row = number_cells(codes, list(map(len, levels)), len(codes[0]))
    term = RandomTerm(
        name=":".join(names),
        spelling=spelling,
        columns=tuple(names),
        levels=levels,
        codes=tuple(code[one_row] for code in codes),
    )
    return term, group


def code_random(
    formula: Formula, columns: Columns, table: DataSource, rows: Sample, family: Family
) -> tuple[tuple[RandomTerm, ...], Sample, list[str]]:
    """Return the random terms, the rows with their units and slopes, and any notes."""
    terms, units, slopes, notes = [], [], [], []
    for variables, written in zip(formula.random, formula.random_effects, strict=True):
        grouping = ":".join(variable.spelling for variable in variables)
        term, unit = group_rows([str(v.column) for v in variables], columns, f"(1 | {grouping})")
        values = None
        if any(effects.terms for effects in written):
            term, values, remarks = _with_slopes(term, grouping, unit, written, columns, table)
            notes += remarks
        terms.append(term)
        units.append(unit)
        slopes.append(values)
    if formula.strata:
        # R's finest stratum is often the rows themselves, which is the residual here.
        kept = [term for term in terms if term.size < rows.nobs]
        whole = len(kept) == len(terms) and formula.strata
        raise CasanovaError(
            "Error() is how R's aov names strata. Here they are random terms: write "
            f"{whole or spell(formula.fixed, kept)!r}."
        )
    for term in terms:
        _check_size(term, spell(formula.fixed, [t for t in terms if t is not term]), rows, family)
    any_slopes = any(values is not None for values in slopes)
    rows = replace(rows, random=tuple(units), slopes=tuple(slopes) if any_slopes else ())
    return tuple(terms), rows, notes


def _with_slopes(
    term: RandomTerm,
    grouping: str,
    unit: Ints,
    written: Sequence[WrittenEffects],
    columns: Columns,
    table: DataSource,
) -> tuple[RandomTerm, Floats, list[str]]:
    """Give a term the effects written for it. Also return their values, and any notes."""
    runs = [code_effects(effects, columns, table) for effects in written]
    for run in runs:
        check_varies_within(run, columns, unit, term.name)
    values = [run.values(columns, len(unit)) for run in runs]
    bars = [f"({run.spelling} | {grouping})" for run in runs]
    held_by, independent = find_redundant(values)
    kept = [i for i in range(len(runs)) if i not in held_by]
    spelling = " + ".join(bars[i] for i in kept)
    if not independent:
        raise CasanovaError(
            f"In {spelling}, some random effects are combinations of the others, so their "
            "variances cannot be told apart. Give each effect once, and only one intercept, as in "
            f"(1 + x | {grouping}) + (0 + z | {grouping}). For factors, use a single bar, or "
            f"random interactions such as (1 | {grouping}) + (1 | {grouping}:a)."
        )
    notes = [
        f"{bars[i]} is left out, because {bars[holder]} already includes it. The fit is the same."
        for i, holder in sorted(held_by.items())
    ]
    term = replace(
        term,
        spelling=spelling,
        effects=tuple(name for i in kept for name in runs[i].names),
        correlated=tuple(len(values[i]) for i in kept),
        runs=tuple(runs[i] for i in kept),
    )
    return term, np.vstack([values[i] for i in kept]), notes


def _check_size(term: RandomTerm, without: str, rows: Sample, family: Family) -> None:
    """Refuse a term with too few or too many levels. `without` is the formula without it."""
    if term.name == RESIDUAL:
        raise CasanovaError(f"A random term cannot be called {RESIDUAL!r}. Rename the column.")
    if term.size == 1:
        raise CasanovaError(
            f"The random term {term.name!r} has only one level in the rows used, so it has no "
            f"variance to estimate. Remove it: {without!r}."
        )
    # Poisson and binomial counts have no free residual variance, so the term can supply one.
    binary = family.binomial and (rows.trials is None or rows.trials.max() <= 1)
    per_unit, nobs = max(term.correlated), rows.nobs
    if term.size * per_unit < nobs + (family.needs_no_error and not binary):
        return
    if term.runs:
        raise CasanovaError(
            f"{term.spelling} has {term.size * per_unit:,} random effects ({per_unit} for each of "
            f"{term.size:,} levels) and the data have {nobs:,} rows, so the effects cannot be "
            "separated from the residual. Use fewer slopes, or a random intercept alone."
        )
    reason = (
        "a single success or failure says nothing of its variance"
        if binary
        else "the data cannot separate it from the residual, which already stands for it"
    )
    raise CasanovaError(
        f"The random term {term.name!r} has one row for each of its {nobs:,} levels, so {reason}. "
        f"Write {without!r}."
    )

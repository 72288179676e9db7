"""The means that a call asks for, arranged in families whose comparisons are adjusted apart."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design import limits
from casanova.design.design import Design
from casanova.design.estimands import reference
from casanova.design.estimands.labels import Cells, level_index
from casanova.exceptions import CasanovaError, unknown, warn
from casanova.inference.comparisons import Pairs
from casanova.inference.functions import interaction_notes, marginal_means
from casanova.inference.groups import count_replicates
from casanova.inference.scale import Scale, net_of_offsets
from casanova.inference.slopes import Slope
from casanova.linear.estimates import Estimates
from casanova.linear.grid import Factors
from casanova.models.fitted import Fitted


def _find(design: Design, term: Any, at: Any) -> tuple[Factors, list[str]]:
    """Split a term into its factors, and the columns whose values `at` gives."""
    parts, columns = list(term) if isinstance(term, list | tuple) and term else [term], []
    factor_names = {factor.name for factor in design.factors}
    for name in at if isinstance(at, Mapping) else ():
        for i, part in enumerate(parts):
            # Only a known name is looked for, since a column may itself hold a colon.
            if name not in factor_names and f":{name}:" in f":{part}:":
                parts[i] = f":{part}:".replace(f":{name}:", ":", 1)[1:-1]
                columns.append(name)
                break
    parts = [part for part in parts if part != ""] if columns else parts
    try:
        return design.find_factors(parts) if parts else (), columns
    except CasanovaError as error:
        if not isinstance(term, str) or term not in design.observed.ranges or columns:
            raise
        hint = f"For means along it, give its values, as in at={{{term!r}: [1, 2]}}."
        raise CasanovaError(f"{error} {hint}") from None


class MeansLayout:
    """The means or slopes of a term, in one family for each level of `by` and each point of `at`.

    There is a row for each cell at each point, with the cells varying fastest.

    Attributes
    ----------
    own, by : tuple
        The factors that name a mean within its family, and those that name the family.
    listed : list of str
        The columns for which `at` gave a list of values.
    along : list of str
        Those of the `listed` columns that are part of the term, so that their values are compared
        within a family. The other listed columns name the family.
    slope : str or None
        The covariate whose slopes stand in `means`, if there is one.
    where : str
        Such as " at x = 0", for the columns that `at` gave one value.
    slices : list of arrays
        The rows of each family.
    """

    def __init__(
        self, fit: Fitted, term: Any, by: Any = None, at: Any = None, slope: Any = None
    ) -> None:
        self.fit = fit
        design = fit.design
        own, along = _find(design, term, at)
        self.by, by_columns = ((), []) if by is None else _find(design, by, at)
        if set(own) & set(self.by) or set(along) & set(by_columns):
            raise CasanovaError(f"by={by!r} is part of {term!r}. Name another factor.")
        values = reference.check_at(design, at, (*self.by, *own))
        size = design.grid.n_cells(design.grid.closed((*self.by, *own)))
        size *= math.prod(map(len, values.values()))
        limits.check_size("means", size, limits.MAX_LEVELS, str(term), "Ask for fewer factors.")
        self.cells = Cells.of(design, (*self.by, *own))
        self.own, self.along = tuple(f for f in self.cells.shown if f not in self.by), along
        self.name = ":".join([*along, *(design.factors[f].name for f in self.own)])
        self.listed = [n for n in values if n in along + by_columns or reference.is_list(at[n])]
        self.points = [
            dict(zip(values, p, strict=True)) for p in itertools.product(*values.values())
        ]
        self._slope = None if slope is None else Slope.of(design, slope)
        self.slope = None if self._slope is None else self._slope.name
        estimate = marginal_means if self._slope is None else self._slope.estimate
        parts = [estimate(fit, self.cells, point) for point in self.points]
        self.means = Estimates.stack(parts) if len(parts) > 1 else parts[0]

        self.point, self.cell = np.divmod(np.arange(size), len(self.cells))
        outer = [tuple(p[name] for name in self.listed if name not in along) for p in self.points]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(outer))}
        outer_point = np.array([numbers[key] for key in outer])[self.point]
        keys = design.grid.keys(self.by, self.codes(self.by), size)
        self.family = np.unique(outer_point * (keys.max() + 1) + keys, return_inverse=True)[1]
        self.slices = [np.flatnonzero(self.family == k) for k in range(self.family.max() + 1)]
        held = [f"{n} = {reference.spell(v[0])}" for n, v in values.items() if n not in self.listed]
        self.where = f" at {', '.join(held)}" if held else ""
        self.notes = self._notes()

    def _notes(self) -> list[str]:
        """Say what the estimates average over, and where they hold the covariates."""
        design, slope, point = self.fit.design, self._slope, self.points[0]
        notes = list(design.response_notes)
        if slope is None:
            notes += interaction_notes(design, self.cells.given)
            if design.offsets:
                notes.append(f"The means are{net_of_offsets(design)}.")
        else:
            notes.append(f"These are slopes: the change in the mean per unit of {slope.name}.")
            others = {f for term in slope.terms for f in design.term_factors(term)}
            names = [design.factors[f].name for f in sorted(others - set(self.cells.given))]
            notes += [f"The slopes average over {', '.join(names)}."] * bool(names)
            if slope.is_constant:  # Where the covariate is held does not matter.
                point = {slope.column: design.observed.means[slope.column], **point}
        if self.where:
            notes.append(f"The {'means' if slope is None else 'slopes'} are taken{self.where}.")
        return notes + reference.held_notes(design, self.cells, point)

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def quantity(self) -> str:
        """What the estimates are, for a title."""
        return "marginal means" if self.slope is None else f"slopes of {self.slope}"

    @property
    def heights(self) -> Floats:
        """Values that sort the rows from the lowest response, or the lowest slope, upwards."""
        return self.scale().heights(self.means)

    def scale(self, scale: str = "link") -> Scale:
        """Return the scale that the option `scale` names, for these estimates."""
        found = Scale.of(self.fit, scale)
        if self.slope is None:
            return found
        if found.back:
            raise CasanovaError(
                "Slopes are on the scale of the analysis, where they do not change with the mean. "
                'Leave out scale="response", or compare means at two values with at=.'
            )
        return Scale(
            quantity=found.quantity, qualifier=found.qualifier, mean="slope", note=found.note
        )

    def codes(self, factors: Factors) -> Ints:
        """Return the level numbers of some factors, as a (factors, rows) array."""
        return self.cells.codes[[self.cells.shown.index(f) for f in factors]][:, self.cell]

    @property
    def within(self) -> str:
        """The names of what sets the families apart; empty if there is only one family."""
        columns = [name for name in self.listed if name not in self.along]
        return ":".join([*columns, *(self.fit.design.factors[f].name for f in self.by)])

    def levels(self, factors: Factors) -> pd.Index:
        """Return each row's level of some factors, or its tuple of levels."""
        name = ":".join(self.fit.design.factors[f].name for f in factors)
        return level_index(self.cells.levels(factors), name)[self.cell]

    @cached_property
    def own_levels(self) -> pd.Index:
        """What names each row within its family: a level, a covariate's value, or a tuple."""
        if not self.along:
            return self.levels(self.own)
        parts = [*map(self._values_of, self.along), *(self.levels((f,)) for f in self.own)]
        if len(parts) == 1:
            return parts[0]
        return level_index(list(zip(*parts, strict=True)), self.name)

    def family_levels(self) -> list[pd.Index]:
        """Return each row's value of each column and factor that sets the families apart."""
        columns = [self._values_of(name) for name in self.listed if name not in self.along]
        return [*columns, *(self.levels((f,)) for f in self.by)]

    def labels(self, factors: Factors, held: bool = False) -> list[str]:
        """Print each row's levels of some factors, after its listed covariates if `held`."""
        return self._labels(self.listed if held else [], factors)

    def family_labels(self) -> list[str]:
        """Print what names each row's family."""
        return self._labels([name for name in self.listed if name not in self.along], self.by)

    def _labels(self, columns: list[str], factors: Factors) -> list[str]:
        parts = [
            [f"{name} = {reference.spell(self.points[p][name])}" for p in self.point]
            for name in columns
        ]
        for f, codes in zip(factors, self.codes(factors), strict=True):
            parts.append([self.fit.design.factors[f].labels[i] for i in codes])
        return [":".join(row) for row in zip(*parts, strict=True)] or [""] * len(self)

    def _values_of(self, column: str) -> pd.Index:
        return level_index([point[column] for point in self.points], column)[self.point]

    def held(self) -> list[pd.Index]:
        """Return each row's value of each listed covariate."""
        return [self._values_of(name) for name in self.listed]

    def index(self) -> pd.Index:
        """Return the rows as an index, with any listed covariates outermost."""
        return self._index.copy()

    @cached_property
    def _index(self) -> pd.Index:
        if not self.listed:
            return self.cells.index()
        parts = [*self.held(), *(self.levels((f,)) for f in self.cells.shown)]
        return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)

    def finder(self, members: Ints) -> Callable[[Any], int]:
        """Return a function that finds a level, as the user names it, among one family's rows."""
        positions = {level: i for i, level in enumerate(self.own_levels[members].tolist())}

        def position(level: Any) -> int:
            if len(self.own) == 1 and not self.along:
                factor = self.fit.design.factors[self.own[0]]
                level = factor.levels[factor.number(level)]
            try:
                return positions[level]
            except (KeyError, TypeError):
                several = len(self.own) + len(self.along) > 1
                kind = "cell" if several else f"level of {self.name!r} called"
                raise unknown(kind, level, positions) from None

        return position

    @cached_property
    def _all_pairs(self) -> Pairs:
        """The pairs of all the rows, which a table needs for both its letters and its SED."""
        return Pairs.of(self.fit, self.means, of_slopes=self.slope is not None)

    def pairs(self, members: Ints, method: str, control: Any = None) -> Pairs:
        """Return the comparisons within one family."""
        slope, design = self._slope, self.fit.design
        if slope and self.own and not any(self.own[-1] in t.variables for t in slope.terms):
            name = design.factors[self.own[-1]].name
            warn(
                f"The model gives every level of {name} the same slope, so their slopes cannot "
                f"differ. Add the interaction {name}:{slope.name} to the formula."
            )
        if method == "dunnett":
            control, means = self.finder(members)(control), self.means.take(members)
            return Pairs.of(self.fit, means, control, of_slopes=slope is not None)
        if len(members) == len(self):
            pairs = self._all_pairs
        else:
            pairs = Pairs.of(self.fit, self.means.take(members), of_slopes=slope is not None)
        if method == "groups":
            held = dict(zip(self.by, self.codes(self.by)[:, members[0]], strict=True))
            return replace(pairs, replicates=count_replicates(self.fit, self.own, held))
        return pairs.unpooled() if method == "games-howell" else pairs

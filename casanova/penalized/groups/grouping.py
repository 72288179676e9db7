"""A partition in the user's terms: lists of levels, recoded data, and the collapsed design."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.data.frames import DataSource
from casanova.design.design import Design, Term
from casanova.design.estimands.labels import Cells
from casanova.exceptions import CasanovaError
from casanova.groupings.partition import Partition, is_dropped
from casanova.linear.grid import Block
from casanova.penalized.penalty.effects import EffectSpace


def main_effect_table(space: EffectSpace, f: int) -> Block:
    """Return the table of a factor's main effects or, if it has none, of its slopes."""
    given = space.graphs[f].given
    return min(
        (effect_table for effect_table in space.effect_tables if effect_table.factors == given),
        key=lambda effect_table: effect_table.product,
    )


class Grouping:
    """The groups of factor `f`, numbered in ascending order of effect.

    Attributes
    ----------
    cells : Cells
        The levels, in the order of `effect` and `group`.
    effect, group : arrays
        The fitted effect of each level, and the number of its group.
    members : list of arrays
        The levels in each group.
    merged, dropped : bool
        Whether any levels share a group, and whether the factor has left the model.
    """

    def __init__(self, space: EffectSpace, f: int, partition: Partition, coef: Floats) -> None:
        self.design, self.f = space.design, f
        self.factor = self.design.factors[f]
        self.cells = Cells.of(self.design, (f,))
        self.effect = coef[space.where[main_effect_table(space, f)]][self.cells.order]
        _, first, group = np.unique(
            partition[f][self.cells.order], return_index=True, return_inverse=True
        )
        self.group = np.argsort(np.lexsort([first, self.effect[first]]))[group]
        self.members = [np.flatnonzero(self.group == g) for g in range(len(first))]
        self.merged = len(first) < len(group)
        self.dropped = is_dropped(space, partition, f)

    def lists(self) -> list[list[Any]]:
        """Return the levels of each group."""
        levels = self.cells.levels()
        return [[levels[i] for i in members] for members in self.members]

    def names(self) -> list[str]:
        """Name each group after its levels."""
        labels, names = self.cells.labels(), list[str]()
        levels = self.cells.levels()
        known = set(levels)
        taken = known | set(labels)
        for members in self.members:
            name = " + ".join(labels[i] for i in members[: 6 if len(members) <= 6 else 3])
            if len(members) > 6:
                name += f" + {len(members) - 3} more"
            # A name must not be another level: the number 1 is labelled like the text "1".
            clashes = taken if len(members) > 1 else known
            while name in clashes and (len(members) > 1 or name != levels[members[0]]):
                name = f"({name})"
            names.append(name)
            taken.add(name)
        return names

    def of(self, codes: list[Ints]) -> Ints:
        """Return the group of each row, given the rows' levels of the factors ``cells.given``."""
        place = self.design.grid.locate(self.cells.given, codes)
        if (place < 0).any():
            row = int(np.argmin(place))
            cell = tuple(
                self.design.factors[g].levels[code[row]]
                for g, code in zip(self.cells.given, codes, strict=True)
            )
            raise CasanovaError(
                f"The fit did not see the nested level {cell!r}. Drop or recode those rows."
            )
        return self.group[np.argsort(self.cells.order)[place]]


def recode(groupings: list[Grouping], data: Any) -> Any:
    """Return a copy of `data` in which each factor with merged levels holds its groups."""
    table, columns = DataSource(data), {}
    table.require_rows("transform")
    for grouping in groupings:
        codes, _, complete = grouping.design.encode(table, grouping.cells.given)
        group = np.full(len(complete), -1)
        group[complete] = grouping.of(codes)
        if grouping.merged:
            columns[grouping.factor.name] = pd.Categorical.from_codes(group, grouping.names())
    return table.assign(columns)


def collapse(design: Design, groupings: list[Grouping], vanished: Collection[Term] = ()) -> Design:
    """Return the design with groups for levels, less dropped factors and `vanished` terms."""
    factors, codes = list(design.factors), list(design.rows.codes)
    for grouping in groupings:
        if grouping.merged:
            f, cells = grouping.f, grouping.cells
            codes[f] = grouping.of([design.rows.codes[g] for g in cells.given])
            aliases = dict(zip(cells.levels(), grouping.group.tolist(), strict=True))
            expression = grouping.factor.expression.without_options()
            factors[f] = replace(
                grouping.factor,
                expression=expression,
                levels=tuple(grouping.names()),
                coding=None,
                aliases=aliases,
            )
    dropped = {grouping.f for grouping in groupings if grouping.dropped}
    kept = [term for term in design.terms if term not in vanished]
    terms = [
        term for term in design.terms if term in kept or any(other.contains(term) for other in kept)
    ]
    merged = replace(design, factors=tuple(factors), rows=replace(design.rows, codes=tuple(codes)))
    return merged.with_terms([[v for v in term.variables if v not in dropped] for term in terms])

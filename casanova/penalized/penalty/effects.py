"""Lay a model's effects out as one vector, and say which effects belong to which level.

A model is a sum of *effect tables*. Each one holds a main effect, an interaction, or a
slope for each cell of some factors. The tables that the penalty acts on come first in the vector.
The others, such as the constant and any blocks, are called *free*.

For ``y ~ a * b``, with two levels of each factor, the vector is::

    a1 a2 | b1 b2 | a1b1 a1b2 a2b1 a2b2 | constant
    <----------- penalized ------------> <- free ->

The *profile* of the level a1 is every effect that involves it: a1, a1b1 and a1b2. Two levels merge
when their profiles are equal. *Ties* give each penalized effect a label, and effects with the same
label are equal. One more entry at the end stands for the number zero, so an effect that has its
label is zero.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design.design import Design
from casanova.groupings.graph import LevelGraph
from casanova.groupings.partition import Partition
from casanova.linear.grid import Block, Factors
from casanova.linear.sample import Sample
from casanova.penalized.penalty.options import PenaltyOptions

# Up to this many effects, matrices of effects by effects are cheap.
SMALL = 500


def is_interaction(effect_table: Block) -> bool:
    """Tell whether a table involves two or more variables, as a:b and a:x do."""
    return len(effect_table.factors) + bool(effect_table.product) > 1


def _padded(owner: Ints, values: Ints, rows: int, fill: int) -> Ints:
    """Arrange `values` in one row for each `owner`, and pad the short rows with `fill`."""
    counts = np.bincount(owner, minlength=rows)
    table = np.full((rows, counts.max()), fill)
    table[np.arange(table.shape[1]) < counts[:, None]] = values[np.argsort(owner, kind="stable")]
    return table


class EffectSpace:
    """The vector of a design's effects, under the options of a penalty.

    Attributes
    ----------
    factors : list of int
        The factors that the user did not keep whole.
    merging : list of int
        The factors whose levels may merge. The interaction-only penalty has none.
    penalized, free, tables : list of Block
        The tables that the penalty acts on, the other tables, and both lists joined.
    sizes : list of int
        The number of effects in each table.
    where : dict
        The slice of the vector that each table takes.
    size : int
        The number of penalized effects. As an index among them, it stands for the number zero.
    additive : bool
        Whether only main effects are penalized.
    blocks : array or None
        If so, the position at which each factor's effects start, and then `size`.
    """

    def __init__(self, design: Design, options: PenaltyOptions) -> None:
        self.design, self.options, self.grid = design, options, design.grid
        self.factors = [f for f in range(len(design.factors)) if f not in options.unpenalized]
        self.penalized = [
            effect_table
            for effect_table in design.effect_tables
            if self._is_penalized(effect_table)
        ]
        self.free = [
            effect_table
            for effect_table in design.effect_tables
            if not self._is_penalized(effect_table)
        ]
        self.effect_tables = self.penalized + self.free
        self.sizes = [
            self.grid.n_cells(effect_table.factors) for effect_table in self.effect_tables
        ]
        starts = np.cumsum([0, *self.sizes]).tolist()
        self.where = {
            effect_table: slice(*starts[i : i + 2])
            for i, effect_table in enumerate(self.effect_tables)
        }
        self.size = starts[len(self.penalized)]
        self.merging = [] if options.penalty == "interaction" else self.factors
        self.additive = all(len(p.factors) == 1 and not p.product for p in self.penalized)
        self.blocks = np.array(starts[: len(self.penalized) + 1]) if self.additive else None
        self._profiles: dict[int, tuple[Ints, Ints]] = {}

    def _is_penalized(self, effect_table: Block) -> bool:
        if not effect_table.factors:
            return bool(effect_table.product) and self.options.penalize_covariates
        if self.options.penalty == "interaction" and not is_interaction(effect_table):
            return False
        return any(f in self.factors for f in effect_table.factors)

    @cached_property
    def graphs(self) -> list[LevelGraph]:
        """The levels of every factor, and which of them may merge."""
        ordinal, adjacency = self.options.ordinal, self.options.adjacency
        factors = range(len(self.design.factors))
        return [LevelGraph.of(self.grid, f, f in ordinal, adjacency.get(f)) for f in factors]

    @property
    def unrestricted(self) -> bool:
        """Whether no factor is limited to merging neighbours, by ordinal= or adjacency=."""
        return all(graph.complete for graph in self.graphs)

    @cached_property
    def level_of_cell(self) -> dict[tuple[Factors, int], Ints]:
        """Map a table's factors, and one factor among them, to its level in each cell."""
        return {
            (effect_table.factors, f): self.grid.project(effect_table.factors, self.graphs[f].given)
            for effect_table in self.effect_tables
            for f in effect_table.factors
        }

    def df(self, effect_table: Block) -> int:
        """Return the degrees of freedom that a table has if none of its cells is empty."""
        grid, free = self.grid, self.grid.free(effect_table.factors)
        if not grid.nested:
            return math.prod(grid.sizes[f] - 1 for f in free)
        return sum(
            (-1) ** size * grid.n_cells(tuple(f for f in effect_table.factors if f not in left_out))
            for size in range(len(free) + 1)
            for left_out in itertools.combinations(free, size)
        )

    @cached_property
    def dimension(self) -> int:
        """The rank of the full model, if no cell is empty and nothing is confounded."""
        return sum(map(self.df, self.effect_tables))

    @property
    def small(self) -> bool:
        """Whether there are so few effects that a matrix of effects by effects is cheap."""
        return sum(self.sizes) <= SMALL

    @cached_property
    def singletons(self) -> Partition:
        """The partition in which every level is a group by itself."""
        return tuple(np.arange(len(graph)) for graph in self.graphs)

    @cached_property
    def standard(self) -> tuple[Floats, Floats]:
        """The centre and the scale of each covariate column.

        The penalty acts on standardised covariates, so that their units do not change the fit. A
        column is centred only if the model has the lower terms that absorb the shift.
        """
        rows = self.design.rows
        centre, scale = np.zeros(len(rows.numerics)), np.ones(len(rows.numerics))
        for j, values in enumerate(rows.numerics):
            lower = [self._without(p, j) for p in self.effect_tables if j in p.product]
            if all(effect_table in self.where for effect_table in lower):
                centre[j] = values[0] + np.average(values - values[0], weights=rows.weight)
            scale[j] = np.sqrt(np.average((values - centre[j]) ** 2, weights=rows.weight)) or 1.0
        return centre, scale

    @staticmethod
    def _without(effect_table: Block, column: int) -> Block:
        """Return the table that has the same factors, but lacks one covariate column."""
        return Block(effect_table.factors, tuple(j for j in effect_table.product if j != column))

    def columns(
        self, codes: Sequence[Ints], numerics: Floats
    ) -> tuple[list[Ints], list[Floats | None], list[int]]:
        """Return the model matrix of some rows, in a compact form.

        For each table there is the cell that every row is in, the standardised covariate by which
        that cell's effect is multiplied (or None), and the number of cells.
        """
        centre, scale = self.standard
        z = (numerics - centre[:, None]) / scale[:, None]
        cells = [
            self.grid.locate(p.factors, [codes[f] for f in p.factors], z.shape[1])
            for p in self.effect_tables
        ]
        values = [
            z[list(p.product)].prod(axis=0) if p.product else None for p in self.effect_tables
        ]
        return cells, values, self.sizes

    def level_weights(self, sample: Sample, f: int) -> Floats:
        """Return the total weight of each level of factor `f`; without weights, its rows."""
        given = self.graphs[f].given
        level = self.grid.locate(given, [sample.codes[g] for g in given])
        return np.asarray(np.bincount(level, sample.weight, len(self.graphs[f])), float)

    def _collapse(self, effect_table: Block, partition: Partition) -> tuple[Ints, Bools]:
        """Number the cells of a table so that cells which `partition` merges share a number.

        Also mark the cells that lie in the first group of some factor. These are the reference
        cells, which a basis of full rank leaves out.
        """
        cell = np.zeros(self.grid.n_cells(effect_table.factors), np.int64)
        first = np.zeros(len(cell), bool)
        for f in effect_table.factors:
            groups, level = partition[f], self.level_of_cell[effect_table.factors, f]
            cell = cell * len(groups) + groups[level]
            if f in self.grid.free(effect_table.factors):
                leads = np.zeros(len(groups), bool)
                leads[groups[self.graphs[f].position == 0]] = True
                first |= leads[groups[level]]
        return cell, first

    def basis(self, partition: Partition, free: bool = False) -> Floats:
        """Return columns that span the penalized effects which `partition` allows.

        With `free`, return the columns that span the free effects instead.
        """
        parts = []
        for effect_table in self.free if free else self.penalized:
            cell, first = self._collapse(effect_table, partition)
            part = (cell[:, None] == np.unique(cell[~first])).astype(float)
            summed = free or self.options.coding == "effect"
            parts.append(self.grid.centre(effect_table.factors, part) if summed else part)
        basis = np.zeros((sum(len(p) for p in parts), sum(p.shape[1] for p in parts)))
        row = column = 0
        for part in parts:
            basis[row : row + len(part), column : column + part.shape[1]] = part
            row, column = row + len(part), column + part.shape[1]
        return basis

    def ties(self, partition: Partition) -> Ints:
        """Label the penalized effects, so that those which `partition` merges share a label."""
        ties = np.arange(self.size + 1)
        for effect_table in self.penalized:
            cell = np.unique(self._collapse(effect_table, partition)[0], return_inverse=True)[1]
            ties[self.where[effect_table]] = self.where[effect_table].start + cell
        return ties

    @cached_property
    def _pinned(self) -> Bools:
        """Mark the effects of reference levels, which reference coding fixes at zero."""
        return np.concatenate([self._collapse(p, self.singletons)[1] for p in self.penalized])

    @cached_property
    def constraints(self) -> Floats:
        """The matrix C such that the penalized effects satisfy ``C @ effects == 0``.

        Its rows say that effects sum to zero or, under reference coding, that reference levels have
        no effect.
        """
        if self.options.coding == "reference":
            return (np.flatnonzero(self._pinned)[:, None] == np.arange(self.size)).astype(float)
        parts = [np.zeros((0, self.size))]
        for effect_table in self.penalized:
            for f in self.grid.free(effect_table.factors):
                label = self.grid.siblings(effect_table.factors, f)
                parts.append(np.zeros((label.max() + 1, self.size)))
                parts[-1][label, self.where[effect_table].start + np.arange(len(label))] = 1.0
        return np.vstack(parts)

    @cached_property
    def table_of(self) -> Ints:
        """The number of the table that each effect, penalized or free, belongs to."""
        return np.repeat(np.arange(len(self.effect_tables)), self.sizes)

    @cached_property
    def interactions(self) -> Bools:
        """Whether each effect, penalized or free, is an interaction."""
        return np.array([is_interaction(effect_table) for effect_table in self.effect_tables])[
            self.table_of
        ]

    def profile(self, f: int, pinned: bool = True) -> tuple[Ints, Ints]:
        """Return the positions of the effects that decide whether levels of factor `f` merge.

        There are two tables, with a row for each level. The first holds the level's profile, and
        the second the effects of any factor nested within the level. Two levels merge when their
        profiles are equal and their nested effects are all zero.

        Short rows are padded with the index that stands for zero. With `pinned`, that index also
        replaces the effects that reference coding fixes at zero.
        """
        if f not in self._profiles:
            tables = []
            for own in (True, False):
                chosen = [
                    p
                    for p in self.penalized
                    if f in p.factors and (f in self.grid.free(p.factors)) == own
                ]
                owner = [np.zeros(0, int), *(self.level_of_cell[p.factors, f] for p in chosen)]
                index = [
                    np.zeros(0, int),
                    *(np.arange(self.where[p].start, self.where[p].stop) for p in chosen),
                ]
                rows = len(self.graphs[f])
                tables.append(
                    _padded(np.concatenate(owner), np.concatenate(index), rows, self.size)
                )
            self._profiles[f] = tables[0], tables[1]
        own_effects, below = self._profiles[f]
        if pinned and self.options.coding == "reference":
            slot = np.append(np.where(self._pinned, self.size, np.arange(self.size)), self.size)
            return slot[own_effects], slot[below]
        return own_effects, below

    def sum_to_zero(self, coef: Floats) -> Floats:
        """Re-express every table as effects that sum to zero. The fitted values do not change."""
        coef = coef.copy()
        for effect_table in sorted(
            self.effect_tables, key=lambda effect_table: -len(effect_table.factors)
        ):
            table = coef[self.where[effect_table]]
            for f in self.grid.free(effect_table.factors):
                mean = self.grid.average(effect_table.factors, f, table)
                table -= mean[self.grid.siblings(effect_table.factors, f)]
                lower = Block(
                    tuple(g for g in effect_table.factors if g != f), effect_table.product
                )
                coef[self.where[lower]] += mean
        return coef

    def in_raw_units(self, coef: Floats, centred: bool) -> Floats:
        """Convert the slopes of standardised covariates to the covariates' own units.

        With `centred`, the other effects remain those at the covariates' means. Otherwise they
        become those at zero.
        """
        coef = coef.copy()
        for j, (centre, scale) in enumerate(zip(*self.standard, strict=True)):
            for effect_table in self.effect_tables:
                if j in effect_table.product:
                    coef[self.where[effect_table]] /= scale
                    if centre and not centred:
                        coef[self.where[self._without(effect_table, j)]] -= (
                            centre * coef[self.where[effect_table]]
                        )
        return coef

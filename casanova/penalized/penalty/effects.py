"""Lay a model's effects out as one vector, and say which of them belong to which level.

The model splits into *pieces*: one table of effects for each set of factors, times each product
of covariates. Pieces that a penalty touches come first in the vector; the rest are *free*.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design.design import Design
from casanova.linear.grid import Block, Factors
from casanova.linear.sample import Sample
from casanova.penalized.penalty.graph import LevelGraph
from casanova.penalized.penalty.options import PenaltyOptions

# One array of group numbers per factor. With several points, the levels are the last axis.
Partition = tuple[Ints, ...]
SMALL = 500


def is_interaction(piece: Block) -> bool:
    """Tell whether a piece is more than a main effect or a plain slope."""
    return len(piece.factors) + bool(piece.product) > 1


def _padded(owner: Ints, values: Ints, rows: int, fill: int) -> Ints:
    """Gather `values` into one row per owner, in their order, filling short rows."""
    counts = np.bincount(owner, minlength=rows)
    table = np.full((rows, counts.max()), fill)
    table[np.arange(table.shape[1]) < counts[:, None]] = values[np.argsort(owner, kind="stable")]
    return table


class EffectSpace:
    """The effects of `design` under `options`. Index `size` stands for the number zero."""

    def __init__(self, design: Design, options: PenaltyOptions) -> None:
        self.design, self.options, self.grid = design, options, design.grid
        self.factors = [f for f in range(len(design.factors)) if f not in options.unpenalized]
        self.penalized = [piece for piece in design.effect_tables if self._is_penalized(piece)]
        self.free = [piece for piece in design.effect_tables if not self._is_penalized(piece)]
        self.pieces = self.penalized + self.free
        self.sizes = [self.grid.n_cells(piece.factors) for piece in self.pieces]
        starts = np.cumsum([0, *self.sizes]).tolist()
        self.where = {piece: slice(*starts[i : i + 2]) for i, piece in enumerate(self.pieces)}
        self.size = starts[len(self.penalized)]
        self.merging = [] if options.penalty == "interaction" else self.factors
        self.additive = all(len(p.factors) == 1 and not p.product for p in self.penalized)
        self.blocks = np.array(starts[: len(self.penalized) + 1]) if self.additive else None
        self._profiles: dict[int, tuple[Ints, Ints]] = {}

    def _is_penalized(self, piece: Block) -> bool:
        if not piece.factors:
            return bool(piece.product) and self.options.penalize_covariates
        if self.options.penalty == "interaction" and not is_interaction(piece):
            return False
        return any(f in self.factors for f in piece.factors)

    @cached_property
    def graphs(self) -> list[LevelGraph]:
        """The levels of every factor, and which of them may merge."""
        ordinal, adjacency = self.options.ordinal, self.options.adjacency
        factors = range(len(self.design.factors))
        return [LevelGraph.of(self.grid, f, f in ordinal, adjacency.get(f)) for f in factors]

    @property
    def unrestricted(self) -> bool:
        """Whether any two sibling levels may merge, in every factor."""
        return all(graph.complete for graph in self.graphs)

    @cached_property
    def level_of_cell(self) -> dict[tuple[Factors, int], Ints]:
        """For the cells of each piece's factors, the level of each of those factors."""
        return {
            (piece.factors, f): self.grid.project(piece.factors, self.graphs[f].given)
            for piece in self.pieces
            for f in piece.factors
        }

    def df(self, piece: Block) -> int:
        """Return the df of a piece, if none of its cells is empty."""
        grid, free = self.grid, self.grid.free(piece.factors)
        if not grid.nested:
            return math.prod(grid.sizes[f] - 1 for f in free)
        return sum(
            (-1) ** size * grid.n_cells(tuple(f for f in piece.factors if f not in left_out))
            for size in range(len(free) + 1)
            for left_out in itertools.combinations(free, size)
        )

    @cached_property
    def dimension(self) -> int:
        """The rank of the full model, if no cell is empty and nothing is confounded."""
        return sum(map(self.df, self.pieces))

    @property
    def small(self) -> bool:
        """Whether dense matrices over all effects cost little."""
        return sum(self.sizes) <= SMALL

    @cached_property
    def singletons(self) -> Partition:
        """The partition in which nothing is merged."""
        return tuple(np.arange(len(graph)) for graph in self.graphs)

    @cached_property
    def standard(self) -> tuple[Floats, Floats]:
        """Each covariate column's centre and scale, so that its units change nothing.

        A column is centred only where the model has the terms to absorb the shift.
        """
        units = self.design.rows
        centre, scale = np.zeros(len(units.numerics)), np.ones(len(units.numerics))
        for j, values in enumerate(units.numerics):
            lower = [self._without(p, j) for p in self.pieces if j in p.product]
            if all(piece in self.where for piece in lower):
                centre[j] = values[0] + np.average(values - values[0], weights=units.weight)
            scale[j] = np.sqrt(np.average((values - centre[j]) ** 2, weights=units.weight)) or 1.0
        return centre, scale

    @staticmethod
    def _without(piece: Block, column: int) -> Block:
        return Block(piece.factors, tuple(j for j in piece.product if j != column))

    def columns(
        self, codes: Sequence[Ints], numerics: Floats
    ) -> tuple[list[Ints], list[Floats | None], list[int]]:
        """Return each unit's cell and covariate value in every piece, and the pieces' sizes."""
        centre, scale = self.standard
        z = (numerics - centre[:, None]) / scale[:, None]
        cells = [
            self.grid.locate(p.factors, [codes[f] for f in p.factors], z.shape[1])
            for p in self.pieces
        ]
        values = [z[list(p.product)].prod(axis=0) if p.product else None for p in self.pieces]
        return cells, values, self.sizes

    def level_weights(self, sample: Sample, f: int) -> Floats:
        """Return the total weight of each level, which without weights is its number of rows."""
        given = self.graphs[f].given
        level = self.grid.locate(given, [sample.codes[g] for g in given])
        return np.asarray(np.bincount(level, sample.weight, len(self.graphs[f])), float)

    def _collapse(self, piece: Block, partition: Partition) -> tuple[Ints, Bools]:
        """Return each cell's number in the collapsed table, and whether it is in a first group."""
        cell = np.zeros(self.grid.n_cells(piece.factors), np.int64)
        first = np.zeros(len(cell), bool)
        for f in piece.factors:
            groups, level = partition[f], self.level_of_cell[piece.factors, f]
            cell = cell * len(groups) + groups[level]
            if f in self.grid.free(piece.factors):
                leads = np.zeros(len(groups), bool)
                leads[groups[self.graphs[f].position == 0]] = True
                first |= leads[groups[level]]
        return cell, first

    def basis(self, partition: Partition, free: bool = False) -> Floats:
        """Return columns that span the penalized (or the free) effects under a partition."""
        parts = []
        for piece in self.free if free else self.penalized:
            cell, first = self._collapse(piece, partition)
            part = (cell[:, None] == np.unique(cell[~first])).astype(float)
            summed = free or self.options.coding == "effect"
            parts.append(self.grid.centre(piece.factors, part) if summed else part)
        basis = np.zeros((sum(len(p) for p in parts), sum(p.shape[1] for p in parts)))
        row = column = 0
        for part in parts:
            basis[row : row + len(part), column : column + part.shape[1]] = part
            row, column = row + len(part), column + part.shape[1]
        return basis

    def ties(self, partition: Partition) -> Ints:
        """Label the effects that a partition makes equal."""
        ties = np.arange(self.size + 1)
        for piece in self.penalized:
            cell = np.unique(self._collapse(piece, partition)[0], return_inverse=True)[1]
            ties[self.where[piece]] = self.where[piece].start + cell
        return ties

    @cached_property
    def _pinned(self) -> Bools:
        """The effects that reference coding fixes at zero."""
        return np.concatenate([self._collapse(p, self.singletons)[1] for p in self.penalized])

    @cached_property
    def constraints(self) -> Floats:
        """Rows that the allowed effects satisfy: sums to zero, or zeros at reference levels."""
        if self.options.coding == "reference":
            return (np.flatnonzero(self._pinned)[:, None] == np.arange(self.size)).astype(float)
        parts = [np.zeros((0, self.size))]
        for piece in self.penalized:
            for f in self.grid.free(piece.factors):
                label = self.grid.siblings(piece.factors, f)
                parts.append(np.zeros((label.max() + 1, self.size)))
                parts[-1][label, self.where[piece].start + np.arange(len(label))] = 1.0
        return np.vstack(parts)

    @cached_property
    def piece_of(self) -> Ints:
        """The piece of every effect, penalized or free."""
        return np.repeat(np.arange(len(self.pieces)), self.sizes)

    @cached_property
    def interactions(self) -> Bools:
        """Whether each effect, penalized or free, is an interaction."""
        return np.array([is_interaction(piece) for piece in self.pieces])[self.piece_of]

    def profile(self, f: int, pinned: bool = True) -> tuple[Ints, Ints]:
        """Return, for each level, the effects that it owns and those nested below it.

        Two levels merge when their own effects are equal and those below are zero. Rows are
        filled with the index of zero, as are effects that the coding pins there, if `pinned`.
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
        """Re-express all pieces as sum-to-zero effects, which leaves the fit as it is."""
        coef = coef.copy()
        for piece in sorted(self.pieces, key=lambda piece: -len(piece.factors)):
            table = coef[self.where[piece]]
            for f in self.grid.free(piece.factors):
                mean = self.grid.average(piece.factors, f, table)
                table -= mean[self.grid.siblings(piece.factors, f)]
                lower = Block(tuple(g for g in piece.factors if g != f), piece.product)
                coef[self.where[lower]] += mean
        return coef

    def in_raw_units(self, coef: Floats, centred: bool) -> Floats:
        """Undo the covariates' scaling and, unless `centred`, their centring."""
        coef = coef.copy()
        for j, (centre, scale) in enumerate(zip(*self.standard, strict=True)):
            for piece in self.pieces:
                if j in piece.product:
                    coef[self.where[piece]] /= scale
                    if centre and not centred:
                        coef[self.where[self._without(piece, j)]] -= (
                            centre * coef[self.where[piece]]
                        )
        return coef

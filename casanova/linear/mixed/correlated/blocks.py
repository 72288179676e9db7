"""Invert V one independent block of rows at a time, such as the rows of one subject.

Blocks with the same occasions, groups and slopes have the same matrix, which is inverted once.
Among 1,000 subjects who drop out after 3 to 8 visits there are only 6 matrices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.linear.mixed.clusters import linked_units
from casanova.linear.mixed.correlated.precision import Pattern
from casanova.linear.mixed.random_effects import EffectSet
from casanova.linear.mixed.structure import Structure
from casanova.linear.sample import Sample


def independent_blocks(sample: Sample, inside: Sequence[EffectSet]) -> Ints:
    """Label the rows so that V joins only those with one label."""
    units = [sample.random[effects.term] for effects in inside]
    units += [] if sample.series is None else [sample.series]
    return linked_units(units)[0][units[0]] if units else np.arange(len(sample.y))


class Stack(NamedTuple):
    """The distinct matrices of one side, their place among all entries, and their counts."""

    span: slice
    side: int
    counts: Floats

    def of(self, entries: Floats) -> Floats:
        """Return these matrices."""
        return entries[self.span].reshape(-1, self.side, self.side)


class BlockPrecision:
    """V as dense blocks, which hold R and the random effects `inside`.

    A row of the sample whose `count` is not 1 stands for that many rows in the determinant.
    """

    filled = 0

    def __init__(self, structure: Structure, sample: Sample, inside: Sequence[EffectSet]) -> None:
        self.structure, self.sample = structure, sample
        block, scale = independent_blocks(sample, inside), np.sqrt(sample.weight)
        columns = [effects.columns(sample) for effects in inside]
        units = [part.unit for part in columns] + ([] if sample.series is None else [sample.series])
        values = [part.values * scale for part in columns]
        own = [x for x in (sample.positions, sample.variance_group) if x is not None]
        features = np.vstack([*own, *values])
        side = np.bincount(block)[block]
        order = np.lexsort([*features, *units, block, side])
        # Blocks are alike if the same places share a unit, whatever the unit is called.
        for unit in units:
            _, first, number = np.unique(unit[order], return_index=True, return_inverse=True)
            since_first = np.empty(len(order))
            since_first[order] = np.arange(len(order)) - first[number]
            features = np.vstack([features, since_first])

        self.stacks, pairs, distinct, start = list[Stack](), [], [], 0
        sides, starts = np.unique(side[order], return_index=True)
        for length, rows in zip(sides.tolist(), np.split(order, starts[1:]), strict=True):
            rows = rows.reshape(-1, length)
            keys = np.ascontiguousarray(features.T[rows].reshape(len(rows), -1) + 0.0)
            keys = keys.view(f"V{keys.strides[0]}").ravel()
            _, example, kind = np.unique(keys, return_index=True, return_inverse=True)
            which = start + kind[:, None] * length**2 + np.arange(length**2)
            pairs.append([*_pairs(rows), which.ravel()])
            distinct.append(_pairs(rows[example]))
            span = slice(start, start + len(example) * length**2)
            counts = np.asarray(np.bincount(kind, sample.count[rows[:, 0]]), float)
            self.stacks.append(Stack(span, length, counts))
            start = span.stop
        self.pattern = Pattern.of(*np.hstack(pairs))
        self._first, self._second = first, second = np.hstack(distinct)

        # The random effects' part of V is linear in their parameters.
        self._random = np.zeros((structure.random.size, start))
        for effects, part, scaled in zip(inside, columns, values, strict=True):
            same = part.unit[first] == part.unit[second]
            for e, f in np.ndindex(effects.index.shape):
                self._random[effects.index[e, f]] += same * scaled[e, first] * scaled[f, second]

    def at(self, parameters: Floats) -> "InvertedBlocks":
        """Invert V. Raise `LinAlgError` unless it is positive definite."""
        entries, derivatives = self.structure.residual_entries(
            parameters, self.sample, self._first, self._second
        )
        entries = entries + parameters[: len(self._random)] @ self._random
        values, logdet = np.empty(len(entries)), 0.0
        for stack in self.stacks:
            matrices = stack.of(entries)
            diagonals = np.einsum("bii->bi", np.linalg.cholesky(matrices))
            logdet += 2 * stack.counts @ np.log(diagonals).sum(axis=1)
            values[stack.span] = np.linalg.inv(matrices).ravel()
        return InvertedBlocks(self, values, float(logdet), np.vstack([self._random, derivatives]))


def _pairs(rows: Ints) -> list[Ints]:
    """Return the row and the column of every entry, given the (blocks, side) rows of blocks."""
    side = rows.shape[1]
    return [np.repeat(rows, side, axis=1).ravel(), np.tile(rows, side).ravel()]


@dataclass(frozen=True)
class InvertedBlocks:
    """The inverse blocks, and the `derivatives` of the entries of V."""

    precision: BlockPrecision
    values: Floats
    logdet: float
    derivatives: Floats

    def gradient(self, sums: Floats) -> Floats:
        """Return the derivatives of ``logdet + sums @ values``, with `sums` held fixed."""
        parts = []
        for stack in self.precision.stacks:
            inverse = stack.of(self.values)
            parts.append(stack.counts[:, None, None] * inverse - inverse @ stack.of(sums) @ inverse)
        return self.derivatives @ np.concatenate([part.ravel() for part in parts])

    def derivatives_times(self, directions: Floats, matrix: Floats) -> list[Floats]:
        """Multiply a matrix by the derivative of V along each row of `directions`."""
        pattern, changes = self.precision.pattern, directions @ self.derivatives
        return [pattern.times(entries, matrix) for entries in changes]

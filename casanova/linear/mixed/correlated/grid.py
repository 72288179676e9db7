"""Invert an AR1 or AR1 x AR1 correlation in closed form, on a complete grid.

If successive positions have correlations a and b, the inverse along that axis is tridiagonal::

    | A    -aA         0 |
    | -aA   A + B - 1 -bB |      A = 1 / (1 - a²),  B = 1 / (1 - b²)
    | 0    -bB         B |

The inverse for a field is the product of those of its two axes, so it joins each plot only to its
eight neighbours. A lost plot is filled in and given a fixed effect of its own, which leaves the
likelihood of the others exactly as it is.
"""

import itertools
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from casanova.arrays import Floats, Ints
from casanova.linear.mixed.correlated.precision import Pattern
from casanova.linear.mixed.residuals import Autoregressive, Axis, Entries, multiply
from casanova.linear.mixed.structure import Structure
from casanova.linear.sample import Sample


class GridLines(NamedTuple):
    """The distinct positions along one axis, series by series.

    Attributes
    ----------
    of_row : (rows,) array
        Each row's number among the lines of its series.
    counts : (series,) array
    gaps : (lines,) array
        The distance to the next line, or 0 for the last of a series.
    """

    of_row: Ints
    counts: Ints
    gaps: Floats

    @classmethod
    def of(cls, series: Ints, position: Floats) -> "GridLines":
        """Find the lines of one axis."""
        places, code = np.unique(position, return_inverse=True)
        keys, line = np.unique(series * len(places) + code, return_inverse=True)
        owner, counts = keys // len(places), np.bincount(keys // len(places))
        gaps = np.diff(places[keys % len(places)]) * (np.diff(owner) == 0)
        return cls(line - (np.cumsum(counts) - counts)[series], counts, np.append(gaps, 0.0))

    def inverse(self, axis: Axis, parameter: float) -> tuple[Entries, Entries]:
        """Return the diagonal and then the entries beside it, and each line's log determinant."""
        near, slope = (part * (self.gaps > 0) for part in axis.at(parameter, self.gaps))
        big = 1 / (1 - near**2)
        change = 2 * near * slope * big**2
        values = np.append(big + np.roll(big, 1) - 1, -near * big)
        slopes = np.append(change + np.roll(change, 1), -slope * big - near * change)
        return (values, slopes[None]), (-np.log(big), -change / big)


def grid_size(sample: Sample) -> int:
    """Count the rows and the gaps that would complete the grid of every series."""
    assert sample.series is not None and sample.positions is not None
    counts = [GridLines.of(sample.series, position).counts for position in sample.positions]
    return int(np.prod(counts, axis=0).sum())


class GridPrecision:
    """V as R alone, for an autoregressive correlation without a nugget."""

    def __init__(self, structure: Structure, sample: Sample) -> None:
        assert sample.series is not None and sample.positions is not None
        assert isinstance(structure.correlation, Autoregressive)
        self._structure, self._axes = structure, structure.correlation.axes
        self._lines = lines = [
            GridLines.of(sample.series, position) for position in sample.positions
        ]
        counts = np.array([axis.counts for axis in lines])
        sizes = counts.prod(axis=0)
        series, starts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
        # Grid points are numbered series by series, with the last axis running fastest.
        strides = np.cumprod([np.ones_like(sizes), *counts[:0:-1]], axis=0)[::-1]
        of_row = np.array([axis.of_row for axis in lines])
        taken = starts[sample.series] + (of_row * strides[:, sample.series]).sum(axis=0)
        points = np.arange(len(series))
        row = np.argsort(np.append(taken, np.setdiff1d(points, taken)))
        self.filled = len(points) - len(taken)

        local = (points - starts[series]) // strides[:, series] % counts[:, series]
        line = local + (np.cumsum(counts, axis=1) - counts)[:, series]
        # Each line's log determinant counts once for each grid point on it.
        self._repeats = [np.bincount(own) for own in line]
        offsets, parts = counts.sum(axis=1)[:, None], []
        for steps in itertools.product((-1, 0, 1), repeat=len(lines)):
            move = np.array(steps)[:, None]
            here = np.flatnonzero(((local + move >= 0) & (local + move < counts[:, series])).all(0))
            there = here + (move * strides[:, series[here]]).sum(axis=0)
            places = line[:, here] + np.minimum(move, 0) + offsets * (move != 0)
            parts.append(np.vstack([row[here], row[there], places]))
        self._first, self._second, *self._places = np.hstack(parts)
        self.pattern = Pattern.of(self._first, self._second, np.arange(len(self._first)))
        # The variance that a filled row is given does not matter.
        group = sample.variance_group
        padded = None if group is None else np.pad(group, (0, self.filled), mode="edge")
        self._sample = replace(sample, variance_group=padded)

    def at(self, parameters: Floats) -> "InvertedGrid":
        """Invert V."""
        factors, logdet = list[Entries](), 0.0
        slopes = [np.zeros(self._structure.random.size)]
        *groups, (_, correlations) = self._structure.split(parameters)
        for part, own in groups:
            values, derivatives = part.entries(own, self._sample, self._first, self._second)
            factors.append((1 / values, -derivatives / values**2))
            diagonal = self._first == self._second
            logdet += np.log(values[diagonal]).sum()
            slopes.append(derivatives[:, diagonal] @ (1 / values[diagonal]))
        for a, lines in enumerate(self._lines):
            (values, derivatives), logs = lines.inverse(self._axes[a], correlations[a])
            factors.append((values[self._places[a]], derivatives[:, self._places[a]]))
            logdet += float(self._repeats[a] @ logs[0])
            slopes.append(np.array([self._repeats[a] @ logs[1]]))
        values, derivatives = reduce(multiply, factors)
        derivatives = np.pad(derivatives, ((len(slopes[0]), 0), (0, 0)))
        return InvertedGrid(self.pattern, values, logdet, derivatives, np.concatenate(slopes))


@dataclass(frozen=True)
class InvertedGrid:
    """The entries of Q and the log determinant of V, each with its derivatives."""

    pattern: Pattern
    values: Floats
    logdet: float
    derivatives: Floats
    logdet_slopes: Floats

    def gradient(self, sums: Floats) -> Floats:
        """Return the derivatives of ``logdet + sums @ values``, with `sums` held fixed."""
        return self.logdet_slopes + self.derivatives @ sums

    def derivatives_times(self, directions: Floats, matrix: Floats) -> list[Floats]:
        """Multiply a matrix by the derivative of V along each row of `directions`."""
        inverse = self.pattern.matrix(self.values).tocsc()
        covariance = splu(inverse, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
        spread, changes = covariance(matrix), directions @ self.derivatives
        return [-covariance(self.pattern.matrix(entries) @ spread) for entries in changes]

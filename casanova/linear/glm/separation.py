"""Find the units that only an infinite estimate fits.

Take counts under ``a + b``::

          b1  b2
    a1     0   0
    a2     0   7
    a3     4   5

Lowering a1 without end brings its two cells ever nearer to their zeros, and moves no other cell.
The zero at a2:b1 stays finite: whatever lowers it also moves a cell that holds a count. So the
infinite units are those at the edge of their range that some direction moves outwards, while it
moves no other unit inwards or off its count. A fit that has run its course narrows the search.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from casanova.arrays import Bools, Floats, Ints
from casanova.linear.basis import Functions
from casanova.linear.estimates import Estimates
from casanova.linear.glm.families import Family
from casanova.linear.glm.irls import linearise, reweighted
from casanova.linear.grid import Block, Grid
from casanova.linear.least_squares import LeastSquares
from casanova.linear.sample import Sample


def split_directions(frame: LeastSquares, weight: Floats) -> tuple[Floats, Floats]:
    """Split the coordinates into what some of the frame's units determine, and the rest.

    `weight` is the frame's, with zero for the other units. The first result R gives the covariance
    ``R @ R.T`` of the determined part; the second has orthonormal columns.
    """
    shares, directions = np.linalg.eigh(frame.curvature(weight))
    seen = shares > 1e-10
    return directions[:, seen] / np.sqrt(shares[seen]), directions[:, ~seen]


def _movable(moves: Floats) -> Bools:
    """Mark the rows that some d makes positive in ``moves @ d``, while it makes none negative."""
    from scipy.optimize import linprog

    rows, width = moves.shape
    limits = sparse.hstack([sparse.csr_array(-moves), sparse.eye_array(rows)])
    cost = np.concatenate([np.zeros(width), -np.ones(rows)])
    bounds = [(None, None)] * width + [(0, 1)] * rows
    return linprog(cost, limits, np.zeros(rows), bounds=bounds).x[width:] > 0.5


def infinite_sides(
    family: Family, sample: Sample, grid: Grid, blocks: Sequence[Block], predictor: Floats
) -> Floats:
    """Return -1 or 1 for each unit whose predictor tends to that infinity, and else 0."""
    side, information = family.sides(sample.y), linearise(family, sample, predictor)[0]
    suspect = (side != 0) & (information < 1e-7 + 1e-9 * information.sum())
    if not suspect.any():
        return np.zeros(len(side))
    frame = LeastSquares(reweighted(sample, np.ones(len(side)), predictor), grid, blocks)
    free = split_directions(frame, 1.0 * ~suspect)[1]
    if not free.size:
        return np.zeros(len(side))
    # Mostly the fit's own drift is such a direction, and no linear program is needed.
    drift = frame.with_coordinates(free @ (free.T @ frame.coordinates(predictor))).fitted * side
    if drift[suspect].min() < 1e-3:
        moves = (frame.rows(np.flatnonzero(suspect)) @ free) * side[suspect, None]
        moves[np.abs(moves) < 1e-9] = 0.0
        suspect[suspect] = _movable(moves)
    return side * suspect


@dataclass(frozen=True)
class Unbounded(Estimates):
    """Linear functions of a fit with infinite estimates.

    The last columns of `root` are the directions that the finite units leave open, and each row of
    `cone` is an infinite unit's outward move in them. A function is infinite if its part there is
    a sum of such moves. Any other part leaves it undetermined, as is the difference of two levels
    that both have only zeros. Neither has a finite standard error.
    """

    cone: Floats

    @property
    def _open(self) -> Floats:
        return np.asarray(self.root)[:, -self.cone.shape[1] :]

    def _limits(self, part: Floats, size: Floats) -> Floats:
        """Return what the open part adds to each function: zero, an infinity or NaN."""
        from scipy.optimize import nnls

        length = np.linalg.norm(part, axis=1)
        moves, limit = length > 1e-7 * size, np.zeros(len(part))
        unit = (part[moves] / length[moves, None]).round(8)
        distinct, which = np.unique(unit, axis=0, return_inverse=True)
        found = np.full(len(distinct), np.nan)
        for i, direction in enumerate(distinct):
            for sign in (-1, 1):
                if nnls(self.cone.T, sign * direction)[1] < 1e-6:
                    found[i] = sign * np.inf
        limit[moves] = found[which.ravel()]
        return limit

    @property
    def value(self) -> Floats:
        """The estimates, which may be infinite."""
        return np.add(super().value, self._limits(self._open, self.size))

    @property
    def unit_se(self) -> Floats:
        """The standard errors at unit dispersion; NaN where there is no finite estimate."""
        return np.where(np.isfinite(self.value), super().unit_se, np.nan)

    def differences(self, first: Ints, second: Ints) -> tuple[Floats, Floats]:
        """Return the value and unit standard error of ``first - second`` for many pairs."""
        value, se = super().differences(first, second)
        part = self._open
        value = value + self._limits(part[first] - part[second], self.size[first])
        return value, np.where(np.isfinite(value), se, np.nan)

    def joint(self) -> tuple[float, int]:
        """Return Wald's statistic, if all the functions are finite, and its df."""
        plain = Estimates(self.centred, self.mass, self.root, self.defect, self.size, self.shift)
        statistic, df = plain.joint()
        return statistic if np.isfinite(self.value).all() else np.nan, df


class Separated(LeastSquares):
    """A frame in which the units with a `side` are infinite. Their weights are only stand-ins."""

    def __init__(self, sample: Sample, grid: Grid, blocks: Sequence[Block], side: Floats) -> None:
        super().__init__(sample, grid, blocks)
        known, free = split_directions(self, sample.weight * (side == 0))
        self._turn = np.hstack([known, free])
        moves = (self.rows(np.flatnonzero(side)) @ free) * side[side != 0, None]
        moves /= np.linalg.norm(moves, axis=1)[:, None]
        self._cone = np.unique(moves.round(10), axis=0)

    def estimate(self, functions: Functions, errors: bool = True) -> Estimates:
        """Estimate linear functions, with the errors that the finite units alone give them."""
        found = super().estimate(functions)
        return Unbounded(**vars(replace(found, root=found.root @ self._turn)), cone=self._cone)

    def loadings(self, estimates: Estimates) -> Floats:
        """Return the functions' loadings on the frame's own coordinates."""
        return estimates.root @ (self._turn / (self._turn**2).sum(axis=0)).T

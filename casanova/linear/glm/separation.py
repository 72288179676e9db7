"""Find the cells whose estimates lie at the edge of their range, and estimate around them.

Take counts under ``a + b``, with the log link::

          b1  b2
    a1     0   0
    a2     0   7
    a3     4   5

Lowering a1 without end brings its two cells ever nearer to their zeros, and moves no other cell,
so its estimate is infinite. The zero at a2:b1 stays finite, since whatever lowers it also moves a
cell that holds a count. So a cell is infinite if some direction moves it outwards, while moving no
other cell inwards or away from its count. Only the cells that a converged fit has brought very
near to their edge need to be tried.

Under the identity or the square-root link, the means of a1 reach zero at a finite predictor. Such
a *boundary* estimate is finite, but the usual standard error does not describe it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from casanova.arrays import Bools, Floats, Ints
from casanova.linear.basis import Functions
from casanova.linear.estimates import Estimates
from casanova.linear.glm.deviance import SampleDeviance
from casanova.linear.glm.irls import reweighted
from casanova.linear.grid import Block, Grid
from casanova.linear.least_squares import LeastSquares
from casanova.linear.sample import Sample


class Extremes(NamedTuple):
    """The cells whose estimated means are at an edge of their range.

    Attributes
    ----------
    mean, predictor : (cells,) arrays
        The edge, and the linear predictor there, without the offset. Both are NaN for other cells.
    """

    mean: Floats
    predictor: Floats

    @property
    def found(self) -> Bools:
        """Whether each cell is at an edge."""
        return ~np.isnan(self.mean)

    @property
    def sides(self) -> Floats:
        """-1 or 1 for each cell whose predictor is that infinity, and else 0."""
        return np.where(np.isinf(self.predictor), np.sign(self.predictor), 0.0)


def split_directions(frame: LeastSquares, weight: Floats) -> tuple[Floats, Floats]:
    """Split a fit's coordinates into the directions that some of its cells determine, and the rest.

    `weight` is the fit's, with zero for the other cells. The first result R gives the covariance
    ``R @ R.T`` of the determined part. The second result has orthonormal columns.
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


def _infinite(frame: LeastSquares, suspect: Bools, side: Floats) -> Bools:
    """Mark the suspects that can move outwards, to their `side`, while no other cell moves."""
    free = split_directions(frame, 1.0 * ~suspect)[1]
    if not free.size:
        return np.zeros(len(side), bool)
    # The fit has usually drifted in such a direction, and then no linear program is needed.
    drift = frame.with_coordinates(free @ (free.T @ frame.coordinates(frame.sample.y))).fitted
    if (drift * side)[suspect].min() > 1e-6 * np.abs(frame.sample.y[suspect]).max():
        return suspect
    moves = (frame.rows(np.flatnonzero(suspect)) @ free) * side[suspect, None]
    moves[np.abs(moves) < 1e-9] = 0.0
    found = suspect.copy()
    found[suspect] = _movable(moves)
    return found


def find_extremes(
    deviance: SampleDeviance, grid: Grid, blocks: Sequence[Block], predictor: Floats
) -> Extremes:
    """Find the infinite and the boundary estimates, given a predictor that has converged."""
    family, sample = deviance.family, deviance.sample
    edge, distance = deviance.distances(predictor)
    near = distance < 1e-6 * deviance.unit + 1e-9 * deviance.magnitude
    total = sample.with_offset(predictor)
    mean, limit = family.inverse(total), family.link(edge)
    # A tiny mean that fits a tiny response is an ordinary estimate.
    beyond = (sample.y - edge) * (mean - edge) <= 0
    near &= beyond | (np.abs(mean - edge) < 1e-2 * np.abs(sample.y - edge))
    if family.link.mirrored:
        limit = np.copysign(limit, total)
    if (suspect := near & np.isinf(limit)).any():
        frame = LeastSquares(reweighted(sample, np.ones(len(edge)), predictor), grid, blocks)
        near[suspect] = _infinite(frame, suspect, np.sign(limit))[suspect]
    limit = limit - sample.with_offset(np.zeros(len(edge)))
    return Extremes(np.where(near, edge, np.nan), np.where(near, limit, np.nan))


@dataclass(frozen=True)
class Unbounded(Estimates):
    """Linear functions of a fit with infinite or boundary estimates.

    The columns of `root` are, in order: the directions that the ordinary cells determine; `pinned`
    more that the boundary cells determine; and those that only the infinite cells touch. Each row
    of `cone` is an infinite cell's outward move in the last.

    A function is infinite if its part in the last columns is a sum of such moves. Any other part
    there leaves it undetermined, as is the difference of two levels that both have only zeros.
    A function has a standard error only if it lies wholly in the first columns.
    """

    cone: Floats
    pinned: int

    def _tail(self, width: int) -> Floats:
        root = np.asarray(self.root)
        return root[:, root.shape[1] - width :]

    @property
    def _open(self) -> Floats:
        return self._tail(self.cone.shape[1])

    @property
    def _irregular(self) -> Floats:
        return self._tail(self.cone.shape[1] + self.pinned)

    @property
    def regular(self) -> Bools:
        """Whether the ordinary cells alone determine each function."""
        return np.linalg.norm(self._irregular, axis=1) <= 1e-7 * self.size

    def _limits(self, part: Floats, size: Floats) -> Floats:
        """Return what its open part adds to each function: zero, an infinity or NaN."""
        from scipy.optimize import nnls

        length = np.linalg.norm(part, axis=1)
        moves, limit = length > 1e-7 * size, np.zeros(len(part))
        if not moves.any():
            return limit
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
        """The standard errors at a dispersion of one; NaN for a function that is not `regular`."""
        return np.where(self.regular, super().unit_se, np.nan)

    def differences(self, first: Ints, second: Ints) -> tuple[Floats, Floats]:
        """Return the value and the standard error, at a dispersion of one, of many differences."""
        value, se = super().differences(first, second)
        part, size = self._open, self.size[first]
        value = value + self._limits(part[first] - part[second], size)
        part = self._irregular
        regular = np.linalg.norm(part[first] - part[second], axis=1) <= 1e-7 * size
        return value, np.where(regular, se, np.nan)

    def joint(self) -> tuple[float, int]:
        """Return Wald's statistic, if all the functions are `regular`, and its df."""
        plain = Estimates(self.centred, self.mass, self.root, self.defect, self.size, self.shift)
        statistic, df = plain.joint()
        return statistic if self.regular.all() else np.nan, df


class Separated(LeastSquares):
    """The last step of a fit in which some cells carry no usable information.

    Those with a `side` of -1 or 1 are infinite, and those marked `pinned` are at a boundary. The
    sample's weights for both kinds are only stand-ins, and add to no standard error.

    Attributes
    ----------
    turn : (rank, rank) array
        Takes loadings on the coordinates of the plain least squares to the `root` of `Unbounded`.
    known : (rank, determined) array
        The first columns of `turn`, which the ordinary cells determine.
    """

    def __init__(
        self, sample: Sample, grid: Grid, blocks: Sequence[Block], side: Floats, pinned: Bools
    ) -> None:
        super().__init__(sample, grid, blocks)
        known, free = split_directions(self, sample.weight * ((side == 0) & ~pinned))
        shares, turn = np.linalg.eigh(free.T @ self.curvature(sample.weight * pinned) @ free)
        held, free = free @ turn[:, shares > 1e-10], free @ turn[:, shares <= 1e-10]
        self.known, self._pinned = known, held.shape[1]
        self.turn = np.hstack([known, held, free])
        moves = (self.rows(np.flatnonzero(side)) @ free) * side[side != 0, None]
        moves /= np.linalg.norm(moves, axis=1)[:, None]
        self._cone = np.unique(moves.round(10), axis=0) if moves.size else moves

    def estimate(self, functions: Functions, errors: bool = True) -> Estimates:
        """Estimate linear functions, with the errors that the ordinary cells alone give them."""
        found = super().estimate(functions)
        turned = vars(replace(found, root=found.root @ self.turn))
        return Unbounded(**turned, cone=self._cone, pinned=self._pinned)

    def loadings(self, estimates: Estimates) -> Floats:
        """Return the loadings of some functions on the coordinates of the plain least squares."""
        return estimates.root @ (self.turn / (self.turn**2).sum(axis=0)).T


def last_step(
    deviance: SampleDeviance,
    grid: Grid,
    blocks: Sequence[Block],
    predictor: Floats,
    extremes: Extremes,
) -> LeastSquares:
    """Return a converged fit as the weighted least squares that gives its estimates and errors."""
    family, sample = deviance.family, deviance.sample
    weight, residual = family.linearise(sample, predictor)
    if not extremes.found.any():
        return LeastSquares(reweighted(sample, weight, predictor + residual), grid, blocks)
    side, boundary = extremes.sides, np.isfinite(extremes.predictor)
    values = np.where(boundary, extremes.predictor, predictor)
    # The information of a count under the square-root link is the same at zero as anywhere else,
    # so that boundary needs no special treatment. Other boundaries have none, or infinitely much.
    halfway = family.linearise(sample, (values + predictor) / 2)[0]
    pinned = boundary & ~np.isclose(halfway, weight, 0.1, 0)
    lacking = pinned | (side != 0)
    if not lacking.any():
        return LeastSquares(reweighted(sample, weight, values), grid, blocks)
    if not boundary.any():
        values = values + np.where(lacking, 0.0, residual)
    stand_in = 1.0 if lacking.all() else 0.1 * np.median(weight[~lacking])
    working = reweighted(sample, np.where(lacking, stand_in, weight), values)
    return Separated(working, grid, blocks, side, pinned)

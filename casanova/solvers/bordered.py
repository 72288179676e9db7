"""The hessian of an additive model, as a diagonal with a thin border.

In ``variety + site`` no row belongs to two varieties, so their cross-products are diagonal until
the intercept is partialled out. Putting it back as an unknown, 4,000 varieties at 10 sites give::

    | D   C |    D: the 4,000 weights of the varieties
    | C'  B |    C, B: 11 columns, for the sites and the intercept

`Absorbed` then solves by the 11 by 11 Schur complement B - C'C/D. Merging varieties adds their rows
together, which keeps that form. Adding a constant to all the effects of a factor does not change
the loss, so one level of each factor is pinned by adding to its diagonal entry, and the answer is
centred afterwards.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.linear.algebra.cholesky import Absorbed, schur_complement

# Below this many effects a dense inverse is as quick.
MIN_EFFECTS = 300
# The compiled loop does not pivot, so every pivot must keep at least this share of its column.
WELL_CONDITIONED = 1e-6


def _sums(label: Ints) -> sparse.csr_array:
    """Return the matrix that adds up the entries with each label."""
    group = np.unique(label, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(label)), (group, np.arange(len(label)))))


@dataclass(frozen=True)
class Bordered:
    """The blocks D, C' and B of the hessian.

    Attributes
    ----------
    blocks : array
        The position of each factor's first effect, and last the number of effects.
    inside : slice
        The effects of the largest factor, which have the diagonal block.
    diagonal, cross, corner : arrays
        D, C' and B. The border holds the other effects in their order, and then the *free*
        columns, which are the unpenalized ones.
    """

    blocks: Ints
    inside: slice
    diagonal: Floats
    cross: Floats
    corner: Floats

    @classmethod
    def of(cls, hessian: Floats, across: Floats, blocks: Ints | None) -> "Bordered | None":
        """Return this form of a `hessian` from which ``across.T @ across`` was subtracted.

        Return None if the form would save no work, if the errors of different levels are
        correlated, or if some differences between levels are not estimable.
        """
        if blocks is None or len(hessian) < MIN_EFFECTS:
            return None
        big = int(np.argmax(np.diff(blocks)))
        inside = slice(*blocks[big : big + 2].tolist())
        others = np.delete(np.arange(len(hessian)), inside)
        width = len(others) + len(across)
        diagonal = np.diag(hessian) + (across**2).sum(axis=0)
        # Compare the cost of one step of the path in this form with its cost on a dense matrix.
        if width**3 + 20 * width * len(hessian) > 2 * len(hessian) ** 2 or diagonal.min() <= 0:
            return None
        # One product with an irregular vector shows whether the block inside is diagonal.
        trial, own = np.cos(np.arange(len(hessian))[inside] ** 2.0) + 2, across[:, inside]
        product = hessian[inside, inside] @ trial + own @ trial @ own
        if not np.allclose(product, diagonal[inside] * trial, 1e-11, 0):
            return None
        rows = hessian[others] + across[:, others].T @ across
        # Pin the first level of each factor.
        diagonal[blocks[:-1]] += np.add.reduceat(diagonal, blocks[:-1])
        corner, side = rows[:, others], -across[:, others]
        np.fill_diagonal(corner, diagonal[others])
        form = cls(
            blocks=blocks,
            inside=inside,
            diagonal=diagonal[inside],
            cross=np.vstack([rows[:, inside], -own]),
            corner=np.block([[corner, side.T], [side, np.eye(len(across))]]),
        )
        merged, factor = form._factorize(np.arange(len(hessian)), WELL_CONDITIONED)
        return form if factor.rank == merged.shape[0] else None

    @property
    def others(self) -> Ints:
        """The effects in the border."""
        return np.delete(np.arange(self.blocks[-1]), self.inside)

    def reordered(self, order: Ints) -> "Bordered":
        """Return the form for ``effects[order]``, where `order` keeps each factor in its place."""
        inner = order[self.inside] - self.inside.start
        outer = np.arange(len(self.corner))
        outer[: len(self.others)] = np.searchsorted(self.others, order[self.others])
        return replace(
            self,
            diagonal=self.diagonal[inner],
            cross=np.ascontiguousarray(self.cross[np.ix_(outer, inner)]),
            corner=np.ascontiguousarray(self.corner[np.ix_(outer, outer)]),
        )

    def schur(self, label: Ints) -> Floats:
        """Return B - C'C/D, with the rows of D and C added up within each label."""
        sums = _sums(label[self.inside])
        return schur_complement(sums @ self.diagonal, sums @ self.cross.T, self.corner.copy())

    def _factorize(self, label: Ints, tolerance: float) -> tuple[sparse.csr_array, Absorbed]:
        """Factorize the matrix after merging the effects that share a label.

        Also return the matrix that sums the effects into its unknowns: the groups inside, the
        groups of the border, and then the free columns.
        """
        others = self.others
        inner = _sums(label[self.inside])
        outer = _sums(np.append(label[others], -1 - np.arange(len(self.corner) - len(others))))
        diagonal, corner = inner @ self.diagonal, outer @ (outer @ self.corner).T
        factor = Absorbed(
            inside=slice(0, len(diagonal)),
            diagonal=diagonal,
            cross=inner @ (outer @ self.cross).T,
            rest=corner,
            scale=np.sqrt(np.append(diagonal, np.diag(corner))),
            tolerance=tolerance,
        )
        place = np.argsort(np.append(np.arange(len(label))[self.inside], others))
        return sparse.block_diag([inner, outer], format="csr")[:, place], factor

    def centre(self, effects: Floats) -> Floats:
        """Make each factor sum to zero along the last axis, in place."""
        for first, last in pairwise(self.blocks):
            effects[..., first:last] -= effects[..., first:last].mean(axis=-1, keepdims=True)
        return effects

    def solve(self, right: Floats, label: Ints) -> Floats:
        """Solve the normal equations for effects that sum to zero and are equal within a label."""
        merged, factor = self._factorize(label, 0.0)
        return self.centre(merged.T @ factor.solve(merged @ self.centre(right.copy())))

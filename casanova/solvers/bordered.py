"""The hessian of an additive model, as a diagonal with a thin border.

In ``variety + site`` no row belongs to two varieties, so their cross-products are diagonal until
the intercept is partialled out. Putting it back as an unknown, 4,000 varieties at 10 sites give::

    | D   C |    D: the 4,000 weights of the varieties
    | C'  B |    C, B: 11 columns, for the sites and the intercept

A solve then takes the 11 by 11 Schur complement B - C'C/D. Merging varieties adds their rows, and
keeps that form. The loss ignores a shift of a whole factor, so one level of each is pinned by
adding to its diagonal entry, and the answer is centred afterwards.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints

# Below this many effects a dense inverse is as quick.
MIN_EFFECTS = 300


def _sums(label: Ints) -> sparse.csr_array:
    """Return the matrix that adds up the entries with each label."""
    group = np.unique(label, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(label)), (group, np.arange(len(label)))))


@dataclass(frozen=True)
class Bordered:
    """D, C' and B, for the factors that start at `blocks`. The effects `inside` have D.

    The border has the other effects, in their order, and then the free columns.
    """

    blocks: Ints
    inside: slice
    diagonal: Floats
    cross: Floats
    corner: Floats

    @classmethod
    def of(cls, hessian: Floats, across: Floats, blocks: Ints | None) -> "Bordered | None":
        """Return the form of a `hessian` from which ``across.T @ across`` was subtracted.

        There is none if it would save no work, if errors are correlated between the levels, or
        if the data leave some differences between levels open.
        """
        if blocks is None or len(hessian) < MIN_EFFECTS:
            return None
        big = int(np.argmax(np.diff(blocks)))
        inside = slice(*blocks[big : big + 2].tolist())
        others = np.delete(np.arange(len(hessian)), inside)
        width = len(others) + len(across)
        diagonal = np.diag(hessian) + (across**2).sum(axis=0)
        # A step of the path costs about this much, against the square of the effects if dense.
        if width**3 + 20 * width * len(hessian) > 2 * len(hessian) ** 2 or diagonal.min() <= 0:
            return None
        trial, own = np.cos(np.arange(len(hessian))[inside] ** 2.0) + 2, across[:, inside]
        product = hessian[inside, inside] @ trial + own @ trial @ own
        if not np.allclose(product, diagonal[inside] * trial, 1e-11, 0):
            return None
        rows = hessian[others] + across[:, others].T @ across
        diagonal[blocks[:-1]] += np.add.reduceat(diagonal, blocks[:-1])
        corner, side = rows[:, others], -across[:, others]
        np.fill_diagonal(corner, diagonal[others])
        form = cls(
            *(blocks, inside, diagonal[inside], np.vstack([rows[:, inside], -own])),
            np.block([[corner, side.T], [side, np.eye(len(across))]]),
        )
        scale = np.sqrt(np.diag(form.corner))
        schur = form.schur(np.arange(len(hessian))) / scale / scale[:, None]
        return form if np.linalg.eigvalsh(schur).min() > 1e-7 else None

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
        cross = sums @ self.cross.T
        return self.corner - cross.T / (sums @ self.diagonal) @ cross

    def centre(self, effects: Floats) -> Floats:
        """Make each factor sum to zero along the last axis, in place."""
        for first, last in pairwise(self.blocks):
            effects[..., first:last] -= effects[..., first:last].mean(axis=-1, keepdims=True)
        return effects

    def solve(self, right: Floats, label: Ints) -> Floats:
        """Solve the normal equations for effects that sum to zero and are equal within a label."""
        right, others = self.centre(right.copy()), self.others
        free = len(self.corner) - len(others)
        inner = _sums(label[self.inside])
        outer = _sums(np.append(label[others], -1 - np.arange(free)))
        weight = inner @ self.diagonal
        means = inner.T @ (inner @ right[self.inside] / weight)
        rest = outer @ (np.pad(right[others], (0, free)) - self.cross @ means)
        border = outer.T @ np.linalg.solve(outer @ (outer @ self.schur(label)).T, rest)
        effects = np.empty(len(right))
        effects[self.inside] = means - inner.T @ (inner @ (border @ self.cross) / weight)
        effects[others] = border[: len(others)]
        return self.centre(effects)

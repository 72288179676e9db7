"""Cross-products in the inverse of H, from the ordinary ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from casanova.arrays import Floats
from casanova.linear.mixed.layout import Layout, unstack


def triangular(lower: Floats, right: Floats, transposed: bool = False) -> Floats:
    """Solve a triangular system, without the checks that cost more than a small one does."""
    return lapack.dtrtrs(lower, right, lower=1, trans=int(transposed))[0] if right.size else right


@dataclass(frozen=True)
class UnitProducts:
    """A symmetric units-by-units matrix Z'MZ, which is too large to form.

    Among the inner units it is ``blocks - low @ low.T``. Its other columns are `border`.
    """

    layout: Layout
    blocks: list[Floats]
    low: Floats
    border: Floats

    def less(self, root: Floats) -> "UnitProducts":
        """Subtract ``root @ root.T``."""
        inner = self.layout.inner
        low = np.hstack([self.low, root[:inner]])
        return replace(self, low=low, border=self.border - root @ root[inner:].T)

    def _blocks_times(self, values: Floats) -> Floats:
        parts = zip(self.blocks, self.layout.by_block(values), strict=True)
        return unstack([block @ part for block, part in parts])

    def times(self, values: Floats) -> Floats:
        """Multiply a (units, k) array."""
        inner = self.layout.inner
        head = self._blocks_times(values) - self.low @ (self.low.T @ values[:inner])
        if inner == len(values):
            return head
        return np.vstack([head + self.border[:inner] @ values[inner:], self.border.T @ values])

    def traces(self) -> tuple[Floats, Floats]:
        """Return the trace of each term's part, and the sum of squares of each pair's."""
        layout, low, inner = self.layout, self.low, self.layout.inner
        head, tail = layout.member[:, :inner], layout.member[:, inner:]
        diagonal = np.concatenate([np.einsum("bii->bi", block).ravel() for block in self.blocks])
        first = head @ (diagonal - np.einsum("ij,ij->i", low, low))
        first += tail @ np.diagonal(self.border[inner:])

        edge = self.border**2 @ tail.T
        second = layout.member @ edge + (head @ edge[:inner]).T
        parts = zip(self.blocks, layout.by_block(head.T), strict=True)
        second += head @ unstack([block**2 @ part for block, part in parts])
        if low.size:
            terms = np.flatnonzero(head.any(axis=1))
            squares = []
            for k in terms:
                product = self._blocks_times(low * head[k, :, None])
                second[k] -= 2 * head @ np.einsum("ij,ij->i", low, product)
                own = low[head[k] > 0]
                squares.append((own.T @ own).ravel())
            second[np.ix_(terms, terms)] += np.inner(squares, squares)
        return first, second


@dataclass(frozen=True)
class Products:
    """The cross-products of some columns X and of the units' indicators Z, in one metric M.

    Attributes
    ----------
    gram, across, units
        X'MX, Z'MX and Z'MZ.
    logdet : float
        The log determinant of W over that of M.
    """

    gram: Floats
    across: Floats
    units: UnitProducts
    logdet: float = 0.0

    @classmethod
    def ordinary(cls, layout: Layout, gram: Floats, across: Floats) -> "Products":
        """Hold X'WX and Z'WX."""
        low = np.zeros((layout.inner, 0))
        return cls(gram, across, UnitProducts(layout, layout.blocks, low, layout.border))

    def generalized(self, ratios: Floats) -> "Products":
        """Take ordinary cross-products to the inverse of H, by the Woodbury identity.

        The blocks go first, with the border as if it were more columns of X; then the border.
        """
        if not ratios.any():
            return self
        layout = self.units.layout
        inner, width = layout.inner, layout.border.shape[1]
        ratio = ratios[layout.term][:, None]
        wide = np.hstack([layout.border, self.across])
        blocks, solved, logdet = [], [], 0.0
        for block, part, own in zip(
            layout.blocks, layout.by_block(wide), layout.by_block(ratio), strict=True
        ):
            side = block.shape[1]
            system = block * own.swapaxes(1, 2) + np.eye(side)
            right = np.concatenate([block, part], axis=2)
            # An explicit inverse would lose twice the digits where a ratio is large.
            both = right / system if side == 1 else np.linalg.solve(system, right)
            logdet += np.linalg.slogdet(system)[1].sum()
            blocks.append(np.ascontiguousarray(both[:, :, :side]))
            solved.append(both[:, :, side:])
        head = unstack(solved)
        taken = wide[:inner].T @ (ratio[:inner] * head)
        gram = self.gram - taken[width:, width:]
        wide = np.vstack([head, wide[inner:] - taken[:width]])
        across = wide[:, width:]
        units = UnitProducts(layout, blocks, self.units.low, wide[:, :width])
        if width:
            root = np.sqrt(ratio[inner:])
            lower = np.linalg.cholesky(root * wide[inner:, :width] * root.T + np.eye(width))
            of_units = triangular(lower, root * units.border.T).T
            of_columns = triangular(lower, root * across[inner:])
            gram -= of_columns.T @ of_columns
            across, units = across - of_units @ of_columns, units.less(of_units)
            logdet += 2 * np.log(np.diag(lower)).sum()
        return Products((gram + gram.T) / 2, across, units, float(logdet))

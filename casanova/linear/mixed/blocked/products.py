"""Cross-products in the inverse of H, from the ordinary ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from casanova.arrays import Floats
from casanova.linear.algebra.loadings import check_dense
from casanova.linear.mixed.blocked.layout import Layout, unstack
from casanova.linear.mixed.domain import triangular
from casanova.linear.sample import Sample


@dataclass(frozen=True)
class UnitProducts:
    """A symmetric matrix Z'MZ, which is too large to form.

    Among the columns in blocks it is ``blocks - low @ low.T``. Its other columns are `border`.
    """

    layout: Layout
    blocks: list[Floats]
    low: Floats
    border: Floats

    @classmethod
    def ordinary(cls, layout: Layout, weight: Floats) -> Self:
        """Return Z'WZ."""
        products = (layout.matrix.T @ layout.weighted(weight)).tocoo()
        row, column, value = products.row, products.col, products.data
        border, edge = np.zeros((layout.size, layout.size - layout.inner)), column >= layout.inner
        border[row[edge], column[edge] - layout.inner] = value[edge]
        blocks = []
        for span, side in layout.spans():
            here = (row >= span.start) & (row < span.stop) & ~edge
            stack = np.zeros((span.stop - span.start, side))
            stack[row[here] - span.start, (column[here] - span.start) % side] = value[here]
            blocks.append(stack.reshape(-1, side, side))
        return cls(layout, blocks, np.zeros((layout.inner, 0)), border)

    def less(self, root: Floats) -> Self:
        """Subtract ``root @ root.T``."""
        inner = self.layout.inner
        low = np.hstack([self.low, root[:inner]])
        return replace(self, low=low, border=self.border - root @ root[inner:].T)

    def _blocks_times(self, values: Floats) -> Floats:
        parts = zip(self.blocks, self.layout.by_block(values), strict=True)
        return unstack([block @ part for block, part in parts])

    def times(self, values: Floats) -> Floats:
        """Multiply a (size, k) array."""
        inner = self.layout.inner
        head = self._blocks_times(values) - self.low @ (self.low.T @ values[:inner])
        if inner == len(values):
            return head
        return np.vstack([head + self.border[:inner] @ values[inner:], self.border.T @ values])

    @cached_property
    def unit_entries(self) -> Floats:
        """The (shifts, size) entries where G has any. The first row is the diagonal."""
        layout, inner = self.layout, self.layout.inner
        entries = np.empty(layout.partners.shape)
        for shift, found in enumerate(entries):
            for (span, side), block in zip(layout.spans(), self.blocks, strict=True):
                rows = layout.shifted(shift, block.reshape(-1, side), span.start)
                found[span] = np.einsum("bii->bi", rows.reshape(block.shape)).ravel()
            found[:inner] -= np.einsum("ij,ij->i", self.low, layout.shifted(shift, self.low))
            found[inner:] = np.diagonal(layout.shifted(shift, self.border[inner:], inner))
        return entries

    def traces(self) -> Floats:
        """Return ``tr(Z'MZ G[k])`` for the derivative G[k] of G in each parameter."""
        return np.einsum("dkq,dq->k", self.layout.members, self.unit_entries)

    def second_traces(self) -> Floats:
        """Return ``tr(Z'MZ G[j] Z'MZ G[k])`` for each pair of parameters."""
        layout, low, inner = self.layout, self.low, self.layout.inner
        second = np.zeros((layout.random.size,) * 2)
        for d, e in np.ndindex((len(layout.members),) * 2):
            left, right = layout.members[d], layout.members[e]
            if self.border.size:
                moved = layout.shifted(e, layout.shifted(d, self.border).T, inner).T
                edge = (self.border * moved) @ right[:, inner:].T
                second += left @ edge + (left[:, :inner] @ edge[:inner]).T
            for (span, side), block in zip(layout.spans(), self.blocks, strict=True):
                moved = block
                for shift in (d, e):
                    moved = layout.shifted(shift, moved.reshape(-1, side), span.start)
                    moved = moved.reshape(block.shape).swapaxes(1, 2) if d or e else block
                sums = (block * moved) @ right[:, span].T.reshape(len(block), side, -1)
                second += left[:, span] @ sums.reshape(-1, len(second))
        if low.size:
            inside = np.flatnonzero(layout.members[:, :, :inner].any(axis=(0, 2)))
            squares = []
            for k in inside:
                own = layout.covariance_times(np.eye(len(second))[k], low)
                second[k] -= 2 * layout.paired(low, self._blocks_times(own))
                used = layout.members[:, k, :inner].any(axis=0)
                squares.append((low[used].T @ own[used]).ravel())
            second[np.ix_(inside, inside)] += np.inner(squares, squares)
        return second


@dataclass(frozen=True)
class Products:
    """The cross-products of some columns X and of the random columns Z, in one metric M.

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

    def generalized(self, parameters: Floats) -> "Products":
        """Take cross-products in W to the inverse of H, by the Woodbury identity.

        The blocks go first, with the border as if it were more columns of X; then the border.
        """
        if not parameters.any():
            return self
        layout, border = self.units.layout, self.units.border
        inner, width = layout.inner, border.shape[1]
        wide = np.hstack([border, self.across])
        blocks, solved, logdet = [], [], 0.0
        for (span, side), block, part in zip(
            layout.spans(), self.units.blocks, layout.by_block(wide), strict=True
        ):
            scaled = layout.covariance_times(parameters, block.reshape(-1, side), span.start)
            system = scaled.reshape(block.shape).swapaxes(1, 2) + np.eye(side)
            right = np.concatenate([block, part], axis=2)
            # An explicit inverse would lose twice the digits where a variance is large.
            both = right / system if side == 1 else np.linalg.solve(system, right)
            logdet += np.linalg.slogdet(system)[1].sum()
            blocks.append(np.ascontiguousarray(both[:, :, :side]))
            solved.append(both[:, :, side:])
        head = unstack(solved)
        taken = wide[:inner].T @ layout.covariance_times(parameters, head)
        gram = self.gram - taken[width:, width:]
        wide = np.vstack([head, wide[inner:] - taken[:width]])
        across = wide[:, width:]
        units = UnitProducts(layout, blocks, self.units.low, wide[:, :width])
        if width:
            roots = layout.random.roots(parameters)
            scaled = layout.covariance_times(roots, units.border.T, inner)
            system = layout.covariance_times(roots, scaled[:, inner:].T, inner) + np.eye(width)
            lower = np.linalg.cholesky(system)
            of_units = triangular(lower, scaled).T
            of_columns = triangular(lower, layout.covariance_times(roots, across[inner:], inner))
            gram -= of_columns.T @ of_columns
            across, units = across - of_units @ of_columns, units.less(of_units)
            logdet += 2 * np.log(np.diag(lower)).sum()
        return Products((gram + gram.T) / 2, across, units, float(logdet))


class BlockedInverse:
    """The inverse of H for independent residuals, given Z'WZ of the sample."""

    def __init__(self, units: UnitProducts, sample: Sample, parameters: Floats) -> None:
        self._units, self._sample, self._parameters = units, sample, parameters
        self._weighted = units.layout.weighted(sample.weight).T

    def cross_products(self, columns: sparse.csr_array, y: Floats) -> Floats:
        """Return the cross-products, in the inverse of H, of some columns and last of `y`."""
        sample, count = self._sample, columns.shape[1]
        check_dense(self._units.layout.size + count, count)
        gram, weighted = np.empty((count + 1, count + 1)), sample.weight * y
        gram[:-1, :-1] = (columns.T @ columns.multiply(sample.weight[:, None])).toarray()
        gram[-1, :-1] = gram[:-1, -1] = columns.T @ weighted
        gram[-1, -1] = weighted @ y + sample.within.sum()
        across = np.column_stack([(self._weighted @ columns).toarray(), self._weighted @ y])
        return Products(gram, across, self._units).generalized(self._parameters).gram

    def unit_totals(self, residuals: Floats) -> list[Floats]:
        """Return Z'H^-1 times a vector, as an (effects, units) array for each set of effects."""
        products = Products(np.zeros((1, 1)), (self._weighted @ residuals)[:, None], self._units)
        totals = products.generalized(self._parameters).across[:, 0]
        return [totals[place] for place in self._units.layout.places]

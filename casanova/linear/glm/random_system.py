"""The mixed-model equations of a working linear model, whose weights change at every step.

The equations have the matrix below, for fixed columns X, random columns Z, weights W, and the
covariance G of the random effects::

    | X'WX   X'WZ         |
    | Z'WX   Z'WZ + G^-1  |

Each entry of its cross-products is a weighted sum over the rows, so one sparse matrix takes the
weights to all of them. The transpose of that matrix takes the same entries of the inverse to the
rows' leverages, which are the derivatives of the log determinant in the weights.

G may be singular, so its inverse is never formed. The random effects are kept as ``G @ totals``.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.linear.algebra.cholesky import Cholesky
from casanova.linear.algebra.loadings import check_dense
from casanova.linear.mixed.blocked.layout import Layout
from casanova.linear.mixed.blocked.products import Products, UnitProducts


class FixedColumns(NamedTuple):
    """The columns of a sparse matrix or, if there is a `turn`, of ``matrix @ turn``."""

    matrix: sparse.csr_array
    turn: Floats | None = None

    @property
    def width(self) -> int:
        """The number of columns."""
        return int((self.matrix if self.turn is None else self.turn).shape[1])

    def times(self, coef: Floats) -> Floats:
        """Multiply the columns by coefficients."""
        return self.matrix @ (coef if self.turn is None else self.turn @ coef)

    def transpose_times(self, values: Floats) -> Floats:
        """Multiply the transpose of the columns by a value for each row."""
        product = values @ self.matrix
        return product if self.turn is None else product @ self.turn


def _entries_by_row(matrix: sparse.csr_array) -> tuple[Ints, Floats]:
    """Return each row's columns and values, padded with zeros to the length of the longest row."""
    lengths = np.diff(matrix.indptr)
    used = np.arange(lengths.max(initial=0)) < lengths[:, None]
    columns, values = np.zeros(used.shape, np.int64), np.zeros(used.shape)
    columns[used], values[used] = matrix.indices, matrix.data
    return columns, values


class CrossProducts:
    """The linear map from the rows' weights to the cross-products of Z and X.

    Its result is one vector with, in order: the layout's blocks, its border, Z'WX and X'WX.
    """

    def __init__(self, layout: Layout, fixed: FixedColumns | None = None) -> None:
        rows, size, inner = layout.matrix.shape[0], layout.size, layout.inner
        self.layout, self.fixed = layout, fixed or FixedColumns(sparse.csr_array((rows, 0)))
        self.transposed = layout.matrix.T
        edge, width = size - inner, self.fixed.matrix.shape[1]
        check_dense(size + width, width)
        # Entry (i, j) of a block is stored at row_start[i] + place[j].
        row_start, place, stored = np.zeros(size, int), np.zeros(size, int), 0
        self._shapes: list[tuple[int, ...]] = []
        for span, side in layout.spans():
            within = np.arange(span.stop - span.start)
            row_start[span], place[span] = stored + within * side, within % side
            self._shapes.append((len(within) // side, side, side))
            stored += len(within) * side
        self._shapes += [(size, edge), (size, width), (width, width)]
        self._ends = np.cumsum([np.prod(shape) for shape in self._shapes])

        (z, z_values), (x, x_values) = map(_entries_by_row, (layout.matrix, self.fixed.matrix))
        places, values = [], []
        for i, left in zip(z.T, z_values.T, strict=True):
            for j, right in zip(z.T, z_values.T, strict=True):
                # All the columns of one term are in the border, or none is.
                if j[0] >= inner or i[0] < inner:
                    in_border = stored + i * edge + j - inner
                    places.append(in_border if j[0] >= inner else row_start[i] + place[j])
                    values.append(left * right)
        for start, columns, entries in zip(
            self._ends[-3:], (z, x), (z_values, x_values), strict=False
        ):
            for i, left in zip(columns.T, entries.T, strict=True):
                places += [start + i * width + j for j in x.T]
                values += [left * right for right in x_values.T]
        arrays = np.ravel(values, "F"), np.ravel(places, "F"), np.arange(rows + 1) * len(places)
        self._by_row = sparse.csr_array(arrays, (rows, self._ends[-1]))
        self._by_entry = self._by_row.T

    def at(self, weight: Floats) -> Products:
        """Return the cross-products for some weights."""
        parts = np.split(self._by_entry @ weight, self._ends[:-1])
        *blocks, border, across, gram = map(np.reshape, parts, self._shapes)
        if (turn := self.fixed.turn) is not None:
            across, gram = across @ turn, turn.T @ gram @ turn
        low = np.zeros((self.layout.inner, 0))
        return Products(gram, across, UnitProducts(self.layout, blocks, low, border))

    def quadratic_forms(
        self, blocks: list[Floats], border: Floats, across: Floats, gram: Floats
    ) -> Floats:
        """Return each row's quadratic form in a symmetric matrix, given as `at` would store it."""
        if (turn := self.fixed.turn) is not None:
            across, gram = across @ turn.T, turn @ gram @ turn.T
        # An entry whose mirror image is not stored counts twice.
        border = border * np.where(np.arange(len(border)) < self.layout.inner, 2, 1)[:, None]
        parts = (*blocks, border, 2 * across, gram)
        return self._by_row @ np.concatenate([part.ravel() for part in parts])


class RandomSystem:
    """The mixed-model equations at one set of weights, and of the parameters of G.

    H is the covariance of the working response: the inverse of W, plus ZGZ'.
    """

    def __init__(self, products: CrossProducts, weight: Floats, parameters: Floats) -> None:
        self.products, self.parameters, self.layout = products, parameters, products.layout
        self._ordinary = products.at(weight)

    def random_part(self, totals: Floats) -> Floats:
        """Return what the random effects ``G @ totals`` add to each row."""
        return (
            self.layout.matrix
            @ self.layout.covariance_times(self.parameters, totals[:, None])[:, 0]
        )

    def _with_response(self, weighted: Floats) -> Products:
        """Return the cross-products in the inverse of H, with a response as the last column."""
        plain, right = self._ordinary, self.products.fixed.transpose_times(weighted)
        gram = np.zeros((len(right) + 1,) * 2)
        gram[:-1, :-1], gram[-1, :-1], gram[:-1, -1] = plain.gram, right, right
        across = np.column_stack([plain.across, self.products.transposed @ weighted])
        return Products(gram, across, plain.units).generalized(self.parameters)

    def solve(self, weighted: Floats) -> tuple[Floats, Floats]:
        """Return the totals and the fixed coefficients that fit a response, given W times it."""
        found, size = self._with_response(weighted), np.sqrt(np.abs(np.diag(self._ordinary.gram)))
        factor = Cholesky(found.gram[:-1, :-1], size, 1e-13)
        coef = factor.solve(found.gram[-1, :-1])
        return found.across[:, -1] - found.across[:, :-1] @ coef, coef

    def smooth(self, weighted: Floats) -> Floats:
        """Return the fitted values, fixed and random, of a response, given W times it."""
        totals, coef = self.solve(weighted)
        return self.random_part(totals) + self.products.fixed.times(coef)

    @cached_property
    def generalized(self) -> Products:
        """The cross-products in the inverse of H."""
        found = self._with_response(np.zeros(self.layout.matrix.shape[0]))
        return replace(found, gram=found.gram[:-1, :-1], across=found.across[:, :-1])

    @cached_property
    def _lower(self) -> Floats:
        return np.linalg.cholesky(self.generalized.gram)

    @cached_property
    def root(self) -> Floats:
        """A matrix B such that B B' is the inverse of X'H^-1 X."""
        return np.linalg.inv(self._lower).T

    @property
    def logdet(self) -> float:
        """The log determinant of the equations, plus that of G."""
        return self.generalized.logdet + 2 * float(np.log(np.diag(self._lower)).sum())

    @cached_property
    def projected(self) -> UnitProducts:
        """Z'PZ, where P is the inverse of H less its projection on X."""
        return self.generalized.units.less(self.generalized.across @ self.root)

    def leverages(self) -> Floats:
        """Return the variance of each row's fitted value. Times its weight, that is its leverage.

        For the random effects, the inverse of the equations is ``G (I - Z'PZ G)``.
        """
        layout, units, inner = self.layout, self.projected, self.layout.inner

        def by_g(values: Floats, start: int = 0) -> Floats:
            return layout.covariance_times(self.parameters, values, start)

        blocks = []
        for (span, side), block, low in zip(
            layout.spans(), units.blocks, layout.by_block(units.low), strict=True
        ):
            whole = (block - low @ low.swapaxes(1, 2)).reshape(-1, side)
            rest = np.eye(side) - by_g(whole, span.start).reshape(block.shape).swapaxes(1, 2)
            blocks.append(by_g(rest.reshape(-1, side), span.start))
        border = by_g(
            np.eye(layout.size, layout.size - inner, -inner) - by_g(units.border.T, inner).T
        )
        covariance = self.root @ self.root.T
        across = -by_g(self.generalized.across) @ covariance
        return self.products.quadratic_forms(blocks, border, across, covariance)

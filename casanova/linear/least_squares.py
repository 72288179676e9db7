"""Weighted least squares on indicator blocks, from cross-products.

Cross-products square the condition number, so covariates are first orthogonalised against the
simpler terms of the model, and the solution is refined against the explicit residuals.
"""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.linear.algebra.cholesky import Absorbed, Cholesky
from casanova.linear.algebra.loadings import Loadings, check_dense, combined, lengths
from casanova.linear.basis import (
    ABSENT,
    Basis,
    Functions,
    cross_products,
    indicators,
    times,
    transpose_times,
)
from casanova.linear.estimates import Estimates
from casanova.linear.grid import Block, Grid
from casanova.linear.sample import Sample, number_cells

# From this many columns on, absorbing a block is quicker than factorizing it with the others.
ABSORB_FROM = 150


def widest(blocks: Sequence[Block]) -> list[Block]:
    """Leave out each block whose columns are sums of another's."""
    blocks = sorted(dict.fromkeys(blocks), key=lambda block: len(block.product))
    kept: dict[Block, set[int]] = {}
    for block in sorted(blocks, key=lambda block: -len(block.factors)):
        own = set(block.factors)
        if not any(own < kept[other] and other.product == block.product for other in kept):
            kept[block] = own
    return [block for block in blocks if block in kept]


def to_absorb(blocks: Sequence[Block], sizes: Sequence[int]) -> int | None:
    """Find the largest block without covariates, if it is large enough for absorbing to pay."""
    plain = [b for b, block in enumerate(blocks) if not block.product and sizes[b] >= ABSORB_FROM]
    return max(plain, key=sizes.__getitem__, default=None)


def clean_ssr(ssr: float, total: float) -> float:
    """Return zero for a sum of squares that is only rounding error."""
    return 0.0 if ssr <= 1e-26 * total else ssr


class LeastSquares:
    """The fit of `blocks` to `sample`, whose response had `shift` subtracted.

    The columns X are redundant. The fit's *coordinates* are the coefficients of `rank`
    combinations of them, Q, for which Q'WQ is the identity.

    Attributes
    ----------
    fitted : (rows,) array
        Fitted values, less the shift.
    ssr : float
        The residual sum of squares.
    rank : int
        The rank of the model.
    """

    def __init__(
        self, sample: Sample, grid: Grid, blocks: Sequence[Block], shift: float = 0.0
    ) -> None:
        self.sample, self.shift = sample, shift
        blocks = widest(blocks)
        length = len(sample.y)
        self._cells: list[Ints] = []
        self._members: list[Ints] = []
        keys = []
        for factors, _ in blocks:
            codes = [sample.codes[f] for f in factors]
            cell, member = number_cells(codes, [grid.sizes[f] for f in factors], length)
            self._cells.append(cell)
            self._members.append(member)
            keys.append(grid.keys(factors, [code[member] for code in codes]))
        self.basis = Basis(grid, blocks, keys)
        self._values: list[Floats | None] = []
        self._removed: list[tuple[int, int, float]] = []
        scales = [self._add_values(b) for b in range(len(blocks))]

        columns = (self._cells, self._values, self.basis.sizes)
        self._factor = self._factorize(np.concatenate([np.zeros(0), *scales]))
        self.rank = int(self._factor.rank)
        self.coef: Floats = np.zeros(len(self._factor.scale))
        self.fitted: Floats = np.zeros(length)
        # Iterative refinement wins back the digits that the cross-products lost.
        for _ in range(3 if blocks else 0):
            right = transpose_times(*columns, sample.weight * (sample.y - self.fitted))
            self.coef += self._factor.solve(right)
            self.fitted = times(*columns, self.coef)
        ssr = float(sample.within.sum() + sample.weight @ (sample.y - self.fitted) ** 2)
        self.ssr = clean_ssr(ssr, sample.total_ss(centred=False))

    def _factorize(self, scale: Floats) -> Cholesky | Absorbed:
        """Factorize X'WX, absorbing the largest block if that is quicker."""
        sizes, weight = self.basis.sizes, self.sample.weight
        big = to_absorb(self.basis.blocks, sizes)
        others = [b for b in range(len(sizes)) if b != big]
        cells, values = [self._cells[b] for b in others], [self._values[b] for b in others]
        widths = [sizes[b] for b in others]
        remedy = "Use fewer interactions, or pool levels."
        check_dense(len(scale), sum(widths), "Fitting some of the terms alone", remedy)
        rest = cross_products(cells, values, widths, weight)
        if big is None:
            return Cholesky(rest, scale)
        cell, length = self._cells[big], len(weight)
        totals = sparse.csc_array((weight, cell, np.arange(length + 1)), (sizes[big], length))
        cross = totals.tocsr() @ indicators(cells, values, widths, length)
        inside = slice(*self.basis.starts[big : big + 2])
        return Absorbed(inside, np.asarray(np.bincount(cell, weight), float), cross, rest, scale)

    def _add_values(self, b: int) -> Floats:
        """Record the covariate values of block `b`, and return the scales of its columns.

        A scale is the length that a column would have if its covariate were spread evenly over the
        rows. `Cholesky` judges aliasing against it.
        """
        blocks, weight = self.basis.blocks, self.sample.weight
        size = np.sqrt(np.bincount(self._cells[b], weight))
        if not blocks[b].product:
            self._values.append(None)
            return size
        value = self.sample.product(blocks[b].product)
        raw = np.sqrt(weight @ value**2)
        holders = {
            blocks[a].product: a for a in range(b) if {*blocks[b].factors} <= {*blocks[a].factors}
        }
        # Subtract the covariate's regression on the earlier blocks that can take that part over.
        if holders:
            earlier = [self._values[a] for a in holders.values()]
            columns = np.array([np.ones(len(value)) if v is None else v for v in earlier])
            factor = Cholesky((columns * weight) @ columns.T)
            amounts = np.zeros(len(columns))
            for _ in range(2):
                step = factor.solve(columns @ (weight * value))
                value, amounts = value - step @ columns, amounts + step
            self._removed += zip([b] * len(amounts), holders.values(), amounts, strict=True)
        left = np.sqrt(weight @ value**2)
        if left <= 1e-13 * raw:
            value, left = np.zeros(len(value)), raw
        self._values.append(value)
        return size * left / np.sqrt(weight.sum())

    def _internal(self, functions: Functions) -> Functions:
        """Express functions of the raw columns in the orthogonalised ones."""
        starts, width = self.basis.starts, self.basis.width
        for b, a, amount in self._removed:
            rows = starts[a] + np.arange(self.basis.sizes[a])
            columns = starts[b] + self._cells[b][self._members[a]]
            move = sparse.csr_array((np.full(len(rows), amount), (rows, columns)), (width, width))
            functions = functions - functions @ move
        return functions

    @cached_property
    def _matrix(self) -> Functions:
        """The orthogonalised columns X."""
        return indicators(self._cells, self._values, self.basis.sizes, len(self.sample.y))

    @cached_property
    def independent_columns(self) -> sparse.csr_array:
        """The `rank` columns of X that are not aliased, in no particular order."""
        return self._matrix[:, self._factor.kept]

    @cached_property
    def _root(self) -> Floats | Loadings:
        return self._factor.root()

    @cached_property
    def _null(self) -> Floats:
        """The null space of X, orthonormal after the columns are divided by their scales."""
        scale = self._factor.scale[:, None]
        return np.linalg.qr(self._factor.null_space() * scale)[0] / scale

    def estimate(self, functions: Functions, errors: bool = True) -> Estimates:
        """Estimate linear functions built by `basis`; without `errors`, only their values."""
        constant = np.repeat([not block.product for block in self.basis.blocks], self.basis.sizes)
        mass = np.zeros(functions.shape[0])
        if constant.any():
            # An estimable function gives every constant block the same total weight.
            mass = functions[:, : self.basis.sizes[0]].sum(axis=1).round(11)
        functions = self._internal(functions)
        inside, absent = functions[:, :-ABSENT], functions[:, -ABSENT:].toarray()
        size = np.sqrt(inside.multiply(inside) @ self._factor.scale**-2.0)
        size = np.where(size > 0, size, 1.0)
        # All the functions share one scale here, so that their weights on empty cells can cancel.
        defect = np.hstack([inside @ self._null, absent * size.max(initial=0)])
        root = combined(inside, self._root) if errors else np.zeros((len(mass), 0))
        return Estimates(inside @ self.coef, mass, root, defect, size, self.shift)

    def coordinates(self, vector: Floats | sparse.csr_array) -> Floats:
        """Return Q' times a (rows,) or (rows, k) array.

        For ``weight * y`` the result is the coordinates of the fit.
        """
        right = self._matrix.T @ vector
        return self._factor.whiten(right.toarray() if sparse.issparse(right) else right)

    def curvature(self, weight: Floats) -> Floats:
        """Return Q'WQ for other weights."""
        check_dense(self.basis.width, self.basis.width)
        gram = cross_products(self._cells, self._values, self.basis.sizes, weight)
        return self._factor.whiten(self._factor.whiten(gram).T)

    def rows(self, index: Ints | slice) -> Floats:
        """Return some rows of Q."""
        chosen = self._matrix[index]
        check_dense(chosen.shape[0], self.rank)
        return np.asarray(combined(chosen, self._root))

    def with_coordinates(self, z: Floats) -> "LeastSquares":
        """Return a copy whose `coef` and `fitted` are those of the coordinates `z`."""
        other = copy.copy(self)
        other.coef = self._factor.colour(z)
        other.fitted = self._matrix @ other.coef
        return other

    def influence(self, row: int) -> Floats:
        """Return x'(X'WX)^-x between one row of the sample and every row.

        Times the row's weight, that is its column of the hat matrix.
        """
        right = np.zeros(len(self.coef))
        for start, cell, value in zip(self.basis.starts, self._cells, self._values, strict=False):
            right[start + cell[row]] = 1.0 if value is None else value[row]
        return times(self._cells, self._values, self.basis.sizes, self._factor.solve(right))

    def leverage(self) -> Floats:
        """Return x'(X'WX)^-x for each row, which times the row's weight is its leverage."""
        if isinstance(self._root, Loadings):
            step = 4_000_000 // (self._root.tail.shape[1] + 1)
            parts = (self._matrix[at : at + step] for at in range(0, len(self.fitted), step))
            return np.concatenate([lengths(combined(part, self._root)) for part in parts]) ** 2
        inverse = self._root @ self._root.T
        places = [s + cell for s, cell in zip(self.basis.starts, self._cells, strict=False)]
        values = [1.0 if value is None else value for value in self._values]
        total = np.zeros(len(self.fitted))
        for i, first in zip(places, values, strict=True):
            for j, second in zip(places, values, strict=True):
                total += inverse[i, j] * first * second
        return total

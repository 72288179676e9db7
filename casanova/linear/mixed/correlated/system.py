"""Split H into a part V with a sparse inverse, and a border of random terms that is kept dense.

``H = V + Z G Z'``, where Z now holds only the border. With L a root of G, the inverse of H comes
from the mixed-model equations, whose matrix is ``I + L'Z'QZ L``.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu, spsolve_triangular

from casanova.arrays import Floats, Ints
from casanova.exceptions import CasanovaError
from casanova.linear.algebra.loadings import check_dense
from casanova.linear.mixed.correlated.blocks import BlockPrecision, independent_blocks
from casanova.linear.mixed.correlated.grid import GridPrecision, grid_size
from casanova.linear.mixed.correlated.precision import Precision
from casanova.linear.mixed.random_effects import EffectSet
from casanova.linear.mixed.residuals import Autoregressive
from casanova.linear.mixed.structure import Structure
from casanova.linear.sample import Sample

# The most dense columns: fixed parameters, random effects in the border, and filled gaps.
MAX_WIDTH = 6_000
# The most entries in the blocks of V. One block may thus have about 3,000 rows.
MAX_ENTRIES = 10_000_000
# The most numbers in the derivatives of those entries, or of the covariance of the fixed effects.
MAX_DERIVATIVES = 150_000_000


class SplitPlan(NamedTuple):
    """One way to split H, and its size.

    Attributes
    ----------
    inside : sequence of EffectSet, or None
        The random effects to keep in the blocks of V; None for the closed form on a grid.
    width, entries : float
        The numbers of dense columns, and of entries in the inverse of V.
    inversions : float
        The arithmetic that inverting V takes.
    """

    inside: Sequence[EffectSet] | None
    width: float
    entries: float
    inversions: float = 0.0


def _plan(structure: Structure, sample: Sample, fixed: int) -> Sequence[EffectSet] | None:
    """Choose the cheapest plan that is within the limits, and return what it keeps inside."""
    sizes = [math.prod(part.shape) for part in structure.random.columns(sample)]
    order, rows, plans = np.argsort(sizes, kind="stable"), len(sample.y), []
    if isinstance(structure.correlation, Autoregressive) and not structure.correlation.nugget:
        points = grid_size(sample)
        neighbours = 3 ** len(structure.correlation.axes)
        plans.append(SplitPlan(None, fixed + sum(sizes) + points - rows, neighbours * points))
    for cut in range(len(order) + 1):
        inside = [structure.random.sets[k] for k in order[cut:]]
        sides = np.bincount(independent_blocks(sample, inside)).astype(float)
        width = fixed + sum(sizes[k] for k in order[:cut])
        plans.append(SplitPlan(inside, width, np.sum(sides**2), 6 * np.sum(sides**3)))

    def work(plan: SplitPlan) -> float:
        # Gathering a sparse entry costs about as much as 2,000 dense multiplications.
        dense = float(plan.width) ** 3 + 50.0 * rows * plan.width + plan.inversions
        return dense + 2_000.0 * plan.entries

    count = structure.domain.size
    limit = min(MAX_ENTRIES, MAX_DERIVATIVES // count)
    possible = [plan for plan in plans if plan.width <= MAX_WIDTH and plan.entries <= limit]
    if possible and count * fixed**2 <= MAX_DERIVATIVES:
        return min(possible, key=work).inside
    least, widest = min(plans, key=work), min(MAX_WIDTH, int((MAX_DERIVATIVES / count) ** 0.5))
    raise CasanovaError(
        f"The model is too large for its covariance of {count:,} parameters. It needs "
        f"{least.width:,.0f} dense columns for fixed terms, crossed random terms and lost plots "
        f"(the limit is {widest:,}), and {least.entries:,.0f} covariances between rows (the limit "
        f"is {limit:,}). Analyse the sites one at a time, or leave out the nugget, a crossed "
        "random term or some of the variances."
    )


class SparseSystem:
    """The rows of a sample, scaled and extended as Q takes them, with the border.

    Rows that were pooled also vary about their mean. For each group with a variance of its own,
    one added row carries that sum of squares, with a `count` that is its degrees of freedom.

    Attributes
    ----------
    border : (rows, columns) sparse array
        The random effects that are not in V, then an indicator for each filled gap.
    outside : list of (EffectSet, (effects, units) array)
        Those sets of effects, each with the places of its columns.
    """

    def __init__(self, structure: Structure, sample: Sample, fixed: int) -> None:
        self.structure, self.sample = structure, sample
        self._scale, self._within = np.sqrt(sample.weight), np.zeros(0)
        rows = replace(sample, count=np.ones(len(sample.y)))
        inside = _plan(structure, rows, fixed)
        if (group := sample.variance_group) is not None and (sample.count > 1).any():
            df = np.asarray(np.bincount(group, sample.count - 1), float)
            pooled = np.flatnonzero(df)
            self._within = np.sqrt(np.bincount(group, sample.within)[pooled])
            rows = _with_rows_for(rows, pooled, df[pooled])
        self.precision: Precision = (
            GridPrecision(structure, rows)
            if inside is None
            else BlockPrecision(structure, rows, inside)
        )
        self.length, filled = self.precision.pattern.side, self.precision.filled
        self.outside: list[tuple[EffectSet, Ints]] = []
        parts, start = [], 0
        for effects in structure.random.sets:
            if not any(effects is other for other in inside or ()):
                columns = effects.columns(sample)
                parts.append(self.extend(columns.matrix()))
                places = np.arange(start, start := start + parts[-1].shape[1])
                self.outside.append((effects, places.reshape(columns.shape)))
        gaps = sparse.eye_array(self.length, filled, k=filled - self.length, format="csr")
        self.border = sparse.hstack([*parts, gaps], format="csr")
        self.n_random = start

    def extend(self, columns: sparse.csr_array) -> sparse.csr_array:
        """Scale the rows of some columns, and add rows of zeros."""
        columns = sparse.csr_array(sparse.diags_array(self._scale) @ columns)
        columns.resize(self.length, columns.shape[1])
        return columns

    def beside_border(self, columns: sparse.csr_array, y: Floats) -> sparse.csr_array:
        """Return the border, then some columns, then a response."""
        response = np.concatenate([self._scale * y, self._within, np.zeros(self.precision.filled)])
        parts = [self.border, self.extend(columns), sparse.csr_array(response[:, None])]
        return sparse.hstack(parts, format="csr")

    def unit_totals(self, values: Floats) -> list[Floats]:
        """Return Z' times a vector over the scaled rows, for every set of effects."""
        values = self._scale * values[: len(self._scale)]
        columns = self.structure.random.columns(self.sample)
        return [(part.matrix().T @ values).reshape(part.shape) for part in columns]

    def times_root(self, parameters: Floats, matrix: Floats) -> Floats:
        """Multiply, in place, the border's rows of a matrix by the symmetric root of G."""
        for effects, places in self.outside:
            rows = matrix[places[0, 0] : places[-1, -1] + 1]
            root = effects.root(parameters)
            if len(root) == 1:
                rows *= root[0, 0]
            else:
                rows[:] = (root @ rows.reshape(len(root), -1)).reshape(rows.shape)
        return matrix

    def equations(self, parameters: Floats, gram: Floats) -> Floats:
        """Turn cross-products in Q that begin with the border into the mixed-model equations."""
        self.times_root(parameters, self.times_root(parameters, gram).T)
        gram[np.diag_indices(self.n_random)] += 1
        return gram


def _with_rows_for(rows: Sample, groups: Ints, df: Floats) -> Sample:
    """Add one row for each of `groups`, in units of its own that have no effect on it."""
    assert rows.variance_group is not None
    more = np.arange(1, len(groups) + 1)
    added = rows.take(np.append(np.arange(len(rows.y)), 0 * more))
    return replace(
        added,
        weight=np.append(rows.weight, 0 * more),
        count=np.append(rows.count, df),
        random=tuple(np.append(unit, unit.max() + more) for unit in rows.random),
        variance_group=np.append(rows.variance_group, groups),
    )


class SparseInverse:
    """The inverse of H, through the mixed-model equations of the border."""

    def __init__(self, system: SparseSystem, parameters: Floats) -> None:
        self._system, self._parameters = system, parameters
        precision = system.precision
        self._inverse = precision.pattern.matrix(precision.at(parameters).values)

    @cached_property
    def _lower(self) -> Floats:
        system = self._system
        gram = (system.border.T @ self._inverse @ system.border).toarray()
        return np.linalg.cholesky(system.equations(self._parameters, gram))

    def _through_border(self, weighted: Floats) -> Floats:
        """Given the border's cross-products in Q with some columns, whiten them."""
        scaled = self._system.times_root(self._parameters, weighted)
        return linalg.solve_triangular(self._lower, scaled, lower=True) if len(scaled) else scaled

    def cross_products(self, columns: sparse.csr_array, y: Floats) -> Floats:
        """Return the cross-products, in the inverse of H, of some columns and last of `y`."""
        whole, width = self._system.beside_border(columns, y), self._system.border.shape[1]
        check_dense(whole.shape[1], columns.shape[1])
        gram = (whole.T @ (self._inverse @ whole[:, width:])).toarray()
        taken = self._through_border(gram[:width])
        return gram[width:] - taken.T @ taken

    def unit_totals(self, residuals: Floats) -> list[Floats]:
        """Return Z'H^-1 times a vector, as an (effects, units) array for each set of effects."""
        system, sample = self._system, self._system.sample
        scale = np.sqrt(sample.weight)
        left = np.pad(scale * residuals, (0, system.length - len(scale)))
        if system.border.shape[1]:
            taken = self._through_border(system.border.T @ (self._inverse @ left))
            taken = linalg.solve_triangular(self._lower, taken, lower=True, trans="T")
            left = left - system.border @ system.times_root(self._parameters, taken)
        return system.unit_totals(self._inverse @ left)


class ResidualFactor:
    """A triangular U such that U'U is the inverse of R at unit weights, for single rows.

    Row i of U gives the part of residual i that the earlier times or plots do not predict, over
    its standard deviation. So U turns residuals into independent ones of variance 1.
    """

    def __init__(self, structure: Structure, sample: Sample, parameters: Floats) -> None:
        assert sample.series is not None and sample.positions is not None
        alone = Structure(groups=structure.groups, correlation=structure.correlation)
        precision = SparseSystem(alone, sample, 0).precision
        inverse = precision.pattern.matrix(precision.at(parameters[structure.random.size :]).values)
        self._order = np.lexsort([*sample.positions[::-1], sample.series])[::-1]
        # Eliminating the filled gaps first leaves the inverse for the rows that were observed.
        order = np.append(np.arange(len(sample.y), inverse.shape[0]), self._order)
        factors = splu(inverse[order][:, order].tocsc(), "NATURAL", 0, options={"SymmetricMode": 1})
        upper = sparse.csr_array(factors.U)[precision.filled :, precision.filled :]
        self._upper = sparse.csr_array(sparse.diags_array(upper.diagonal() ** -0.5) @ upper)

    def _in_row_order(self, values: Floats) -> Floats:
        return values[np.argsort(self._order)]

    def whiten(self, residuals: Floats) -> Floats:
        """Return U times the residuals."""
        return self._in_row_order(self._upper @ residuals[self._order])

    def colour(self, noise: Floats) -> Floats:
        """Turn independent noise of variance 1 into residuals with covariance R."""
        return self._in_row_order(spsolve_triangular(self._upper, noise[self._order], lower=False))

    def from_neighbours(self, residuals: Floats) -> Floats:
        """Predict each residual from all the others."""
        upper = self._upper
        surprise = upper.T @ (upper @ residuals[self._order]) / upper.power(2).sum(axis=0)
        return residuals - self._in_row_order(surprise)

"""The data as arrays, and their reduction to one summary row for each cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from casanova.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Sample:
    """Rows of data. A row is one observation, or a summary of several with the same predictors.

    Attributes
    ----------
    codes : tuple of (rows,) arrays
        Each factor's level numbers.
    numerics : (columns, rows) array
        The covariates' values.
    y, weight, count, within : (rows,) arrays
        For the observations in each row: their weighted mean response, their total weight, their
        number, and their weighted sum of squares about `y`.
    log_weight : float
        The sum of the logarithms of the observations' weights, which the likelihood needs.
    random : tuple of (rows,) arrays
        The unit, or level, of each random term.
    slopes : tuple of (effects, rows) arrays or None
        For each random term, what its effects multiply: ones for an intercept, and a covariate or
        a factor's indicators for slopes. None, or an empty tuple, stands for an intercept alone.
    variance_group : (rows,) array or None
        The group whose residual variance each row has.
    series, positions : (rows,) and (1 or 2, rows) arrays, or None
        Residuals are correlated within a series, by the distance between their positions.
    offset : (rows,) array or None
        The known part of the linear predictor. For least squares, `y` has it subtracted.
    trials : (rows,) array or None
        The number of trials in each binomial row. `weight` has been multiplied by it, and `y` is
        the share of successes.
    hidden : float
        The deviance of the observations about the means of their rows. It is the same for every
        fit, and is zero unless a family's observations were pooled.
    """

    codes: tuple[Ints, ...]
    numerics: Floats
    y: Floats
    weight: Floats
    count: Floats
    within: Floats
    log_weight: float = 0.0
    random: tuple[Ints, ...] = ()
    offset: Floats | None = None
    trials: Floats | None = None
    hidden: float = 0.0
    slopes: tuple[Floats | None, ...] = ()
    variance_group: Ints | None = None
    series: Ints | None = None
    positions: Floats | None = None

    @classmethod
    def of_rows(
        cls, codes: Sequence[Ints], numerics: Floats, y: Floats, weight: Floats | None
    ) -> "Sample":
        """Make a sample with one observation in each row. Constant arrays take no memory."""
        ones, zeros = np.broadcast_to(1.0, y.shape), np.broadcast_to(0.0, y.shape)
        if weight is None:
            return cls(tuple(codes), numerics, y, ones, ones, zeros)
        return cls(tuple(codes), numerics, y, weight, ones, zeros, float(np.log(weight).sum()))

    @classmethod
    def of_summaries(cls, mean: Floats, weight: Floats, count: Floats, within: Floats) -> "Sample":
        """Make a sample that has responses but as yet no predictors."""
        numerics = np.empty((0, len(mean)))
        return cls(codes=(), numerics=numerics, y=mean, weight=weight, count=count, within=within)

    def take(self, index: Ints | Bools) -> "Sample":
        """Select rows. Each must be one observation, or several identical ones."""
        weight, count = self.weight[index], self.count[index]
        return Sample(
            tuple(code[index] for code in self.codes),
            self.numerics[:, index],
            self.y[index],
            weight,
            count,
            np.broadcast_to(0.0, weight.shape),
            float(count @ np.log(weight / count)),
            tuple(code[index] for code in self.random),
            None if self.offset is None else self.offset[index],
            None if self.trials is None else self.trials[index],
            slopes=tuple(None if values is None else values[:, index] for values in self.slopes),
            variance_group=None if self.variance_group is None else self.variance_group[index],
            series=None if self.series is None else self.series[index],
            positions=None if self.positions is None else self.positions[:, index],
        )

    def with_offset(self, predictor: Floats) -> Floats:
        """Add the offset, if there is one, to each row's linear predictor."""
        return predictor if self.offset is None else predictor + self.offset

    def cell_numbers(self, sizes: Sequence[int]) -> tuple[Ints, Ints]:
        """Like `number_cells`, for cells of the factors, random terms and variance groups."""
        others = [*self.random, *([] if self.variance_group is None else [self.variance_group])]
        counts = [int(code.max()) + 1 for code in others]
        return number_cells([*self.codes, *others], [*sizes, *counts], len(self.y))

    def with_response(self, y: Floats) -> "Sample":
        """Keep the design and replace the response."""
        return replace(self, y=y)

    def product(self, columns: Sequence[int]) -> Floats:
        """Multiply covariate columns, row by row."""
        return self.numerics[list(columns)].prod(axis=0)

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return round(float(self.count.sum()))

    @property
    def can_pool(self) -> bool:
        """Whether the rows of a cell are interchangeable: no covariates, slopes or positions."""
        has_slopes = any(values is not None for values in self.slopes)
        return not (len(self.numerics) or has_slopes or self.positions is not None)

    def total_ss(self, centred: bool = True) -> float:
        """Return the weighted sum of squares of the response."""
        y = self.y - self.weight @ self.y / self.weight.sum() if centred else self.y
        return float(self.within.sum() + self.weight @ y**2)


def cell_keys(codes: Sequence[Ints], sizes: Sequence[int], length: int) -> Ints:
    """Give each combination of levels its position in the full table, last factor fastest."""
    keys = np.zeros(length, np.int64)
    for code, size in zip(codes, sizes, strict=True):
        keys *= size
        keys += code
    return keys


def number_cells(codes: Sequence[Ints], sizes: Sequence[int], length: int) -> tuple[Ints, Ints]:
    """Number the combinations of levels that occur, in sorted order.

    Return each row's cell number, and the position of one row from each cell. `sizes` are the
    numbers of levels, and `length` is the number of rows.
    """
    span = math.prod(sizes)
    if span >= 2**62:  # The keys would overflow, so number each half of the factors first.
        half = len(codes) // 2
        parts = [
            number_cells(codes[part], sizes[part], length)
            for part in (slice(half), slice(half, None))
        ]
        return number_cells([p[0] for p in parts], [len(p[1]) for p in parts], length)
    keys = cell_keys(codes, sizes, length)
    if span > 4 * length + 1000:  # Most cells are empty, so sorting is cheaper than a table.
        _, one_row, cell = np.unique(keys, return_index=True, return_inverse=True)
        return cell, one_row
    one_row = np.full(span, -1)
    one_row[keys] = np.arange(length)
    seen = one_row >= 0
    if seen.all():
        return keys, one_row
    return (np.cumsum(seen) - 1)[keys], one_row[seen]


def pool(sample: Sample, sizes: Sequence[int]) -> Sample:
    """Reduce a sample to one row for each cell, which gives the same fits, if `can_pool`."""
    if not sample.can_pool:
        return sample
    cell, one_row = sample.cell_numbers(sizes)

    def total(values: Floats) -> Floats:
        if values.strides == (0,):
            return values[0] * n_rows
        return np.asarray(np.bincount(cell, values, len(one_row)), float)

    def weighted(values: Floats) -> Floats:
        return sample.weight[0] * total(values) if constant else total(sample.weight * values)

    constant = sample.weight.strides == (0,)
    n_rows = np.bincount(cell, minlength=len(one_row)).astype(float)
    weight = total(sample.weight)
    mean = weighted(sample.y) / weight
    # A second pass about the cell means keeps the digits that a sum of squares would lose.
    deviation = mean[cell]
    np.subtract(sample.y, deviation, out=deviation)
    correction = weighted(deviation) / weight
    deviation *= deviation
    within = np.maximum(weighted(deviation) - weight * correction**2, 0) + total(sample.within)
    return Sample(
        tuple(code[one_row] for code in sample.codes),
        np.empty((0, len(one_row))),
        mean + correction,
        weight,
        total(sample.count),
        within,
        sample.log_weight,
        tuple(code[one_row] for code in sample.random),
        variance_group=None if sample.variance_group is None else sample.variance_group[one_row],
    )

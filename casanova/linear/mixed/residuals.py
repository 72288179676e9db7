"""Structures for the covariance R of the residuals, at unit weights.

A structure gives its entries for any pairs of rows, their derivatives, its domain and a start. R
is the product, entry by entry, of a variance for each group and a correlation within each series.
"""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.linear.mixed.domain import Domain, symmetric_index
from casanova.linear.sample import Sample

# Values, and a row of their derivatives for each parameter.
Entries = tuple[Floats, Floats]


class ResidualStructure(Protocol):
    """One factor of R. `starts` holds parameters to climb from, of which the first is the best."""

    @property
    def starts(self) -> Floats:
        """The (starts, parameters) values to climb from."""

    @property
    def domain(self) -> Domain:
        """The values that the parameters may take."""

    def entries(self, parameters: Floats, sample: Sample, first: Ints, second: Ints) -> Entries:
        """Return the entries for pairs of rows that are in one series."""

    def variances(self, parameters: Floats) -> Floats:
        """Return the variances to report, relative to the scale."""

    def correlations(self, parameters: Floats) -> Floats:
        """Return the correlations to report."""


def multiply(one: Entries, other: Entries) -> Entries:
    """Multiply entries that have separate parameters, by the product rule."""
    return one[0] * other[0], np.vstack([one[1] * other[0], other[1] * one[0]])


@dataclass(frozen=True)
class GroupVariances:
    """A variance for each group. The scale is that of the `reference` group, the most variable."""

    reference: int
    starts: Floats

    @classmethod
    def of(cls, mean_squares: Floats) -> Self:
        """Start from each group's mean squared residual."""
        reference = int(np.argmax(mean_squares))
        return cls(reference, np.delete(mean_squares / mean_squares[reference], reference)[None])

    @property
    def domain(self) -> Domain:
        """A variance that falls to a millionth of its start counts as zero."""
        box = Domain.box(np.zeros(self.starts.shape[1]))
        return replace(box, margins=self.starts[0] * [[1e-6], [0]])

    def entries(self, parameters: Floats, sample: Sample, first: Ints, second: Ints) -> Entries:
        """Return the product of the two rows' standard deviations."""
        assert sample.variance_group is not None
        variances, pairs = self.variances(parameters), np.arange(len(first))
        groups = sample.variance_group[first], sample.variance_group[second]
        values = np.sqrt(variances[groups[0]] * variances[groups[1]])
        derivatives = np.zeros((len(variances), len(values)))
        for group in groups:
            derivatives[group, pairs] += values / (2 * variances[group])
        return values, np.delete(derivatives, self.reference, axis=0)

    def variances(self, parameters: Floats) -> Floats:
        """Return every group's variance."""
        return np.insert(parameters, self.reference, 1.0)

    def correlations(self, parameters: Floats) -> Floats:
        """Return no correlations."""
        return np.zeros(0)


@dataclass(frozen=True)
class Axis:
    """A direction along which the correlation is ``rho ** gap``.

    Its parameter is the correlation across the smallest gap, `step`, which has no units. It may be
    negative only if that power is real for every gap, and negative for the smallest.
    """

    step: float
    typical: float
    signed: bool

    @classmethod
    def of(cls, gaps: Floats) -> Self:
        """Describe an axis by the gaps between successive positions."""
        step = float(gaps.min())
        whole = bool(np.allclose(gaps, np.round(gaps), 0, 1e-9))
        return cls(step, float(np.median(gaps)), whole and round(step) % 2 == 1)

    def at(self, parameter: float, gaps: Floats) -> tuple[Floats, Floats]:
        """Return the correlation across each gap, and its derivative."""
        power, apart = np.maximum(gaps / self.step, 1), gaps > 0
        lower = abs(parameter) ** (power - 1)
        if parameter < 0:
            lower = np.where(np.round(gaps) % 2, lower, -lower)
        return np.where(apart, parameter * lower, 1.0), np.where(apart, power * lower, 0.0)

    def parameter(self, correlation: float) -> float:
        """Return a start from the correlation across a typical gap."""
        if not self.signed:
            correlation = max(correlation, 0.1)
        size = np.clip(abs(correlation), 0.05, 0.95) ** (self.step / self.typical)
        return float(np.copysign(size, correlation))


def successive_gaps(series: Ints, position: Floats) -> Floats:
    """Return the distances between successive distinct positions within each series."""
    order = np.lexsort([position, series])
    gaps = np.diff(position[order])[np.diff(series[order]) == 0]
    return gaps[gaps > 0]


@dataclass(frozen=True)
class Autoregressive:
    """AR1 along one axis, or the product of AR1 along two.

    With a `nugget`, the last parameter is the share of the variance that is independent noise.
    """

    axes: tuple[Axis, ...]
    nugget: bool
    starts: Floats

    @classmethod
    def of(cls, sample: Sample, residuals: Floats, nugget: bool) -> Self:
        """Start from the correlations of the residuals of neighbours, and from a strong one."""
        assert sample.series is not None and sample.positions is not None
        axes, moments = [], []
        for a, position in enumerate(sample.positions):
            axes.append(Axis.of(successive_gaps(sample.series, position)))
            line = np.vstack([np.delete(sample.positions, a, axis=0), sample.series])
            order = np.lexsort([position, *line])
            near = (np.diff(line[:, order]) == 0).all(axis=0)
            products = (residuals[order[1:]] * residuals[order[:-1]])[near]
            moments.append(products.mean() / np.mean(residuals**2) if near.any() else 0.3)
        guesses = [(moments, 0.0), ([0.8] * len(axes), 0.0)]
        if nugget:
            guesses = [([m / 0.7 for m in moments], 0.3), ([0.9] * len(axes), 0.6), (moments, 0.0)]
        starts = [
            [*map(Axis.parameter, axes, correlations), *[share] * nugget]
            for correlations, share in guesses
        ]
        return cls(tuple(axes), nugget, np.array(starts))

    @property
    def domain(self) -> Domain:
        """Correlations stay short of 1 and -1, and the nugget short of the whole variance."""
        bounds, margins = [], []
        for axis in self.axes:
            # The margins of two axes multiply in the condition number of R.
            margin = (1e-8 if len(self.axes) == 1 else 1e-5) * axis.step / axis.typical
            bounds.append([-1.0 * axis.signed, 1.0])
            margins.append([margin * axis.signed, margin])
        bounds, margins = bounds + [[0, 1]] * self.nugget, margins + [[0, 1e-4]] * self.nugget
        return Domain(np.array(bounds).T, np.array(margins).T)

    def entries(self, parameters: Floats, sample: Sample, first: Ints, second: Ints) -> Entries:
        """Return the correlations."""
        assert sample.positions is not None
        product: Entries = np.ones(len(first)), np.zeros((0, len(first)))
        for axis, parameter, position in zip(self.axes, parameters, sample.positions, strict=False):
            values, slopes = axis.at(parameter, np.abs(position[first] - position[second]))
            product = multiply(product, (values, slopes[None]))
        if self.nugget:
            apart = 1.0 * (first != second)
            product = multiply(product, (1 - parameters[-1] * apart, -apart[None]))
        return product

    def variances(self, parameters: Floats) -> Floats:
        """Return the shares of the correlated part and of any nugget."""
        return np.array([1 - parameters[-1], parameters[-1]]) if self.nugget else np.ones(1)

    def correlations(self, parameters: Floats) -> Floats:
        """Return each axis's correlation across a gap of 1, in the units of its positions."""
        own = parameters[: len(self.axes)]
        return np.sign(own) * np.abs(own) ** [1 / axis.step for axis in self.axes]


@dataclass(frozen=True)
class Unstructured:
    """Any covariance between occasions. The scale is the variance on the first occasion."""

    index: Ints
    starts: Floats

    @classmethod
    def of(cls, sample: Sample, residuals: Floats, occasions: int) -> Self:
        """Start from the mean products of the residuals, made safely positive definite."""
        counts = together(sample, np.ones(len(residuals)), occasions)
        moments = together(sample, residuals, occasions) / counts
        spread = np.sqrt(np.diag(moments))
        values, vectors = np.linalg.eigh(moments / np.outer(spread, spread))
        floor = 0.02 if counts.min() < counts.max() else 1e-6
        start = vectors * np.maximum(values, floor) @ vectors.T * np.outer(spread, spread)
        lower = start[np.tril_indices(occasions)]
        return cls(symmetric_index(occasions), lower[None, 1:] / lower[0])

    @property
    def domain(self) -> Domain:
        """There are no bounds: a step that leaves R indefinite fails, and is shortened."""
        return Domain.box(np.full(self.starts.shape[1], -np.inf))

    def matrix(self, parameters: Floats) -> Floats:
        """Return the covariance of the occasions."""
        return np.append(1.0, parameters)[self.index]

    def entries(self, parameters: Floats, sample: Sample, first: Ints, second: Ints) -> Entries:
        """Return the covariances."""
        assert sample.positions is not None
        occasions = (sample.positions[0, rows].astype(int) for rows in (first, second))
        which = self.index[tuple(occasions)]
        derivatives = which == np.arange(1, len(parameters) + 1)[:, None]
        return np.append(1.0, parameters)[which], derivatives.astype(float)

    def variances(self, parameters: Floats) -> Floats:
        """Return the variance on each occasion."""
        return np.diag(self.matrix(parameters))

    def correlations(self, parameters: Floats) -> Floats:
        """Return the lower triangle of the correlation matrix, row by row."""
        spread = np.sqrt(self.variances(parameters))
        matrix = self.matrix(parameters) / np.outer(spread, spread)
        return matrix[np.tril_indices(len(matrix), -1)]


def together(sample: Sample, values: Floats, occasions: int) -> Floats:
    """Sum, over the series, the products of `values` on each pair of occasions."""
    assert sample.series is not None and sample.positions is not None
    place = sample.series, sample.positions[0].astype(int)
    table = sparse.csr_array((values, place), (sample.series.max() + 1, occasions))
    return (table.T @ table).toarray()

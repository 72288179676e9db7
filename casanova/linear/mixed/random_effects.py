"""Random intercepts and slopes: the columns Z and the covariance G."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.linear.mixed.domain import Domain, spectrum, symmetric_index
from casanova.linear.sample import Sample


class EffectColumns(NamedTuple):
    """Each row's unit, and the (effects, rows) values that the effects of that unit multiply."""

    unit: Ints
    values: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of effects and of units."""
        return len(self.values), int(self.unit.max()) + 1

    def matrix(self) -> sparse.csr_array:
        """Return these columns of Z: the first effect of every unit, then the second, and so on."""
        effects, units = self.shape
        index = self.unit[:, None] + units * np.arange(effects)
        pointers = np.arange(len(self.unit) + 1) * effects
        shape = len(self.unit), effects * units
        return sparse.csr_array((self.values.T.ravel(), index.ravel(), pointers), shape)


@dataclass(frozen=True)
class EffectSet:
    """Effects of one random term that are correlated with each other, and with no others.

    The fit uses combinations of them whose values are orthonormal over the rows. Then neither the
    origin nor the units of a covariate affect the optimizer.

    Attributes
    ----------
    term : int
    effects : slice
        Their places among the effects of the term.
    basis : (effects, effects) array
        The user's effects are `basis` times the fitted combinations.
    index : (effects, effects) array
        The parameter that each entry of the combinations' covariance is.
    """

    term: int
    effects: slice
    basis: Floats
    index: Ints

    def raw_values(self, sample: Sample) -> Floats:
        """Return what the user's effects multiply."""
        values = sample.slopes[self.term] if sample.slopes else None
        return np.ones((1, len(sample.y))) if values is None else values[self.effects]

    def columns(self, sample: Sample) -> EffectColumns:
        """Return what the fitted combinations multiply."""
        return EffectColumns(sample.random[self.term], self.basis.T @ self.raw_values(sample))

    def covariance(self, parameters: Floats) -> Floats:
        """Return the covariance of the user's effects, relative to the scale."""
        return self.basis @ parameters[self.index] @ self.basis.T

    def root(self, parameters: Floats) -> Floats:
        """Return the symmetric square root of the covariance of the fitted combinations."""
        if len(self.index) == 1:
            return np.sqrt(parameters[self.index])
        values, vectors = np.linalg.eigh(parameters[self.index])
        return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T

    def rank(self, parameters: Floats) -> int:
        """Return how many independent combinations of the effects vary."""
        if len(self.index) == 1:
            return int(parameters[self.index[0, 0]] > 0)
        return int(np.count_nonzero(spectrum(parameters[self.index])[0]))


@dataclass(frozen=True)
class RandomEffects:
    """All the sets of effects. Their parameters come first among those of H."""

    sets: tuple[EffectSet, ...] = ()

    @classmethod
    def of(cls, sample: Sample, correlated: Sequence[Sequence[int]]) -> Self:
        """Make the sets from the lengths of each term's runs of correlated effects.

        Raises `LinAlgError`, with the number of the term, if its effects are linearly dependent.
        """
        sets, count = [], 0
        for term, lengths in enumerate(correlated):
            for stop, length in zip(np.cumsum(lengths), lengths, strict=True):
                effects, basis = slice(stop - length, stop), np.ones((1, 1))
                if sample.slopes and (values := sample.slopes[term]) is not None:
                    weighted = values[effects] * np.sqrt(sample.weight / sample.weight.sum())
                    upper = np.linalg.qr(weighted.T, mode="r")
                    if (np.abs(np.diag(upper)) <= 1e-11 * np.linalg.norm(upper, axis=0)).any():
                        raise np.linalg.LinAlgError(term)
                    basis = np.linalg.inv(upper * np.sign(np.diag(upper))[:, None])
                sets.append(EffectSet(term, effects, basis, count + symmetric_index(length)))
                count += length * (length + 1) // 2
        return cls(tuple(sets))

    @property
    def size(self) -> int:
        """The number of parameters."""
        return int(self.sets[-1].index.max()) + 1 if self.sets else 0

    @property
    def domain(self) -> Domain:
        """A single variance is not negative, and a covariance matrix is semi-definite."""
        low = np.full(self.size, -np.inf)
        low[[s.index[0, 0] for s in self.sets if len(s.index) == 1]] = 0.0
        matrices = tuple(s.index for s in self.sets if len(s.index) > 1)
        return Domain(Domain.box(low).bounds, np.zeros((2, self.size)), matrices)

    def columns(self, sample: Sample) -> list[EffectColumns]:
        """Return each set's columns of Z."""
        return [effects.columns(sample) for effects in self.sets]

    def roots(self, parameters: Floats) -> Floats:
        """Return the parameters whose G is the symmetric square root of that of `parameters`."""
        roots = np.empty(self.size)
        for effects in self.sets:
            roots[effects.index] = effects.root(parameters)
        return roots

    def set_of(self, parameter: int) -> EffectSet:
        """Return the set that a parameter belongs to."""
        return next(effects for effects in self.sets if parameter <= effects.index.max())

    def unit_weights(self, sample: Sample) -> dict[int, Floats]:
        """For each variance that stands alone, return the total weight of each of its units."""
        found = {}
        for effects in self.sets:
            if len(effects.index) == 1:
                unit, values = effects.columns(sample)
                totals = np.bincount(unit, sample.weight * values[0] ** 2)
                found[int(effects.index[0, 0])] = totals[totals > 1e-8 * totals.max()]
        return found

"""Estimated linear functions of the coefficients, such as means and contrasts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from casanova.arrays import Bools, Floats, Ints
from casanova.linear.algebra.loadings import Loadings, lengths, outer

TOLERANCE = 1e-8
# A standard error below this share of a function's size is rounding error.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Estimates:
    """Linear functions of a least-squares fit.

    Take ``y ~ a`` with a shift of 100, four rows of mean 101 at a1, one row of 103 at a2, and no
    rows at a3. The coordinates are each level's mean times the root of its count::

                  centred  mass    root       defect
        a1            1      1   ( 1/2, 0)    ( 0,   0  )   101, with variance 1/4
        a2            3      1   ( 0,   1)    ( 0,   0  )   103, with variance 1
        a2 - a1       2      0   (-1/2, 1)    ( 0,   0  )   2, with variance 5/4
        a3            0      0   ( 0,   0)    (0.6, 0.8 )   not estimable

    Every field is linear in the function, so the third row is the second less the first.

    Attributes
    ----------
    centred, mass : (functions,) arrays
        The value is ``centred + mass * shift``, where `mass` is 1 for a mean and 0 for a contrast.
        Keeping the response's shift apart lets it cancel exactly in a contrast.
    root : (functions, rank) array, or Loadings if that would be large
        The covariance is ``root @ root.T`` times the error variance.
    defect : (functions, any) array
        Each function's component in the null space. It is zero if the function is estimable.
    size : (functions,) array
        The typical size of each function, against which `defect` is judged to be zero.
    shift : float
        What was subtracted from the response.
    """

    centred: Floats
    mass: Floats
    root: Floats | Loadings
    defect: Floats
    size: Floats
    shift: float

    @classmethod
    def stack(cls, parts: Sequence["Estimates"]) -> "Estimates":
        """Join functions of the same fit."""
        names = ("centred", "mass", "root", "defect", "size")
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in names
        }
        return replace(parts[0], **joined)

    def apply(self, linear: Callable[[Floats], Floats], size: Floats | None = None) -> "Estimates":
        """Form new functions by applying a linear map along the first axis of each field."""
        return self._map(lambda values: linear(np.asarray(values)), size)

    def _map(self, linear: Callable[[Any], Any], size: Floats | None) -> "Estimates":
        """Like `apply`, but `root` is passed as it is, and so may stay sparse."""
        centred, mass = linear(self.centred), linear(self.mass)
        mass = np.where(np.abs(mass) < 1e-11, 0.0, mass)
        size = np.full(len(centred), self.size.max()) if size is None else size
        root, defect = linear(self.root), linear(self.defect)
        return replace(self, centred=centred, mass=mass, root=root, defect=defect, size=size)

    def combine(self, weights: Floats) -> "Estimates":
        """Form one weighted sum for each row of `weights`."""
        return self._map(lambda values: weights @ values, np.abs(weights) @ self.size)

    def take(self, index: Ints) -> "Estimates":
        """Select functions."""
        return self._map(lambda values: values[index], self.size[index])

    @property
    def estimable(self) -> Bools:
        """Whether the data determine each function."""
        return np.linalg.norm(self.defect, axis=1) <= TOLERANCE * self.size

    @property
    def value(self) -> Floats:
        """The estimates; NaN where not estimable."""
        return np.where(self.estimable, self.centred + self.mass * self.shift, np.nan)

    @property
    def unit_se(self) -> Floats:
        """The standard errors at unit error variance; NaN where not estimable."""
        return np.where(self.estimable, lengths(self.root), np.nan)

    @property
    def vanishing(self) -> Bools:
        """Whether the model makes each function zero, whatever the data."""
        return self.unit_se <= ROUNDING * self.size

    def comparable(self) -> Ints:
        """Label the functions so that two share a label if their difference is estimable."""
        label = np.full(len(self.size), -1)
        while (label < 0).any():
            first = int(np.argmin(label))
            distance = np.linalg.norm(self.defect - self.defect[first], axis=1)
            near = distance <= TOLERANCE * (self.size + self.size[first])
            label[near & (label < 0)] = first
        return label

    def differences(self, first: Ints, second: Ints) -> tuple[Floats, Floats]:
        """Return the value and unit standard error of ``first - second`` for many pairs."""
        label = self.comparable()
        known = label[first] == label[second]
        if len(first) < len(label):
            variance = lengths(self.root[first] - self.root[second]) ** 2
        else:
            # Subtracting one function from all keeps a large shared variance from costing digits.
            cov = outer(self.root - self.root[label])
            variance = cov[first, first] + cov[second, second] - 2 * cov[first, second]
        value = self.centred[first] - self.centred[second]
        return np.where(known, value, np.nan), np.where(known, np.sqrt(np.abs(variance)), np.nan)

    def joint(self) -> tuple[float, int]:
        """Return the sum of squares and the df of the hypothesis that all functions are zero."""
        scale = lengths(self.root)
        live = scale > ROUNDING * self.size
        if not live.any():
            return 0.0, 0
        rows = self.root[live] / scale[live, None]
        upper, order = linalg.qr(rows.T, mode="r", pivoting=True)
        rank = int((np.abs(np.diag(upper)) > 1e-9).sum())
        value = (self.value[live] / scale[live])[order[:rank]]
        z = linalg.solve_triangular(upper[:rank, :rank], value, trans="T")
        return float(z @ z), rank

"""The errors' covariance at given parameters, and what follows from it for any residuals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.linear.mixed.blocked.layout import Layout
from casanova.linear.mixed.blocked.products import BlockedInverse, UnitProducts
from casanova.linear.mixed.correlated.system import ResidualFactor, SparseInverse, SparseSystem
from casanova.linear.mixed.likelihood import InverseCovariance
from casanova.linear.mixed.structure import Structure
from casanova.linear.sample import Sample


@dataclass(frozen=True)
class ErrorCovariance:
    """The covariance ``scale * H``. It holds no rows, so it serves any subset of them.

    `scale_is_known` says that the scale is no estimate, as in the working model of counts.
    """

    structure: Structure
    parameters: Floats
    scale: float
    scale_is_known: bool = False

    def inverse(self, sample: Sample, fixed: int) -> InverseCovariance:
        """Return the inverse of H for a sample, to be used on about `fixed` columns."""
        if self.structure.residuals:
            return SparseInverse(SparseSystem(self.structure, sample, fixed), self.parameters)
        layout = Layout(self.structure.random, sample, fixed + 1)
        units = UnitProducts.ordinary(layout, sample.weight)
        return BlockedInverse(units, sample, self.parameters)

    def relative_variances(self, sample: Sample) -> Floats:
        """Return each row's residual variance at unit weight, over the scale."""
        return self.structure.residual_variances(self.parameters, sample)

    def residual_factor(self, rows: Sample) -> ResidualFactor | None:
        """Return the factor that whitens the residuals of single rows, if they are correlated."""
        if self.structure.correlation is None:
            return None
        return ResidualFactor(self.structure, rows, self.parameters)

    def effects(self, design: Design, totals: list[Floats]) -> list[Floats]:
        """Return each random term's (effects, units) predictions, from Z'H^-1 times residuals."""
        found: list[Floats] = [np.zeros((len(term.effects), term.size)) for term in design.random]
        for effects, own in zip(self.structure.random.sets, totals, strict=True):
            # A subset of the rows can lack the last units.
            place = effects.effects, slice(own.shape[1])
            found[effects.term][place] += effects.basis @ self.parameters[effects.index] @ own
        return found

    def random_variance(self, sample: Sample) -> float:
        """Return the variance that the random terms give to an average row."""
        total = 0.0
        for effects in self.structure.random.sets:
            values = effects.columns(sample).values
            total += np.vdot(self.parameters[effects.index], values * sample.count @ values.T)
        return float(total * self.scale / sample.nobs)


def random_parts(sample: Sample, effects: Sequence[Floats]) -> list[Floats]:
    """Return what each term's (effects, units) array adds to each row."""
    slopes = sample.slopes or [None] * len(effects)
    return [
        own[0, unit] if values is None else (own[:, unit] * values).sum(axis=0)
        for own, unit, values in zip(effects, sample.random, slopes, strict=True)
    ]

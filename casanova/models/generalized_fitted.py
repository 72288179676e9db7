"""The fitted value of a model with a link, whose estimates may be infinite."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.design.estimands.labels import empty_cells
from casanova.linear.estimates import Estimates
from casanova.linear.glm import irls
from casanova.linear.glm.families import Family
from casanova.models.fitted import Fitted, Test

# Each test of an infinite estimate is a fit. This many multiplications take about ten seconds.
MOST_WORK = 2e10


@dataclass(frozen=True)
class GLMFit(Fitted):
    """Wald's test would call any infinite estimate "no difference", so those get the deviance's.

    Attributes
    ----------
    family : Family
        With any shape at its estimate.
    sides : (cells,) array
        -1 or 1 for each cell whose estimate is that infinity, and else 0.
    pearson : float
        Pearson's chi-squared.
    """

    family: Family = field(default_factory=Family)
    sides: Floats = field(default_factory=lambda: np.zeros(0))
    pearson: float = np.nan

    lacking = "standard error or interval"

    @cached_property
    def spread(self) -> float:
        """The size of a typical difference. On most links that does not depend on the data."""
        return super().spread if hasattr(self.link, "power") else 1.0

    @property
    def predictor(self) -> Floats:
        """The linear predictor of each cell, without the offset."""
        return np.where(self.sides, np.copysign(np.inf, self.sides), self.ls.fitted)

    @property
    def why_missing(self) -> str:
        """Why a function has no estimate."""
        if not self.sides.any():
            return super().why_missing
        other = "".join(f", or {reason}" for reason in empty_cells(self.design)[:1])
        return f"they depend on the difference between two infinite estimates{other}"

    def departures(self, group: Ints, size: int) -> Floats:
        """Return what each group of cells adds to its predictor when it is fitted on its own."""
        cells, side = self.design.cells, self.family.sides(self.design.cells.y)

        def means(weight: Floats, values: Floats) -> Floats:
            with np.errstate(invalid="ignore"):
                return np.bincount(group, weight * values, size) / np.bincount(group, weight, size)

        held = replace(cells, offset=cells.with_offset(self.ls.fitted))
        start = np.zeros(len(group))
        found = irls.fit_glm(self.family, held, lambda *pair: means(*pair)[group], start)
        share, shift = means(start + 1, side), means(start + 1, found.predictor)
        return np.where(np.abs(share) == 1, np.copysign(np.inf, share), shift)

    def completed(
        self, statistic: Floats, value: Floats, take: Callable[[Ints], Estimates]
    ) -> Floats:
        """Test each function that has no finite estimate by the root of its deviance."""
        which = np.flatnonzero(~np.isfinite(value) & self.sides.any())
        each = 2 * self.ls.rank**3 + 300 * len(self.ls.fitted) + 4e6
        if not len(which) or not self.scale > 0 or np.isinf(value).sum() * each > MOST_WORK:
            return statistic
        functions, statistic = take(which), statistic.copy()
        # An undetermined function can be zero at no cost.
        statistic[which[functions.estimable]] = 0.0
        for i in np.flatnonzero(np.isinf(value[which])):
            rise = self.refits.cost(functions.take(np.array([i])))[0]
            statistic[which[i]] = np.copysign(np.sqrt(rise / self.scale), value[which[i]])
        return statistic

    def wald(self, hypothesis: Estimates) -> Test:
        """Test that estimable functions are all zero; by the deviance if any is not finite."""
        if np.isfinite(hypothesis.value).all():
            return super().wald(hypothesis)
        return self.test(hypothesis)

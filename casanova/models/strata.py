"""What the posterior rule judges a grouping against."""

from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats
from casanova.linear.grid import Block, Factors


class ErrorStratum(NamedTuple):
    """A `scale` on `df`, from `n` units. With no df, the scale is borrowed from an interaction.

    If `profiled`, each grouping estimates the scale again, and scores ``(n - spent) log RSS``.
    Otherwise it scores its deviance over `scale`. The df `spent` go to the constant, to
    unpenalized terms, and to any larger random units.
    """

    n: float
    scale: float
    df: float
    profiled: bool = True
    spent: float = 1

    def spending(self, df: int) -> "ErrorStratum":
        """Spend `df` more, but none of the error's own."""
        return (
            self._replace(spent=min(self.spent + df, self.n - self.df)) if self.profiled else self
        )

    def curve(self) -> tuple[float, float]:
        """Return `power` and `base`, such that a rise scores ``power * log(1 + rise / base)``."""
        if self.profiled:
            return self.n - self.spent, self.scale * self.df
        return 1e30, 1e30 * self.scale

    def misfit(self, rise: Floats) -> Floats:
        """Score a rise in deviance over the full model."""
        power, base = self.curve()
        return power * np.log1p(np.maximum(rise, 0) / base)


class UpperStratum(NamedTuple):
    """The error of the tables of effects, `pieces`, whose factors were applied to whole units.

    `gram` and `right` are the normal equations of the cells of `blocks`. Under a grouping, their
    fit falls by the part of the rise in deviance that is judged against this `error`.
    """

    error: ErrorStratum
    pieces: list[Factors]
    blocks: list[Block]
    gram: Floats
    right: Floats

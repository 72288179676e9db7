"""What the posterior rule judges a grouping against."""

from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats
from casanova.linear.grid import Block, Factors


class Error(NamedTuple):
    """A `scale` on `df`, from `n` units. With no df, the scale is borrowed from an interaction.

    If `profiled`, each grouping estimates the scale again, and scores ``(n - 1) log RSS``.
    Otherwise it scores its deviance over `scale`.
    """

    n: float
    scale: float
    df: float
    profiled: bool = True

    def curve(self) -> tuple[float, float]:
        """Return `power` and `base`, such that a rise scores ``power * log(1 + rise / base)``."""
        return (self.n - 1, self.scale * self.df) if self.profiled else (1e30, 1e30 * self.scale)

    def misfit(self, rise: Floats) -> Floats:
        """Score a rise in deviance over the full model."""
        power, base = self.curve()
        return power * np.log1p(np.maximum(rise, 0) / base)


class OwnError(NamedTuple):
    """The error of the tables of effects, `pieces`, whose factors were applied to whole units.

    `gram` and `right` are the normal equations of the cells of `blocks`. Under a grouping, their
    fit falls by the part of the rise in deviance that is judged against this `error`.
    """

    error: Error
    pieces: list[Factors]
    blocks: list[Block]
    gram: Floats
    right: Floats

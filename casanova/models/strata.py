"""The error strata against which the posterior rule judges a grouping of levels."""

from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats
from casanova.linear.grid import Block, Factors


class ErrorStratum(NamedTuple):
    """One source of error, such as the variation between whole plots.

    Attributes
    ----------
    n : float
        The sample size: the number of whole plots, say.
    scale, df : float
        The error's mean square and its degrees of freedom. A model that leaves none borrows the
        mean square of an interaction.
    profiled : bool
        Whether each grouping estimates the scale again, and so scores ``(n - always_fitted)``
        times the log of its residual sum of squares. Otherwise it scores its deviance over `scale`.
    always_fitted : float
        The parameters that every grouping has: the constant, the unpenalized terms, and the means
        of any larger random units.
    """

    n: float
    scale: float
    df: float
    profiled: bool = True
    always_fitted: float = 1

    def spending(self, df: int) -> "ErrorStratum":
        """Count `df` more parameters as always fitted, without using up the residual df."""
        if not self.profiled:
            return self
        return self._replace(always_fitted=min(self.always_fitted + df, self.n - self.df))

    def curve(self) -> tuple[float, float]:
        """Return `power` and `base`: a rise in deviance scores ``power * log(1 + rise / base)``."""
        if self.profiled:
            return self.n - self.always_fitted, self.scale * self.df
        # With a huge power the curve is the straight line rise / scale.
        return 1e30, 1e30 * self.scale

    def misfit(self, rise: Floats) -> Floats:
        """Score the amount by which a grouping's deviance exceeds that of the full model."""
        power, base = self.curve()
        return power * np.log1p(np.maximum(rise, 0) / base)


class UpperStratum(NamedTuple):
    """The error of factors that were applied to whole units, and the effects judged against it.

    Attributes
    ----------
    error : ErrorStratum
    effect_tables : list of tuples
        The factors of each table of effects in the stratum.
    blocks, gram, right
        Normal equations for the cells of `blocks`. Under a grouping, their fit falls by this
        stratum's share of the rise in deviance.
    """

    error: ErrorStratum
    effect_tables: list[Factors]
    blocks: list[Block]
    gram: Floats
    right: Floats

"""A covariance estimated from the residuals, which needs no model of their variance.

In coordinates where the curvature is the identity, each row or cluster has a *score*: its
loadings times its weighted residual. The coefficients' covariance is the sum of the scores' outer
products. For one mean of n rows every loading is 1 / sqrt(n), so the mean's variance comes to the
sum of squared residuals over n squared.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from casanova.arrays import Floats

# A variance below this share of the usual one is rounding error.
NEGLIGIBLE = 1e-11


class Sandwich:
    """The covariance `meat` of the coordinates, with tests on `df`. `scale` is its usual size."""

    def __init__(self, meat: Floats, df: float, scale: float) -> None:
        sizes, turn = linalg.eigh(meat)
        self._floor, self._df = NEGLIGIBLE * scale, df
        kept = sizes > self._floor
        self._root = turn[:, kept] * np.sqrt(sizes[kept])

    def root(self, loadings: Floats) -> Floats:
        """Return R such that the functions' covariance is ``R @ R.T``."""
        return loadings @ self._root

    def df(self, form: Callable[[Floats], Floats]) -> Floats | float:
        """Return the df; NaN for a function that the residuals say nothing about."""
        if self._root.shape[0] == self._root.shape[1]:
            return self._df
        blind = form(self._root @ self._root.T) < self._floor * form(np.eye(len(self._root)))
        return np.where(blind, np.nan, self._df) if blind.any() else self._df

    def joint(self, loadings: Floats, values: Floats) -> tuple[float, float]:
        """Return Wald's F and its df; NaN unless every combination has a variance."""
        root = self.root(loadings)
        sizes, turn = linalg.eigh(root @ root.T)
        if sizes.min() <= self._floor:
            return np.nan, np.nan
        return float(np.mean((values @ turn) ** 2 / sizes)), self._df

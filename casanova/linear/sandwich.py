"""The sandwich covariance, which is estimated from the residuals and needs no model of them.

It works in the coordinates of the fit, in which X'WX is the identity. There each row or cluster
has a *score*: its loadings times its weighted residual. The covariance of the coordinates is the
sum of the outer products of the scores. For one mean of n rows every loading is 1 / sqrt(n), so
the variance of the mean comes to the sum of squared residuals over n squared.

Residuals cannot show an error that the fit absorbs. If a level occurs in one cluster only, its
residuals there add up to zero whatever that cluster's error was, and a comparison with that level
gets a standard error that is far too small. `Absorption` measures this for any linear function.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from casanova.arrays import Floats

# A variance below this share of the usual one is rounding error.
NEGLIGIBLE = 1e-11
# A cluster whose leverage is below this absorbs too little to count.
SLIGHT_LEVERAGE = 0.05
# A function has no test if single clusters determine more than this share of its variance...
MOST_DETERMINED = 0.05
# ...or if the residuals can be expected to show less than this share of its variance.
LEAST_SHOWN = 0.1


class Absorption(NamedTuple):
    """How much of the errors of each cluster the fit absorbs, as (rank, rank) matrices.

    Let A be one cluster's part of X'WX. With independent errors, its score has the covariance
    A - A @ A in place of A. In a direction where A has the eigenvalue 1, that cluster alone
    determines the estimate, and its score is always zero.

    Attributes
    ----------
    shown : array
        The sum of A - A @ A over the clusters, which the sandwich estimates. Ideally the identity.
    determined : array
        The projection on the directions that single clusters determine.
    """

    shown: Floats
    determined: Floats

    @classmethod
    def of(cls, clusters: Iterable[Floats], rank: int) -> "Absorption":
        """Combine the clusters, each given by a matrix B for which A is ``B.T @ B``."""
        leverages, directions = [np.zeros(0)], [np.zeros((0, rank))]
        for loadings in clusters:
            _, roots, own = np.linalg.svd(loadings, full_matrices=False)
            kept = roots**2 > SLIGHT_LEVERAGE
            leverages.append(roots[kept] ** 2)
            directions.append(own[kept])
        leverage, direction = np.concatenate(leverages), np.vstack(directions)
        absorbed, alone = leverage[:, None] * direction, direction[leverage > 1 - 1e-6]
        return cls(shown=np.eye(rank) - absorbed.T @ absorbed, determined=alone.T @ alone)


class Sandwich:
    """A sandwich covariance, whose tests all have the same degrees of freedom.

    Parameters
    ----------
    meat : (rank, rank) array
        The covariance of the coordinates of the fit.
    df : float
    scale : float
        The ordinary error variance, against which rounding error is judged.
    absorption : Absorption, optional
        With clusters, decides which functions have no test.
    """

    def __init__(
        self, meat: Floats, df: float, scale: float, absorption: Absorption | None = None
    ) -> None:
        variances, directions = linalg.eigh(meat)
        self._floor, self._df, identity = NEGLIGIBLE * scale, df, np.eye(len(meat))
        kept = variances > self._floor
        self._root = directions[:, kept] * np.sqrt(variances[kept])
        # A function with the loadings l has a test only if l'Ml is not negative for any of these.
        self._conditions = (
            [] if kept.all() else [self._root @ self._root.T - self._floor * identity]
        )
        if absorption is not None:
            self._conditions.append(absorption.shown - LEAST_SHOWN * identity)
            self._conditions.append(MOST_DETERMINED * identity - absorption.determined)

    def root(self, loadings: Floats) -> Floats:
        """Return R such that the covariance of the functions is ``R @ R.T``."""
        return loadings @ self._root

    def df(self, form: Callable[[Floats], Floats]) -> Floats | float:
        """Return the df; NaN for a function whose variance the residuals cannot estimate."""
        untestable = np.any([form(condition) < 0 for condition in self._conditions], axis=0)
        return np.where(untestable, np.nan, self._df) if untestable.any() else self._df

    def joint(self, loadings: Floats, values: Floats) -> tuple[float, float]:
        """Return Wald's F and its df; NaN unless every combination of the functions has a test."""
        root = self.root(loadings)
        variances, directions = linalg.eigh(root @ root.T)
        margins = [linalg.eigvalsh(loadings @ m @ loadings.T)[0] for m in self._conditions]
        if variances[0] <= self._floor or min(margins, default=0) < 0:
            return np.nan, np.nan
        return float(np.mean((values @ directions) ** 2 / variances)), self._df

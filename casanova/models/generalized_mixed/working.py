"""The working linear mixed model of a family with random terms.

Near the fit, the working response of reweighted least squares is about normal, with the variance
1 / W from the family and ZGZ' from the random terms. Standard errors, small-sample degrees of
freedom and error strata are those of that linear model.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from casanova.arrays import Floats
from casanova.linear.glm.separation import Separated
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.blocked.layout import Layout
from casanova.linear.mixed.blocked.likelihood import BlockedLikelihood, BlockedProblem
from casanova.linear.mixed.blocked.products import Products, UnitProducts
from casanova.linear.mixed.small_sample import KenwardRoger, Satterthwaite
from casanova.models.fitted import Form

# A comparison of counts that does not depend on the variances has a known error, and so infinite
# df. This many give the same tests, and keep every test of the model an F test.
MOST_DF = 10_000.0


class WorkingLikelihood(BlockedLikelihood):
    """The working model at given parameters. Only its design matters, so it has no response.

    Parameters
    ----------
    frame : LeastSquares
        The fixed terms with the working weights. If it is `Separated`, only the directions that
        its ordinary cells determine are used.
    layout : Layout
    weight : (cells,) array
        The working weights, with zero for the cells whose estimates are infinite.
    parameters : array
        Those of G.
    scale_is_known : bool
        Whether the family has no shape to estimate.
    """

    def __init__(
        self,
        frame: LeastSquares,
        layout: Layout,
        weight: Floats,
        parameters: Floats,
        scale_is_known: bool,
    ) -> None:
        across = frame.coordinates(layout.weighted(weight)).T
        if isinstance(frame, Separated):
            across = across @ frame.known
        rank, self.scale_is_known = across.shape[1], scale_is_known
        products = Products(
            gram=np.eye(rank + 1),
            across=np.pad(across, ((0, 0), (0, 1))),
            units=UnitProducts.ordinary(layout, weight),
        )
        nobs = max(round(float(frame.sample.count @ (weight > 0))), rank + 1)
        super().__init__(BlockedProblem(products, nobs, rank), parameters)

    @cached_property
    def scoring(self) -> Floats:
        """The expected information. A known scale competes with no variance."""
        information = super().scoring.copy()
        if self.scale_is_known:
            information[-1, :-1] = information[:-1, -1] = 0.0
        return information


class WorkingDf(KenwardRoger):
    """Satterthwaite's df, from the expected information on all the variances.

    A variance that is estimated as zero still counts as uncertain, as it does for Kenward and
    Roger. If it counted as known, whole plots would have infinite df just when they look too alike.
    The covariance is not inflated.
    """

    def __init__(self, working: WorkingLikelihood) -> None:
        super().__init__(working, working.layout.random.domain, 1.0, working.scale_is_known)

    def _df(self, slopes: Floats) -> Floats:
        # Sparse counts can say almost nothing of a variance, but no design has less than 1 df.
        return np.clip(super()._df(slopes), 1.0, MOST_DF)

    def root(self, loadings: Floats) -> Floats:
        """Return R such that the functions' covariance is ``R @ R.T``."""
        return Satterthwaite.root(self, loadings)

    def joint(self, loadings: Floats, values: Floats) -> tuple[float, float]:
        """Return Wald's F and its denominator df."""
        return Satterthwaite.joint(self, loadings, values)


@dataclass(frozen=True)
class KnownPart:
    """The covariance of a fit with infinite estimates, which covers its first `known` coordinates.

    The other coordinates pass through unchanged, since they mark what has no standard error.
    """

    rule: WorkingDf
    known: int
    rank: int

    def root(self, loadings: Floats) -> Floats:
        """Return R such that the functions' covariance is ``R @ R.T``."""
        return np.hstack([self.rule.root(loadings[:, : self.known]), loadings[:, self.known :]])

    def df(self, form: Form) -> Floats:
        """Return each function's df."""
        return self.rule.df(lambda matrix: form(np.pad(matrix, (0, self.rank - self.known))))

    def joint(self, loadings: Floats, values: Floats) -> tuple[float, float]:
        """Return Wald's F and its denominator df."""
        return self.rule.joint(loadings[:, : self.known], values)

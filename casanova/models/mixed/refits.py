"""Fits of smaller models by generalized least squares, at the full model's covariance."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from casanova.design.design import Term
from casanova.linear.estimates import Estimates
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.small_sample import Satterthwaite
from casanova.linear.subspaces import beyond, span
from casanova.models.normal_refits import NormalRefits


@dataclass(frozen=True)
class MixedRefits:
    """The deviance is a quadratic, so each refit follows from the full fit `ls` and its `rule`."""

    ordinary: NormalRefits
    ls: LeastSquares
    rule: Satterthwaite

    deviance_name = "deviance"

    def submodel(self, terms: Iterable[Term]) -> LeastSquares:
        """Return the ordinary least-squares fit of some of the terms, which spans the same."""
        return self.ordinary.submodel(terms)

    def size(self, terms: Iterable[Term]) -> tuple[float, int]:
        """Return the deviance and the rank of a fit of some of the terms."""
        left_out = beyond(span(self.submodel(terms), self.ls))
        values = left_out @ self.ls.coordinates(self.ls.sample.weight * self.ls.fitted)
        root = self.rule.whiten(left_out)
        rise = float(values @ np.linalg.solve(root @ root.T, values))
        return self.rule.fit.ssr + rise, self.ls.rank - len(left_out)

    def gain(self, smaller: Iterable[Term], larger: Iterable[Term]) -> tuple[float, int]:
        """Return the fall in deviance from one set of terms to another, and its df."""
        (high, few), (low, many) = self.size(smaller), self.size(larger)
        return max(high - low, 0.0), many - few

    def cost(self, hypothesis: Estimates) -> tuple[float, int]:
        """Return the rise in deviance when functions are held at zero, and its df."""
        return replace(hypothesis, root=self.rule.whiten(np.asarray(hypothesis.root))).joint()

    def quick_cost(self, term: Term) -> None:
        """Offer no quicker test of a term than that of its listed effects."""

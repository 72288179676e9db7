"""Least-squares fits of smaller models, for sums of squares."""

import functools
import itertools
import math
from collections.abc import Iterable

import numpy as np

from casanova.arrays import Bools
from casanova.design.design import Design, Term
from casanova.linear.estimates import Estimates
from casanova.linear.factorial import Factorial
from casanova.linear.grid import Block
from casanova.linear.least_squares import LeastSquares, clean_ssr

# From this many terms on, one factorization is quicker than a refit for each test.
MANY_TERMS = 15
# With more effects than this, a refit is quicker than a test of their estimates.
MANY_EFFECTS = 200


class NormalRefits:
    """Fits some of a design's terms by least squares, and keeps the latest fits."""

    deviance_name = "sum_sq"

    def __init__(self, design: Design) -> None:
        self.design = design
        self._fits: dict[frozenset[Term], LeastSquares] = {}

    @functools.cached_property
    def _total(self) -> float:
        return self.design.cells.total_ss(bool(self.design.k_constant))

    def size(self, terms: Iterable[Term]) -> tuple[float, int]:
        """Return the residual sum of squares and the rank of a fit of some of the terms."""
        ls = self.submodel(terms)
        return ls.ssr, ls.rank

    def submodel(self, terms: Iterable[Term]) -> LeastSquares:
        """Fit only some of the terms, to the same rows."""
        key, design = frozenset(terms), self.design
        if key not in self._fits:
            # Few are kept, since each holds a dense factor.
            if len(self._fits) > 8:
                self._fits = {k: ls for k, ls in self._fits.items() if len(k) == len(design.terms)}
            blocks = design.blocks([t for t in (*design.null_terms, *design.terms) if t in key])
            self._fits[key] = LeastSquares(design.cells, design.grid, blocks, design.shift)
        return self._fits[key]

    def gain(self, smaller: Iterable[Term], larger: Iterable[Term]) -> tuple[float, int]:
        """Return the sum of squares and the df that the larger model adds to the smaller."""
        if self._factorial is None:
            small, large = self.submodel(smaller), self.submodel(larger)
            df = large.rank - small.rank
            sum_sq = float(self.design.cells.weight @ (large.fitted - small.fitted) ** 2)
        else:
            sum_sq, df = self._factorial.gain(self._spanned(smaller), self._spanned(larger))
        return clean_ssr(sum_sq, self._total) if df else 0.0, df

    @functools.cached_property
    def _factorial(self) -> Factorial | None:
        design = self.design
        if len(design.terms) < MANY_TERMS or design.grid.nested or design.null_terms:
            return None
        return Factorial.of(
            design.cells, design.sizes, list(design.effect_tables), self.submodel(design.terms).rank
        )

    @functools.cached_property
    def _spans(self) -> tuple[dict[tuple[int, ...], int], Bools]:
        """Each term's row number, and a table that marks the tables of effects that it spans.

        The last row is for the model with no term, which may still have a constant.
        """
        design = self.design
        place = {effect_table: i for i, effect_table in enumerate(design.effect_tables)}
        table = np.zeros((len(design.terms) + 1, len(place)), bool)
        for row, terms in zip(table, [*([term] for term in design.terms), []], strict=True):
            for factors, product in design.blocks(terms):
                subsets = design.grid.subsets(factors)
                row[[place[Block(subset, product)] for subset in subsets]] = True
        return {term.variables: i for i, term in enumerate(design.terms)}, table

    def _spanned(self, terms: Iterable[Term]) -> Bools:
        row, table = self._spans
        return np.asarray(table[[-1, *(row[term.variables] for term in terms)]].any(axis=0))

    def cost(self, hypothesis: Estimates) -> tuple[float, int]:
        """Return the sum of squares and the df of a hypothesis."""
        sum_sq, df = hypothesis.joint()
        return clean_ssr(sum_sq, self._total), df

    def quick_cost(self, term: Term) -> tuple[float, int] | None:
        """Return a term's type 3 sum of squares and df by refitting; None if that is no quicker."""
        design = self.design
        own = np.array([owner == term for owner in design.effect_tables.values()])
        if self._factorial is not None:
            sum_sq, df = self._factorial.gain(~own, np.ones_like(own))
            return clean_ssr(sum_sq, self._total), df
        effect_tables = itertools.compress(design.effect_tables, own)
        df = sum(
            math.prod(design.sizes[f] - 1 for f in effect_table.factors)
            for effect_table in effect_tables
        )
        if df <= MANY_EFFECTS or design.grid.nested:
            return None
        # If dropping the term removes all its effects, that is the same test.
        found = self.gain([other for other in design.terms if other != term], design.terms)
        return found if found[1] == df else None

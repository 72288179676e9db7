"""A stand-in for any model by least squares, in which the random terms are fixed.

Its residuals are free of the random effects, and its F tests and leverages are exact for a normal
response, so the checks need no estimate of a variance and no further iteration.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design.variables.random_terms import INTERCEPT
from casanova.linear.glm.families import Family
from casanova.linear.grid import Block, Grid
from casanova.linear.least_squares import LeastSquares, to_absorb, widest
from casanova.linear.sample import Sample, number_cells
from casanova.linear.working import working_sample
from casanova.models.fitted import Fitted
from casanova.models.model import Model

# A larger problem is checked on some of its units, so that a check costs a small share of the fit.
MOST_DENSE_COLUMNS = 300
MOST_CELLS = 50_000


def subset(sample: Sample, kept: Bools) -> Sample:
    """Keep some cells, with the sums of squares within them."""
    return sample if kept.all() else replace(sample.take(kept), within=sample.within[kept])


class LeastSquaresProxy:
    """The working response of a fit, with each random term as one more factor.

    Attributes
    ----------
    family : Family
        The family, with any shape at its estimate.
    is_exact : bool
        Whether the working response is the response itself, and so does not depend on the fit.
    predictor : (cells,) array
        The linear predictor of each of the design's cells, with the predicted random effects.
    finite : (cells,) array
        Marks the cells whose estimate is finite. The others are left out of `cells`.
    cells : Sample
        Its factors are the design's and then the random terms. Its covariates are the design's and
        then those of the random slopes.
    random_factors : range
        The numbers of the random terms among those factors.
    blocks : list of Block
        The columns of the fixed terms and of the random effects.
    """

    def __init__(self, model: Model, fit: Fitted, family: Family | None = None) -> None:
        self.model, self.design = model, model.design
        self.family = family or model.family
        design, self.finite = self.design, np.isfinite(fit.predictor)
        self.predictor = fit.ls.fitted + fit.random_part
        cells = subset(working_sample(self.family, design.cells, self.predictor), self.finite)
        self.is_exact = cells is design.cells
        self.sizes = [*design.sizes, *(term.size for term in design.random)]
        self.random_factors = range(len(design.sizes), len(self.sizes))
        self.blocks = design.blocks()
        slopes: list[Floats] = []
        for k, (f, term) in enumerate(zip(self.random_factors, design.random, strict=True)):
            values = cells.slopes[k] if cells.slopes else None
            for j, effect in enumerate(term.effects):
                if values is None or effect == INTERCEPT:
                    self.blocks.append(Block((f,)))
                else:
                    self.blocks.append(Block((f,), (len(cells.numerics) + len(slopes),)))
                    slopes.append(values[j])
        numerics = np.vstack([cells.numerics, *slopes]) if slopes else cells.numerics
        self.cells = replace(cells, codes=cells.codes + cells.random, numerics=numerics)
        self._grid = Grid(self.sizes, [()] * len(self.sizes), self.cells.codes)

    def fit(self, blocks: Sequence[Block], cells: Sample) -> LeastSquares:
        """Fit some columns to `cells`, which are all or some of this model's."""
        return LeastSquares(cells, self._grid, blocks)

    def cell_numbers(self, factors: Sequence[int], cells: Sample) -> tuple[Ints, int]:
        """Number the combinations of levels of some factors that occur, and count them."""
        codes, sizes = [cells.codes[f] for f in factors], [self.sizes[f] for f in factors]
        number, members = number_cells(codes, sizes, len(cells.y))
        return number, len(members)

    @cached_property
    def marginal(self) -> LeastSquares:
        """The fit of the fixed terms alone, to all the cells."""
        if self.is_exact:
            return self.model.refits.submodel(self.design.terms)
        return self.fit(self.design.blocks(), self.cells)

    @cached_property
    def conditional(self) -> LeastSquares | None:
        """The fit of the fixed and the random terms, to as many cells as is affordable."""
        if not self.random_factors:
            return self.marginal
        cells = self.affordable(self.blocks, self.random_factors)
        return None if cells is None else self.fit(self.blocks, cells)

    def affordable(self, blocks: Sequence[Block], groupings: Sequence[int]) -> Sample | None:
        """Return cells to which `blocks` can be fitted quickly, or None if there are none.

        They are all the cells, or those of some levels of one of the factors in `groupings`. The
        levels are evenly spaced in the order of their mean responses. That choice depends neither
        on their names nor on the order of the rows, and does not bias a test within levels.
        """
        cells = self.cells
        share = min(MOST_DENSE_COLUMNS / self._dense(blocks, cells), MOST_CELLS / len(cells.y))
        if share >= 1:
            return cells
        for f in sorted(groupings, key=self.sizes.__getitem__):
            level, count = self.cell_numbers([f], cells)
            means = np.bincount(level, cells.weight * cells.y) / np.bincount(level, cells.weight)
            spaced = np.linspace(0, count - 1, max(int(share * count), 6)).round().astype(int)
            part = subset(cells, np.isin(level, np.argsort(means)[spaced]))
            quick = self._dense(blocks, part) <= 2 * MOST_DENSE_COLUMNS
            if quick and len(part.y) <= 4 * MOST_CELLS:
                return part
        return None

    def _dense(self, blocks: Sequence[Block], cells: Sample) -> int:
        """Count the columns that least squares would factorize, after absorbing a large block."""
        blocks = widest(blocks)
        sizes = [self.cell_numbers(block.factors, cells)[1] for block in blocks]
        absorbed = to_absorb(blocks, sizes)
        return max(sum(sizes) - (0 if absorbed is None else sizes[absorbed]), 1)

"""Maximum-likelihood fits of smaller generalized linear models, for tests of deviance."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from casanova.arrays import Floats
from casanova.design.design import Design, Term
from casanova.exceptions import warn
from casanova.linear.estimates import Estimates
from casanova.linear.glm import irls
from casanova.linear.glm.deviance import SampleDeviance
from casanova.linear.glm.separation import Separated, find_extremes, last_step
from casanova.linear.grid import Block
from casanova.linear.least_squares import LeastSquares
from casanova.linear.subspaces import beyond
from casanova.models.generalized import notes


class GeneralizedRefits:
    """Fits some of a design's terms, with any shape held at the full model's estimate.

    Parameters
    ----------
    design : Design
    cells : SampleDeviance
        The deviance of the design's cells.
    within : float
        The deviance of the rows about their cells' means.
    full : Maximum
        The fit of all the terms.
    frame : LeastSquares
        The last step of that fit, in whose coordinates hypotheses are given.
    """

    deviance_name = "deviance"

    def __init__(
        self,
        design: Design,
        cells: SampleDeviance,
        within: float,
        full: irls.Maximum,
        frame: LeastSquares,
    ) -> None:
        self.design, self._cells, self._within = design, cells, within
        self._full, self._frame = full, frame
        self._maxima = {frozenset(design.terms): (full, frame.rank)}

    def _blocks(self, terms: Iterable[Term]) -> list[Block]:
        design, chosen = self.design, set(terms)
        return design.blocks([t for t in (*design.null_terms, *design.terms) if t in chosen])

    def _fit_blocks(self, blocks: list[Block]) -> irls.Maximum:
        """Minimise the deviance in the span of some blocks."""
        return irls.fit_glm(self._cells, irls.space_of(self.design.cells, self.design.grid, blocks))

    def _fit_directions(self, directions: Floats, known: Floats) -> irls.Maximum:
        """Minimise the deviance over `known` plus some directions of the frame's coordinates."""
        sample = self._cells.sample
        held = replace(self._cells, sample=replace(sample, offset=sample.with_offset(known)))
        return irls.fit_glm(held, irls.space_within(self._frame, directions))

    def _maximum(self, terms: Iterable[Term]) -> tuple[irls.Maximum, int]:
        """Return the fit of some of the terms, and its rank."""
        key, design = frozenset(terms), self.design
        if key not in self._maxima:
            blocks = self._blocks(key)
            found = self._fit_blocks(blocks)
            if not found.converged:
                warn(notes.unconverged(design, "a smaller model"))
            self._maxima[key] = found, LeastSquares(design.cells, design.grid, blocks).rank
        return self._maxima[key]

    def submodel(self, terms: Iterable[Term]) -> LeastSquares:
        """Fit only some of the terms, to the same rows."""
        terms, grid = frozenset(terms), self.design.grid
        if terms == frozenset(self.design.terms):
            return self._frame
        blocks, predictor = self._blocks(terms), self._maximum(terms)[0].predictor
        extremes = find_extremes(self._cells, grid, blocks, predictor)
        return last_step(self._cells, grid, blocks, predictor, extremes)

    def size(self, terms: Iterable[Term]) -> tuple[float, int]:
        """Return the deviance and the rank of a fit of some of the terms."""
        found, rank = self._maximum(terms)
        return found.deviance + self._within, rank

    def _rise(self, smaller: irls.Maximum, larger: irls.Maximum) -> float:
        """Return the difference of two deviances, or zero if the fits are not that accurate."""
        cells, rise = self._cells, smaller.deviance - larger.deviance
        unfinished = 100 * cells.unfinished * isinstance(self._frame, Separated)
        return 0.0 if rise <= cells.rounding(smaller.deviance) + unfinished else rise

    def gain(self, smaller: Iterable[Term], larger: Iterable[Term]) -> tuple[float, int]:
        """Return the fall in deviance from one set of terms to another, and its df."""
        (small, low), (large, high) = self._maximum(smaller), self._maximum(larger)
        return self._rise(small, large) if high > low else 0.0, high - low

    def cost(self, hypothesis: Estimates) -> tuple[float, int]:
        """Refit with some functions held at zero. Return the rise in deviance, and its df."""
        ls, df = self._frame, hypothesis.joint()[1]
        if not df:
            return 0.0, 0
        loadings = ls.loadings(hypothesis) if isinstance(ls, Separated) else hypothesis.root
        left, sizes, held = np.linalg.svd(np.asarray(loadings), full_matrices=False)
        # A hypothesis such as "b = 2" holds its function at a constant, which acts as an offset.
        target = loadings @ ls.coordinates(ls.sample.weight * ls.fitted) - hypothesis.centred
        known = ls.with_coordinates((target @ left[:, :df] / sizes[:df]) @ held[:df]).fitted
        found = self._fit_directions(beyond(held[:df]), known)
        if not found.converged:
            warn(notes.unconverged(self.design, "a hypothesis"))
        return self._rise(found, self._full), df

    def quick_cost(self, term: Term) -> None:
        """Offer no quicker test of a term than that of its listed effects."""

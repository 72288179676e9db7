"""Estimate the fixed effects and any shape of a family, with independent rows."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.exceptions import CasanovaError
from casanova.linear.glm import irls
from casanova.linear.glm.deviance import SampleDeviance
from casanova.linear.glm.families import Family
from casanova.linear.glm.separation import Extremes, find_extremes, last_step
from casanova.linear.glm.shape import fit_glm_with_shape
from casanova.linear.least_squares import LeastSquares


def deviance_within_cells(design: Design, family: Family) -> float:
    """Return the deviance of the rows about the means of their cells."""
    rows, cells, own = design.rows, design.cells, family.distribution
    if cells is rows:
        return own.hidden_deviance(rows)
    low, high = own.support
    mean = np.clip(cells.y, low + 1e-150, high - 1e-16)
    if family.binomial and rows.trials is None and not (rows.y % 1).any():
        # Every row is 0 or 1, so a cell's mean tells how many it has of each.
        parts = (
            replace(cells, y=np.full(len(mean), y), weight=cells.weight * share)
            for y, share in ((1.0, cells.y), (0.0, 1 - cells.y))
        )
        return sum(float(own.deviances(part, mean).sum()) for part in parts)
    mean = mean[design.cell_of_row]
    if rows.offset is not None:
        mean *= np.exp(rows.offset)
    with np.errstate(all="ignore"):
        return own.hidden_deviance(rows) + max(float(own.deviances(rows, mean).sum()), 0.0)


def pearson_statistic(cells: SampleDeviance, predictor: Floats, extremes: Extremes) -> float:
    """Return Pearson's chi-squared, which is exactly zero for an exact fit."""
    sample, family = cells.sample, cells.family
    mean = np.where(extremes.found, extremes.mean, family.mean(sample.with_offset(predictor)))
    squares = (sample.within / sample.weight + (sample.y - mean) ** 2) * sample.count
    variance = family.distribution.row_variances(sample, mean)
    pearson = float((squares[variance > 0] / variance[variance > 0]).sum())
    return pearson if pearson > 1e-20 * cells.magnitude else 0.0


class FamilyEstimation:
    """The maximum-likelihood fit of a design's fixed terms. Nothing is computed until used."""

    def __init__(self, design: Design) -> None:
        self.design = design

    @property
    def family(self) -> Family:
        """The family, with any shape at its estimate."""
        return self.cells.family

    @property
    def _dispersion(self) -> float:
        df = self.design.cells.nobs - self.frame.rank
        return self.pearson / df if df else np.nan

    @cached_property
    def maximum_likelihood(self) -> tuple[SampleDeviance, irls.Maximum]:
        """The deviance of the cells, with any shape at its estimate, and its minimum."""
        design, family = self.design, self.design.family
        space = irls.space_of(design.cells, design.grid, design.blocks())
        if family.free_shape:
            family, found = fit_glm_with_shape(family, design.rows, design.cells, space)
        else:
            found = irls.fit_glm(SampleDeviance(family, design.cells), space)
        if not np.isfinite(found.deviance):
            raise CasanovaError(
                f"No fit with the {family.link.name} link keeps every mean of {design.response!r} "
                f"in its range. Use family={family.name!r}, whose link does."
            )
        return SampleDeviance(family, design.cells), found

    @cached_property
    def cells(self) -> SampleDeviance:
        """The deviance of the cells. It needs a fit only if a shape is to be estimated."""
        design = self.design
        if design.family.free_shape:
            return self.maximum_likelihood[0]
        return SampleDeviance(design.family, design.cells)

    @cached_property
    def within(self) -> float:
        """The deviance of the rows about the means of their cells."""
        return deviance_within_cells(self.design, self.family)

    @cached_property
    def extremes(self) -> Extremes:
        """The cells whose estimates are infinite or at a boundary."""
        design, predictor = self.design, self.maximum_likelihood[1].predictor
        return find_extremes(self.cells, design.grid, design.blocks(), predictor)

    @cached_property
    def frame(self) -> LeastSquares:
        """The last step of the full fit, as weighted least squares."""
        design, predictor = self.design, self.maximum_likelihood[1].predictor
        return last_step(self.cells, design.grid, design.blocks(), predictor, self.extremes)

    @cached_property
    def pearson(self) -> float:
        """Pearson's chi-squared."""
        return pearson_statistic(self.cells, self.maximum_likelihood[1].predictor, self.extremes)

    @property
    def scale(self) -> float:
        """The dispersion, kept off the zero of an exact fit."""
        if self.family.known_dispersion:
            return 1.0
        return max(self._dispersion, 1e-16 * self.cells.unit)

    @property
    def count_size(self) -> float:
        """The dispersion, which sets the size of "half a count". An exact fit has none to offer."""
        if self.family.known_dispersion:
            return 1.0
        return self._dispersion if self._dispersion > 0 else 0.1 * self.cells.unit

    @cached_property
    def bias_reduced(self) -> irls.BiasReduced:
        """Firth's fit of the full model, which is never infinite or at a boundary."""
        design = self.design
        return irls.bias_reduced(self.cells, self.count_size, design.grid, design.blocks())

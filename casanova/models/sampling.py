"""Draw new responses from a model, and divide its rows, for simulations and resampling."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design.design import Design
from casanova.design.variables.random_terms import RESIDUAL
from casanova.linear import resampling
from casanova.linear.sample import Sample

Resampler = Callable[[np.random.Generator], Sample]


class Sampling(ABC):
    """How to draw and divide the rows of a design. By default the rows are independent."""

    # Whether folds and splits deal out whole random units, and not single rows.
    keeps_units_together = False

    def __init__(self, design: Design) -> None:
        self.design = design

    @abstractmethod
    def draw(self, predictor: Floats, sd: Any, rng: np.random.Generator) -> Sample:
        """Return the rows with new responses, drawn about a linear predictor for each row."""

    @abstractmethod
    def resampler(self, predictor: Floats, rank: int) -> Resampler:
        """Return a bootstrap about a fit with `rank` parameters and this linear predictor."""

    def sd_names(self) -> list[str]:
        """Name the standard deviations that `draw` takes. A single one is given as a number."""
        return [RESIDUAL]

    def folds(self, count: int, rng: np.random.Generator) -> Ints:
        """Give each row a fold for cross-validation. A row with -1 is never held out."""
        return resampling.folds(self.design.rows, self.design.sizes, count, rng)

    def split(self, fraction: float, rng: np.random.Generator) -> Bools:
        """Mark about `fraction` of the rows, which are independent of the unmarked ones."""
        return resampling.split(self.design.rows, self.design.sizes, fraction, rng)


class NormalSampling(Sampling):
    """Independent normal errors with one variance."""

    def draw(self, predictor: Floats, sd: Any, rng: np.random.Generator) -> Sample:
        """Add normal errors. A cell's summary also gets a new sum of squares about its mean."""
        rows = self.design.rows
        order = np.arange(len(predictor))
        if self.design.index is None:  # A lazy frame's engine may give its cells in any order.
            order = np.argsort(self.design.cell_of_row, kind="stable")
        noise, within = np.empty(len(order)), np.array(rows.within)
        noise[order] = rng.standard_normal(len(order))
        y = predictor + noise * sd / np.sqrt(rows.weight)
        if not self.design.has_rows:
            sd = np.broadcast_to(sd, y.shape)[order]
            within[order] = sd**2 * rng.gamma((rows.count[order] - 1) / 2, 2)
        return replace(rows, y=y, within=within)

    def resampler(self, predictor: Floats, rank: int) -> Resampler:
        """Resample the residuals. Cell summaries have none, so they get normal errors."""
        rows = self.design.rows
        left = rows.with_response(rows.y - predictor)
        if not self.design.has_rows:
            variance = left.total_ss(centred=False) / (rows.nobs - rank)
            return functools.partial(self.draw, predictor, np.sqrt(variance))
        residuals = left.y * np.sqrt(rows.weight)
        # Residuals are smaller than errors, so they are scaled up to the error variance.
        errors = (residuals - residuals.mean()) * np.sqrt(rows.nobs / (rows.nobs - rank))
        return functools.partial(self._resample, predictor, errors)

    def _resample(self, predictor: Floats, errors: Floats, rng: np.random.Generator) -> Sample:
        rows = self.design.rows
        noise = rng.choice(errors, len(predictor)) / np.sqrt(rows.weight)
        return rows.with_response(predictor + noise)

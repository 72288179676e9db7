"""The plot of a fit's residuals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.arrays import Floats
from casanova.design.estimands.labels import Cells
from casanova.models.model import Model
from casanova.results.plots.naming import Names, largest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_diagnostics(model: Model, predictor: Floats, factor: Any, labels: Any) -> "Figure":
    """Draw the residuals of a fit, which is given as the fixed part of each row's predictor."""
    from casanova.report.plots import canvas, residuals

    design = model.design.individuals("plot_diagnostics")
    names, by_level = Names.of(design, labels), None
    if design.factors or factor is not None:
        factors = (largest(design),) if factor is None else design.find_factors(factor)
        cells = Cells.of(design, factors)
        order, levels = cells.display_order, names.cells(cells)
        by_level = residuals.ByLevel(
            name=names.factors(cells.shown),
            labels=[levels[i] for i in order],
            level=np.argsort(order)[cells.cell_of_rows(design.rows)],
        )
    found = model.residuals.diagnostics(predictor)
    response = names.given.column(design.response, design.response_spelling)
    figure = residuals.diagnostics(
        found.fitted, found.residuals, by_level, f"fitted {response}", found.name
    )
    third = f", and by {by_level.name}" if by_level else ""
    caption = (
        f"The {found.name}s of {response} against the fitted values, against the quantiles of a "
        f"normal distribution{third}."
    )
    return canvas.with_caption(figure, None, caption)

"""The plots of a classical fit's means and differences.

These modules work out what to draw from a fit. Those in `casanova.report.plots` draw it.
"""

from typing import Any

from casanova.classical.plots.differences import plot_differences
from casanova.classical.plots.interaction import plot_interaction
from casanova.classical.plots.many import Analysed, Picture, means_grid, means_pages
from casanova.classical.plots.means import plot_means
from casanova.classical.plots.options import DEFAULT_SCALE, MeansOptions

__all__ = [
    "DEFAULT_SCALE",
    "Analysed",
    "MeansOptions",
    "Picture",
    "means_grid",
    "means_pages",
    "plot_differences",
    "plot_interaction",
    "plot_means",
]


def means(fit: Any, *given: Any) -> Any:
    """Draw marginal means, given the options by position."""
    term, adjust, by, alpha, ax, at, scale, order = given
    shared = {"adjust": adjust, "by": by, "alpha": alpha, "at": at, "order": order}
    options = MeansOptions(kind="interval", scale="response" if scale.back else "link", **shared)
    return plot_means(fit, term, options, ax)


def differences(fit: Any, *given: Any) -> Any:
    """Draw differences, given the options by position."""
    term, adjust, by, alpha, control, ax, at, scale = given
    shared = {"adjust": adjust, "by": by, "alpha": alpha, "at": at, "control": control, "ax": ax}
    return plot_differences(
        fit, term, scale="response" if scale.back else "link", labels=None, **shared
    )

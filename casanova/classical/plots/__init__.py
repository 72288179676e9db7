"""The plots of a classical fit's means and differences.

These modules work out what to draw from a fit. Those in `casanova.report.plots` draw it.
"""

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

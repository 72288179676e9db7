"""The plots that classical and penalized results share.

These modules work out what to draw from a fit. Those in `casanova.report.plots` draw it.
"""

from casanova.results.plots.diagnostics import plot_diagnostics
from casanova.results.plots.field import plot_field
from casanova.results.plots.naming import Names, largest

__all__ = ["Names", "largest", "plot_diagnostics", "plot_field"]

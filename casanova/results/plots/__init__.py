"""The plots that classical and penalized results share.

These modules work out what to draw from a fit. Those in `casanova.report.plots` draw it.
"""

from casanova.results.plots.diagnostics import draw_diagnostics
from casanova.results.plots.field import draw_field
from casanova.results.plots.interaction import draw_interaction
from casanova.results.plots.naming import largest

__all__ = ["draw_diagnostics", "draw_field", "draw_interaction", "largest"]

"""The plot of one fit's marginal means."""

from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.arrays import Ints
from casanova.classical.plots.arrange import Entry, arrange, check_panel_count
from casanova.classical.plots.estimates import PlottedMeans
from casanova.classical.plots.options import MeansOptions
from casanova.design.variables.factor import Factor
from casanova.inference.layout import MeansLayout
from casanova.inference.means import is_descending
from casanova.models.fitted import Fitted
from casanova.results.plots.naming import display_ranks, family_order, sentences

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from casanova.report.plots.intervals import Lettered

# Labels such as T1 to T9 are taken for a sequence. A long run, such as G1 to G90, is taken for
# mere names, which a reader would rather see ranked.
_LONGEST_SEQUENCE = 20


def _keeps_its_order(factor: Factor) -> bool:
    return factor.ordered or (factor.is_ordered and len(factor.levels) <= _LONGEST_SEQUENCE)


def _row_order(layout: MeansLayout, descending: bool) -> Ints:
    """Order the means within each family: by level if the levels have an order, else by size."""
    design = layout.fit.design
    keys: list[Any]
    if any(_keeps_its_order(design.factors[f]) for f in layout.own):
        keys = display_ranks(design, layout.own, layout.codes(layout.own))[::-1]
    else:
        keys = [-layout.heights if descending else layout.heights]
    return np.lexsort([*keys, np.argsort(family_order(layout))[layout.family]])


def interval_panel(means: PlottedMeans, order: str, title: str, x_name: str) -> "Lettered":
    """Give each mean a row, for ``kind="interval"``."""
    from casanova.report.plots import intervals

    layout, names = means.layout, means.names
    rank, shown = _row_order(layout, is_descending(order)), layout.cells.shown
    levels = names.means(layout, layout.listed, shown)
    rows = intervals.Rows(
        title=", ".join(filter(None, [names.factors(shown), title])),
        labels=[levels[i] for i in rank],
        value=means.value[rank],
        lower=means.lower[rank],
        upper=means.upper[rank],
    )
    return intervals.Lettered(
        rows=rows,
        x_name=x_name,
        letters=list(means.letters[rank]),
        family=layout.family[rank],
        observed=[means.observed[i] for i in rank],
    )


def plot_means(fit: Fitted, term: Any, options: MeansOptions, ax: Any = None) -> "Figure":
    """Draw marginal means with their error bars and letters."""
    from casanova.report.plots import canvas, intervals, upright

    means = PlottedMeans.of(fit, term, options)
    response, caption = means.names.response(means.scale), sentences(*means.caption)
    if not options.upright:
        figure = intervals.means([interval_panel(means, options.order, "", response)], ax)
        return canvas.with_caption(figure, ax, caption, footnote=caption)
    check_panel_count(len(means.layout.slices))
    panels, style = arrange([Entry(means=means, response=0, y_name=response)], options.kind)
    return canvas.with_caption(upright.draw(panels, style, ax), ax, caption)

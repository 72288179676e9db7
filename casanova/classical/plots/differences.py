"""The plot of the differences between pairs of means."""

from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.arrays import Ints
from casanova.classical.plots.options import term_or_default
from casanova.exceptions import CasanovaError
from casanova.inference import means as tables
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.models.fitted import Fitted
from casanova.results.plots.naming import Names, confidence, family_columns, family_order, sentences

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_DIFFERENCES = 50_000


def _pair_names(
    layout: MeansLayout, names: Names, adjust: str, control: Any, sign: str
) -> tuple[list[str], Ints]:
    """Name each row of `pairwise` by its two levels, and give the number of its family."""
    from casanova.report.plots.labels import shortened

    levels = shortened(names.means(layout, layout.along, layout.own), 24)
    levels = [f"({s})" if any(mark in s for mark in (" + ", " - ", sign)) else s for s in levels]
    outer = shortened(names.means(layout, family_columns(layout), layout.by), 24)
    labels, families = [], []
    for k, members in enumerate(layout.slices):
        pairs = layout.pairs(members, adjust, control)
        for i, j in zip(members[pairs.first], members[pairs.second], strict=True):
            labels.append(f"{outer[i]}: " * bool(layout.within) + f"{levels[i]} {sign} {levels[j]}")
            families.append(k)
    return labels, np.array(families, int)


def plot_differences(
    fit: Fitted,
    term: Any,
    *,
    adjust: str,
    by: Any,
    alpha: float,
    control: Any,
    at: Any,
    scale: str,
    labels: Any,
    ax: "Axes | None",
) -> "Figure":
    """Draw each difference, or each ratio, with its simultaneous confidence interval."""
    from casanova.report.plots import canvas, intervals

    if adjust in ("holm", "bh"):
        raise CasanovaError(
            f"adjust={adjust!r} has no simultaneous intervals to plot. "
            'Use "tukey" or "bonferroni", or plot_means() for its letters.'
        )
    names, shown = Names.of(fit.design, labels), Scale.of(fit, scale)
    layout = MeansLayout(fit, term_or_default(fit.design, term, by), by, at)
    count = sum(len(members) * (len(members) - 1) // 2 for members in layout.slices)
    if count > MOST_DIFFERENCES and adjust != "dunnett":
        raise CasanovaError(
            f"{layout.name} has {count:,} pairs, and a plot takes {MOST_DIFFERENCES:,}. "
            'Use plot_means(), or adjust="dunnett" with control=.'
        )
    table = tables.pairwise(layout, adjust, alpha, control, "two-sided", shown)
    # The columns are taken by position, because a factor in by= may have the name of one of them.
    value, _, _, _, pvalues, lower, upper = table.iloc[:, -8:-1].to_numpy(float).T
    pairs, family = _pair_names(layout, names, adjust, control, "/" if shown.ratios else "−")
    order = np.lexsort([value, np.argsort(family_order(layout))[family]])
    reject = pvalues[order] <= alpha
    rows = intervals.Rows(
        title=f"{names.term(layout)}: {reject.sum():,} of {len(reject):,} pairs differ",
        labels=[pairs[i] for i in order],
        value=value[order],
        lower=lower[order],
        upper=upper[order],
    )
    x_name = f"{shown.compared.capitalize()}{' of ' if shown.ratios else ' in '}"
    figure = intervals.differences(rows, reject, x_name + names.response(shown), ax, shown.ratios)
    unadjusted = adjust in ("none", "lsd")
    kind = "unadjusted intervals" if unadjusted else f"simultaneous intervals ({adjust})"
    caption = sentences(
        f"{shown.compared.capitalize()}s{layout.where} with {confidence(alpha)} {kind}.",
        "A filled marker is a pair that differs significantly.",
        fit.caveat,
    )
    return canvas.with_caption(figure, ax, caption, footnote=caption)

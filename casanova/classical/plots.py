"""The plots of a classical fit's means and differences."""

from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.design.design import Design
from casanova.exceptions import CasanovaError, check_choice
from casanova.inference import means as tables
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.linear.multiple.adjust import LETTER_METHODS
from casanova.linear.multiple.letters import letter_ranges
from casanova.models.fitted import Fitted
from casanova.results.plots import confidence, largest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_DIFFERENCES = 50_000


def _default_term(design: Design, by: Any) -> str:
    others = set(range(len(design.factors))) - set(() if by is None else design.find(by))
    return design.factors[largest(design, sorted(others))].name


def means(
    fit: Fitted,
    term: Any,
    adjust: str,
    by: Any,
    alpha: float,
    ax: "Axes | None",
    at: Any,
    scale: Scale,
    order: str,
) -> "Figure":
    """Draw marginal means with their intervals and letters."""
    from casanova.report.plots import intervals

    check_choice("adjust", adjust, LETTER_METHODS)
    layout = MeansLayout(fit, _default_term(fit.design, by) if term is None else term, by, at)
    descending = tables.is_descending(order) != scale.falls(layout.means.value)
    table = tables.means(layout, alpha, scale)
    letters = np.empty(len(table), object)
    for members in layout.slices:
        pairs = layout.pairs(members, adjust)
        letters[members] = pairs.letters(adjust, alpha, letter_ranges, descending)
    rank = np.lexsort([layout.means.centred * (-1 if descending else 1), layout.family])
    labels = layout.labels(layout.cells.shown, held=True)
    rows = intervals.Rows(
        layout.cells.name,
        [labels[i] for i in rank],
        *(table[name].to_numpy()[rank] for name in ("mean", "lower", "upper")),
    )
    subject = f"Within each {layout.within}, levels" if layout.within else "Levels"
    caption = [
        f"{scale.name}: {scale.mean} with {confidence(alpha)} interval{layout.where}",
        f"{subject} that share a letter do not differ at {alpha:g} ({adjust}).",
        *filter(None, [fit.caveat]),
    ]
    return intervals.means(
        rows, [s or "?" for s in letters[rank]], layout.family[rank], caption, ax
    )


def differences(
    fit: Fitted,
    term: Any,
    adjust: str,
    by: Any,
    alpha: float,
    control: Any,
    ax: "Axes | None",
    at: Any,
    scale: Scale,
) -> "Figure":
    """Draw the simultaneous intervals of pairs."""
    from casanova.report.plots import intervals, labels

    if adjust in ("holm", "bh"):
        raise CasanovaError(
            f"adjust={adjust!r} has no simultaneous intervals to plot. "
            'Use "tukey" or "bonferroni", or plot_means() for its letters.'
        )
    term = _default_term(fit.design, by) if term is None else term
    layout = MeansLayout(fit, term, by, at)
    pairs = sum(len(members) * (len(members) - 1) // 2 for members in layout.slices)
    if pairs > MOST_DIFFERENCES and adjust != "dunnett":
        raise CasanovaError(
            f"{layout.name} has {pairs:,} pairs, and a plot takes {MOST_DIFFERENCES:,}. "
            'Use plot_means(), or adjust="dunnett" with control=.'
        )
    table = tables.pairwise(layout, adjust, alpha, control, "two-sided", scale)
    value, _, _, _, pvalues, lower, upper = table.iloc[:, -8:-1].to_numpy(float).T
    sign = "/" if scale.ratios else "−"
    own = labels.shortened(layout.labels(layout.own), 24)
    own = [f"({s})" if any(mark in s for mark in (" + ", " - ", sign)) else s for s in own]
    outer = labels.shortened(layout.labels(layout.by, held=True), 24)
    names, blocks = [], []
    for k, members in enumerate(layout.slices):
        compared = layout.pairs(members, adjust, control)
        for i, j in zip(members[compared.first], members[compared.second], strict=True):
            names.append(f"{outer[i]}: " * bool(layout.within) + f"{own[i]} {sign} {own[j]}")
            blocks.append(k)
    order = np.lexsort([value, blocks])
    reject = pvalues[order] <= alpha
    rows = intervals.Rows(
        f"{layout.name}: {reject.sum():,} of {len(reject):,} pairs differ",
        [names[i] for i in order],
        *(column[order] for column in (value, lower, upper)),
    )
    kind = "unadjusted interval" if adjust == "none" else f"simultaneous interval ({adjust})"
    caption = [
        f"{scale.name}: {scale.compared} with {confidence(alpha)} {kind}{layout.where}",
        *filter(None, [fit.caveat]),
    ]
    return intervals.differences(rows, reject, caption, ax, scale.ratios)

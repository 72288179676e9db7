"""The plots of a classical fit's means and differences."""

from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.design.design import Design
from casanova.design.labels import Cells
from casanova.exceptions import CasanovaError, check_choice
from casanova.inference import comparisons
from casanova.linear.adjust import ADJUSTMENTS
from casanova.linear.grid import Factors
from casanova.linear.letters import letter_ranges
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
    fit: Fitted, term: Any, adjust: str, by: Any, alpha: float, ax: "Axes | None"
) -> "Figure":
    """Draw marginal means with their intervals and letters."""
    from casanova.report.plots import intervals

    check_choice("adjust", adjust, [name for name in ADJUSTMENTS if name != "dunnett"])
    term = _default_term(fit.design, by) if term is None else term
    table = comparisons.means(fit, term, by, alpha)
    layout = comparisons.Layout(fit, term, by)
    letters, panel = np.empty(len(table), object), np.zeros(len(table), int)
    for k, members in enumerate(layout.slices):
        letters[members] = layout.pairs(members, adjust).letters(adjust, alpha, letter_ranges)
        panel[members] = k
    order, labels = np.lexsort([layout.means.centred, panel]), layout.cells.labels()
    rows = intervals.Rows(
        layout.cells.name,
        [labels[i] for i in order],
        *(table[name].to_numpy()[order] for name in ("mean", "lower", "upper")),
    )
    outer = ":".join(fit.design.factors[f].name for f in layout.by)
    subject = f"Within each {outer}, levels" if outer else "Levels"
    scale = [
        f"{fit.design.response}: mean with {confidence(alpha)} interval",
        f"{subject} that share a letter do not differ at {alpha:g} ({adjust}).",
        *filter(None, [fit.caveat]),
    ]
    return intervals.means(rows, [s or "?" for s in letters[order]], panel[order], scale, ax)


def differences(
    fit: Fitted, term: Any, adjust: str, by: Any, alpha: float, control: Any, ax: "Axes | None"
) -> "Figure":
    """Draw the simultaneous intervals of pairs."""
    from casanova.report.plots import intervals, labels

    if adjust in ("holm", "bh"):
        raise CasanovaError(
            f"adjust={adjust!r} has no simultaneous intervals to plot. "
            'Use "tukey" or "bonferroni", or plot_means() for its letters.'
        )
    term = _default_term(fit.design, by) if term is None else term
    layout = comparisons.Layout(fit, term, by)
    pairs = sum(len(members) * (len(members) - 1) // 2 for members in layout.slices)
    if pairs > MOST_DIFFERENCES and adjust != "dunnett":
        raise CasanovaError(
            f"{layout.name} has {pairs:,} pairs, and a plot takes {MOST_DIFFERENCES:,}. "
            'Use plot_means(), or adjust="dunnett" with control=.'
        )
    table = comparisons.pairwise(fit, term, adjust, by, alpha, control)
    table = table.iloc[:, len(layout.by) :]

    def spelled(factors: Factors) -> list[str]:
        codes = layout.cells.codes[[layout.cells.shown.index(f) for f in factors]]
        cells = Cells(fit.design, layout.cells.given, factors, layout.cells.order, codes)
        return labels.shortened(cells.labels(), 24)

    own = [f"({s})" if " + " in s or " - " in s else s for s in spelled(layout.own)]
    outer = spelled(layout.by)
    names, blocks = [], []
    for k, members in enumerate(layout.slices):
        compared = layout.pairs(members, adjust, control)
        for i, j in zip(members[compared.first], members[compared.second], strict=True):
            names.append(f"{outer[i]}: " * bool(layout.by) + f"{own[i]} − {own[j]}")
            blocks.append(k)
    order = np.lexsort([table["diff"], blocks])
    reject = (table["p_value"] <= alpha).to_numpy()[order]
    rows = intervals.Rows(
        f"{layout.name}: {reject.sum():,} of {len(reject):,} pairs differ",
        [names[i] for i in order],
        *(table[name].to_numpy()[order] for name in ("diff", "lower", "upper")),
    )
    kind = "unadjusted interval" if adjust == "none" else f"simultaneous interval ({adjust})"
    scale = [
        f"{fit.design.response}: difference with {confidence(alpha)} {kind}",
        *filter(None, [fit.caveat]),
    ]
    return intervals.differences(rows, reject, scale, ax)

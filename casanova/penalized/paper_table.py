"""The table for a paper, with the groups of a penalized fit for its letters."""

from typing import Any

from casanova.design.doubt import Doubt
from casanova.inference.layout import MeansLayout
from casanova.penalized.doubts import ABOUT_GROUPS, contradiction
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.side_by_side import SideBySide, meaning_of_sets
from casanova.report.summary import Summary
from casanova.results.table import table


def paper_table(
    labelled: LabelledFit,
    layout: MeansLayout,
    factors: tuple[int, ...],
    *,
    doubts: list[Doubt],
    adjust: str | None,
    alpha: float,
    scale: str,
    order: str,
    decimals: int | None,
    labels: Any,
) -> Summary:
    """Letter the means by the fit's groups where it has any for them, and otherwise by a test."""
    groups, names, notes = None, None, list[str]()
    plain = len(factors) == 1 and not (layout.within or layout.listed or layout.slope)
    if adjust is None and plain and factors[0] in labelled.space.merging:
        side = SideBySide(labelled, factors[0])
        groups = side.ranks(side.grouping)
        notes += filter(None, [contradiction(labelled, factors[0], alpha)])
        if not labelled.ranks_levels(factors[0]):
            names = side.set_names(side.grouping)
            notes.append(meaning_of_sets(labelled, factors[0]))
    else:
        # The letters come from a test of the full model, which doubts about the groups leave alone.
        doubts = [doubt for doubt in doubts if doubt.name not in ABOUT_GROUPS]
    return table(
        layout,
        "tukey" if adjust is None else adjust,
        alpha,
        layout.scale(scale),
        order,
        decimals,
        groups,
        labels=labels,
        doubts=doubts,
        notes=notes,
        group_names=names,
    )

"""Draw how often, or how probably, two levels are in one group."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from casanova.penalized.groups.grouping import Grouping
from casanova.penalized.penalty.effects import EffectSpace
from casanova.results.plots import Names, largest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_together(
    space: EffectSpace,
    groupings: list[Grouping],
    tables: Mapping[str, pd.DataFrame],
    factor: Any,
    key: str,
    ax: "Axes | None",
    labels: Any = None,
) -> "Figure":
    """Draw one factor's table of shares as a heat map, with the fitted groups outlined."""
    from casanova.report.plots import canvas, heat_map

    design = space.design
    grouping = groupings[
        largest(design, space.merging) if factor is None else design.find_factor(factor)
    ]
    table, group = tables[grouping.factor.name].to_numpy(), grouping.group
    # Within a group, put each level on the side of the other groups that it joins most often.
    order = np.lexsort([table @ group / table.sum(axis=1), group])
    names = Names.of(design, labels)
    levels, name = names.cells(grouping.cells), names.factors(grouping.cells.shown)
    titles = f"{name}: fitted groups outlined", key
    figure = heat_map.shares(
        table[np.ix_(order, order)], [levels[i] for i in order], group[order], titles, ax
    )
    return canvas.with_caption(figure, ax, f"For each pair of levels of {name}, the {key}.")

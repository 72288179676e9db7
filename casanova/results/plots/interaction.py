"""The interaction plot: the cell means of two factors, with a panel for each level of a third."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.design.design import Design
from casanova.design.estimands.labels import Cells
from casanova.exceptions import CasanovaError, check_choice, check_fraction
from casanova.inference.functions import marginal_means, t_tests
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.linear.grid import Block, Factors
from casanova.models.fitted import Fitted
from casanova.results.plots.naming import (
    Names,
    confidence,
    family_order,
    sentences,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# With more cells than this in a panel, letters that compare them all grow too long to be read.
_MOST_COMPARED = 24
# Letters that compare only the lines at each level stay short, but need room beside each other.
_MOST_LINES, _MOST_LETTERED = 8, 120
MOST_PANELS = 100


@dataclass(frozen=True)
class Shown:
    """The fit that an interaction plot draws as lines, over the cell means of the full model.

    Attributes
    ----------
    name : str
        What a caption calls the fit.
    means : callable
        Returns the fit's mean of each cell in a layout.
    letters : callable
        Returns the letters of each cell in a layout, and the sentence that explains them.
    groups : dict
        For each factor whose levels the fit can merge, the group of each level.
    """

    name: str
    means: Callable[[MeansLayout], Floats]
    letters: Callable[[MeansLayout], tuple[list[str], str]]
    groups: Mapping[int, Ints] = field(default_factory=dict)


def _factors(design: Design, term: Any, by: Any) -> tuple[Factors, Factors]:
    """Return the factors for the axis and for the lines, and then those for the panels."""
    panels = () if by is None else design.find_factors(by)
    others = [f for f in range(len(design.factors)) if f not in panels]
    if len(others) < 2:
        besides = " besides by=" * bool(panels)
        raise CasanovaError(
            f"An interaction plot needs two factors{besides}. Add another to the formula."
        )
    if term is not None:
        named = [f for f in design.find_factors(term) if f not in panels]
        if len(named) < 2:
            example = ":".join(design.factors[f].name for f in others[:2])
            raise CasanovaError(f"{term!r} is not a pair of factors. Name two, as in {example!r}.")
        return tuple(named[:2]), (*named[2:], *panels)
    terms = [tuple(f for f in design.term_factors(t) if f in others) for t in design.terms]
    interactions = [factors for factors in terms if len(factors) > 1]
    crossed = [factors for factors in interactions if design.grid.free(factors) == factors]
    pair = [*crossed, *interactions, tuple(others)][0][:2]
    return tuple(sorted(pair, key=lambda f: -len(Cells.of(design, (f,))))), panels


def _order(fit: Fitted, levels: Cells, group: Ints | None) -> Ints:
    """Order a factor's levels. Merged levels stand together, unless their order means something."""
    nested = len(levels.given) > 1
    if group is None or nested or fit.design.factors[levels.given[0]].is_ordered:
        return levels.display_order
    heights = Scale.of(fit).heights(marginal_means(fit, levels))
    middle = np.bincount(group, np.nan_to_num(heights)) / np.bincount(group)
    return np.lexsort([heights, group, middle[group]])


def _default_letters(layout: MeansLayout, lines: int) -> bool | str:
    """Choose the option `letters`: compare as many cells as a reader can follow."""
    cells = max(map(len, layout.slices))
    if not layout.fit.df or cells > _MOST_LETTERED:
        return False
    return cells <= _MOST_COMPARED or (lines <= _MOST_LINES and "within")


def draw_interaction(
    fit: Fitted,
    shown: Shown,
    term: Any,
    *,
    by: Any,
    alpha: float,
    scale: str,
    letters: bool | str | None,
    labels: Any,
    ax: Any,
) -> "Figure":
    """Draw the cell means of the full model `fit` as markers, and the `shown` fit as lines."""
    from casanova.report.plots import canvas, interaction
    from casanova.report.plots.panels import Frame

    design, names = fit.design, Names.of(fit.design, labels)
    check_fraction("alpha", alpha)
    check_choice("letters", letters, (True, False, "within", None))
    pair, split = _factors(design, term, by)
    term, by = ([design.factors[f].name for f in factors] for factors in (pair, split))
    layout, on_scale = MeansLayout(fit, term, by or None), Scale.of(fit, scale)
    cells = layout.cells
    if len(layout.slices) > MOST_PANELS:
        raise CasanovaError(
            f"{layout.within} would make {len(layout.slices):,} panels, and a figure takes "
            f"{MOST_PANELS}. Put the factor with the most levels first, on the axis."
        )

    sides, places = [], []
    for f in pair:
        own, group = Cells.of(design, (f,)), shown.groups.get(f)
        order, levels = _order(fit, own, group), names.cells(own)
        sides.append(
            interaction.Side(
                name=names.factors(own.shown),
                labels=[levels[i] for i in order],
                group=np.arange(len(own)) if group is None else group[order],
            )
        )
        place = design.grid.project(cells.given, own.given)[cells.order]
        places.append(np.argsort(own.order[order])[place])

    observed = layout.means.value
    if Block(tuple(sorted(cells.given))) not in design.effect_tables:
        # Adding each cell's mean residual restores an interaction that the formula leaves out.
        with np.errstate(invalid="ignore"):
            observed = observed + fit.departures(cells.cell_of_rows(fit.ls.sample), len(cells))
    limits = on_scale.means(t_tests(fit, layout.means, alpha))
    markers, lines = on_scale.values(observed), on_scale.values(shown.means(layout))
    if letters is None:
        letters = _default_letters(layout, len(sides[1].labels))
    compared = MeansLayout(fit, term[1], [*by, term[0]]) if letters == "within" else layout
    marks, meaning = shown.letters(compared) if letters else ([""] * len(cells), "")

    across, traces = sides
    titles, panels = names.families(layout), []
    for k in family_order(layout):
        members = layout.slices[k]
        # The levels of a nested factor differ from panel to panel.
        used, column = np.unique(places[0][members], return_inverse=True)
        numbers = np.full((4, len(used), len(traces.labels)), np.nan)
        texts = np.full(numbers.shape[1:], "", object)
        columns = np.array([markers, lines, limits["lower"], limits["upper"]])
        numbers[:, column, places[1][members]] = columns[:, members]
        texts[column, places[1][members]] = [marks[i] for i in members]
        frame = Frame(
            title=titles[k],
            x_name=across.name,
            y_name=names.response(on_scale),
            levels=[across.labels[i] for i in used],
        )
        panels.append(
            interaction.CellsPanel(
                frame=frame,
                group=across.group[used],
                observed=numbers[0],
                fitted=numbers[1],
                lower=numbers[2],
                upper=numbers[3],
                letters=texts,
            )
        )

    kind = "adjusted cell means" if len(design.variables) > len(cells.given) else "cell means"
    key = f"Markers are the {kind}, and lines join the means of the {shown.name}."
    shaded = "Shading marks merged levels." * any(map(interaction.merged_runs, panels))
    bars = (
        f"Bars are {confidence(alpha)} confidence intervals of the "
        f"{'full ' * bool(shown.groups)}model's means."
    )
    lines_are = f"There is a line for each level of {traces.name}."
    unnamed = lines_are * (len(traces.labels) > interaction.MOST_LISTED)
    has_bars = bool(fit.df) and not unnamed
    caption = sentences(key, shaded, bars * has_bars, unnamed, meaning, on_scale.note, fit.caveat)
    # The footnote has only what a reader would otherwise misread, such as lines that miss markers.
    apart = not np.allclose(markers, lines, rtol=1e-6, atol=0, equal_nan=True)
    footnote = sentences(key * apart, shaded, unnamed, meaning * (letters == "within"))
    return canvas.with_caption(interaction.draw(panels, traces, ax), ax, caption, footnote)

"""The plots of a penalized fit.

This module works out what to draw. Those in `casanova.report.plots` draw it.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design.estimands.labels import Cells
from casanova.design.estimands.reference import mean_functions
from casanova.exceptions import CasanovaError, check_choice, check_fraction, warn
from casanova.inference.functions import t_tests
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.linear.grid import Block
from casanova.linear.multiple.letters import letter_ranges
from casanova.penalized.groups.grouping import Grouping, main_effect_table
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.side_by_side import SideBySide, checked, group_title, heading
from casanova.penalized.tuning.solver import PathSolver
from casanova.penalized.tuning.tune import CRITERIA
from casanova.results.panels import MOST_COMPARED
from casanova.results.plots.interaction import Shown, draw_interaction
from casanova.results.plots.naming import Names, confidence, largest, sentences

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from casanova.report.plots.intervals import Grouped
    from casanova.report.plots.path import Lines

# The path is drawn at this many evenly spaced bounds, and at up to as many of its knots.
_STEPS = 150


def _styles(grouping: Grouping) -> Ints:
    """Number each level's group for its colour and its line style.

    Groups are numbered as their first levels come in the factor, so that levels that did not merge
    have the colours of the classical plots. If colours must repeat, the groups are numbered by
    effect instead, so that neighbours still differ.
    """
    from casanova.report.plots.canvas import N_COLOURS

    met = list(dict.fromkeys(grouping.group[grouping.cells.display_order].tolist()))
    return np.argsort(met)[grouping.group] if len(met) <= N_COLOURS else grouping.group


def _membership(rows: list[Bools | None]) -> Bools:
    """Make a table of the letters (across) that each level (down) has. None stands for no test."""
    width = max((len(row) for row in rows if row is not None), default=0)
    return np.array([np.zeros(width, bool) if row is None else row for row in rows])


def _grouped(
    side: SideBySide, methods: list[str], alpha: float, scale: Scale, names: Names
) -> "Grouped":
    """Put a factor's levels in order of their means, with their groups under each method."""
    from casanova.report.plots import intervals

    fit, means, labels = side.fit, side.means, names.cells(side.cells)
    order = np.lexsort([scale.heights(means), np.where(means.estimable, -1, means.comparable())])
    limits = scale.means(t_tests(fit, means, alpha))
    methods = [m for m in methods if m in CRITERIA or (fit.df and len(labels) <= MOST_COMPARED)]
    sets = side.letters(methods, alpha, list)
    for note in side.gaps():
        warn(note)
    state = group_title(side.labelled, side.grouping).removeprefix(side.cells.name)
    rows = intervals.Rows(
        title=names.factors(side.cells.shown) + state,
        labels=[labels[i] for i in order],
        value=limits["estimate"][order],
        lower=limits["lower"][order],
        upper=limits["upper"][order],
    )
    tests = {heading(method): _membership(sets[method])[order] for method in methods}
    return intervals.Grouped(
        rows=rows,
        heading=side.labelled.column_title.capitalize(),
        group=_styles(side.grouping)[order],
        tests=tests,
    )


def _chosen(labelled: LabelledFit) -> tuple[float, str]:
    """Return the fit's bound on its path, or NaN if it has none, and the name of that axis."""
    tuned, name = labelled.tuned, "t"
    if len(labelled.objective.bounds) > 1:
        name = "{:.3g} t + {:.3g} t2".format(*labelled.path.shares)
    return np.nan if tuned.path is None else float(tuned.path.trace.t[tuned.point]), name


def _effects_along(labelled: LabelledFit) -> tuple[Floats, Floats]:
    """Return ascending values of `t`, with a row of sum-to-zero effects for each."""
    tuned, space, path = labelled.tuned, labelled.space, labelled.path
    solver = PathSolver(tuned.scorer, path.shares, "auto") if tuned.solver == "auto" else None
    if solver:
        # A fit keeps only the knots where levels merge, and the effects also bend between those.
        knots = path.trace.t[:: 1 + len(path.trace.t) // _STEPS]
        steps = np.linspace(0, solver.problem.t_max, _STEPS)
        path = solver.at(np.union1d(steps, [*knots, np.nan_to_num(_chosen(labelled)[0])]))
    order = np.argsort(path.trace.t, kind="stable")
    rows = labelled.objective.complete(np.array([path.effects(point) for point in order]))
    effects = [space.in_raw_units(space.sum_to_zero(row), centred=True) for row in rows]
    return path.trace.t[order], np.array(effects)


def _lines(labelled: LabelledFit, table: Block, effects: Floats, names: Names) -> "Lines":
    """Take one table of effects out of those along the path, with its names and its groups."""
    from casanova.report.plots.path import Lines

    design, where = labelled.design, labelled.space.where[table]
    own = [g for g in labelled.groupings if main_effect_table(labelled.space, g.f) == table]
    cells = own[0].cells if own else Cells.of(design, design.written_order(table.factors))
    fitted = labelled.raw[where][cells.order]
    covariates = map(names.given.column, design.product_label(table.product))
    title = ":".join(filter(None, [names.factors(cells.shown), *covariates]))
    group: Ints = _styles(own[0]) if own else np.unique(fitted, return_inverse=True)[1]
    return Lines(
        title=title,
        labels=names.cells(cells) if table.factors else [title],
        effects=effects[:, where][:, cells.order],
        fitted=fitted,
        group=group,
    )


def _chosen_tables(labelled: LabelledFit, term: Any, one: bool) -> list[Block]:
    """Return the tables of effects that `plot_path` shows. With `one`, there is room for one."""
    design, space = labelled.design, labelled.space
    if term is None:
        tables = [main_effect_table(space, f) for f in space.merging] or space.penalized
        return [max(tables, key=lambda p: design.grid.n_cells(p.factors))] if one else tables
    found = design.find(term)
    if len(found) == 1 and found[0] < len(design.factors):
        return [main_effect_table(space, found[0])]
    tables = design.term_blocks(design.find_term(term))
    if one and len(tables) > 1:
        raise CasanovaError(f"{term!r} has several columns, and needs a panel for each. Omit ax=.")
    return tables


def plot_groups(
    labelled: LabelledFit,
    factor: Any,
    alpha: float,
    methods: Any,
    scale: str,
    ax: "Axes | None",
    labels: Any = None,
) -> "Figure":
    """Draw the levels, with the penalized groups beside the classical ones."""
    from casanova.report.plots import canvas, intervals

    check_fraction("alpha", alpha)
    design, names = labelled.design, Names.of(labelled.design, labels)
    factors = labelled.space.factors or list(range(len(design.factors)))
    if factor is not None:
        factors = [design.find_factor(factor)]
    elif ax is not None or not factors:
        factors = [largest(design, factors)]
    shown, methods = Scale.of(labelled.full, scale), checked(methods)
    panels = [_grouped(SideBySide(labelled, f), methods, alpha, shown, names) for f in factors]
    means = f"The full model's marginal means with {confidence(alpha)} confidence intervals."
    if not labelled.full.df:
        means = "The full model's marginal means. It is saturated, so it has no intervals."
    tested = f", or that do not differ at {alpha:g}" * any(panel.tests for panel in panels)
    caption = sentences(means, f"Bars join levels that are in one group{tested}.", shown.note)
    figure = intervals.groups(panels, names.response(shown), ax)
    return canvas.with_caption(figure, ax, caption, footnote=caption)


def plot_path(
    labelled: LabelledFit, factor: Any, ax: "Axes | None", labels: Any = None
) -> "Figure":
    """Draw the effects along the path."""
    from casanova.report.plots import canvas, path

    names = Names.of(labelled.design, labels)
    tables = _chosen_tables(labelled, factor, one=ax is not None)
    (t, effects), (chosen, name) = _effects_along(labelled), _chosen(labelled)
    where = f"The fit is at {chosen:.4g}, where markers show its effects."
    if labelled.tuned.path is None:
        chosen, where = t[-1], "The fit has no t, so its effects are marked at the right edge."
    elif labelled.criterion.refits:
        where = f"The search started at {chosen:.4g}. Markers are the refitted effects."
    panels = [_lines(labelled, table, effects, names) for table in tables]
    response = names.response(Scale.of(labelled.full))
    figure = path.effects(t, panels, chosen, name, f"effect on {response}", ax)
    caption = f"The effects as the bound on their differences is relaxed. {where}"
    return canvas.with_caption(figure, ax, caption, footnote=where)


def plot_criterion(
    labelled: LabelledFit, criterion: str | None, ax: "Axes | None", labels: Any = None
) -> "Figure":
    """Draw a criterion along the path."""
    from casanova.report.plots import canvas
    from casanova.report.plots import path as drawing

    tuning, given = labelled.tuning, Names.of(labelled.design, labels).given
    tuned, path = labelled.tuned, labelled.path
    name = tuning.criterion if criterion is None else criterion
    known = [key for key, rule in CRITERIA.items() if rule.on_knots or rule is labelled.criterion]
    check_choice("criterion", name, known)
    rule, (chosen, axis) = CRITERIA[name], _chosen(labelled)
    t, scores, value = path.trace.t, rule.scores(path), rule.score_of(tuned)
    label = rule.title + " error" * (f"{name}_se" in path.extra)
    if not rule.needs_path:
        label += " score (lowest is most probable)"
    if path.scorer.fixed_variance and rule.on_knots:
        label += " at a fixed error variance"
    best, constant = rule.best(path), labelled.design.has_constant
    lowest = f"minimum at {t[best]:.4g}, {path.rank[best] - constant} df"
    fit = f"this fit at {chosen:.4g}, {tuned.rank - constant} df"
    if tuned.path is None:
        chosen, fit = t.max(), f"this fit, {tuned.rank - constant} df (no t; at the right edge)"
    elif labelled.criterion.refits:
        fit = f"this fit, after the search, {tuned.rank - constant} df"
    figure = drawing.criterion(
        t,
        np.where(np.isfinite(scores), scores, np.nan),
        (given.column(axis), given.column(label, name)),
        drawing.Mark(fit, chosen, value),
        ax,
        lowest=None if "rate" in rule.reads else drawing.Mark(lowest, t[best], scores[best]),
        error=path.extra.get(f"{name}_se"),
        target=tuning.rate if "rate" in rule.reads else None,
    )
    return canvas.with_caption(figure, ax, f"{label} at each bound on the path.")


def _letter_equal_means(layout: MeansLayout, means: Floats) -> list[str]:
    """Give one letter to the cells of a family whose means are equal, starting from the lowest."""
    letters, fit = np.full(len(layout), "", object), layout.fit
    response = Scale.of(fit, "response" if Scale.can_undo(fit) else "link")
    for members in layout.slices:
        known = members[~np.isnan(means[members])]
        ranked = known[np.argsort(response.values(means[known]), kind="stable")]
        # Merged levels have exactly equal effects, so only rounding error can set them apart.
        finite = means[known][np.isfinite(means[known])]
        tolerance = 1e-9 * np.ptp(finite) if len(finite) else 0.0
        same = np.isclose(means[ranked][1:], means[ranked][:-1], rtol=1e-13, atol=tolerance)
        group = np.cumsum([0, *~same])[: len(ranked)]
        letters[ranked] = letter_ranges(group[:, None] == np.unique(group))
    return list(letters)


def plot_interaction(
    labelled: LabelledFit,
    term: Any,
    ax: "Axes | Sequence[Axes] | None",
    scale: str,
    alpha: float,
    *,
    by: Any = None,
    letters: bool | str = False,
    labels: Any = None,
) -> "Figure":
    """Draw the full model's cell means of two factors, and those of the penalized fit."""

    def means(layout: MeansLayout) -> Floats:
        return labelled.evaluate(mean_functions(labelled.design, labelled.basis, layout.cells))

    def lettered(layout: MeansLayout) -> tuple[list[str], str]:
        within = Names.of(labelled.design, labels).within(layout)
        subject = f"Within each {within}, cells" if within else "Cells"
        meaning = f"{subject} that share a letter are equal in the penalized fit. This is no test."
        return _letter_equal_means(layout, means(layout)), meaning

    groups = {grouping.f: _styles(grouping) for grouping in labelled.groupings}
    shown = Shown(name="penalized fit", means=means, letters=lettered, groups=groups)
    return draw_interaction(
        labelled.full,
        shown,
        term,
        by=by,
        alpha=alpha,
        scale=scale,
        letters=letters,
        labels=labels,
        ax=ax,
    )

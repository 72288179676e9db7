"""The plots of a penalized fit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design.estimands.labels import Cells
from casanova.design.estimands.reference import mean_functions
from casanova.exceptions import CasanovaError, check_choice, check_fraction, warn
from casanova.inference.functions import t_tests
from casanova.inference.scale import Scale
from casanova.linear.grid import Block
from casanova.penalized.factor_panel import group_title
from casanova.penalized.groups.grouping import main_piece
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.side_by_side import SideBySide, checked, heading
from casanova.penalized.tuning.solver import PathSolver
from casanova.penalized.tuning.tune import CRITERIA
from casanova.results.panels import MOST_COMPARED
from casanova.results.plots import confidence, draw_interaction, largest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from casanova.report.plots.intervals import Grouped
    from casanova.report.plots.path import Lines

# The path is drawn through this many even steps, and through at most as many knots.
_STEPS = 150


def _membership(rows: list[Bools | None]) -> Bools:
    """Stack each level's sets. A level without a test is in none."""
    width = max((len(row) for row in rows if row is not None), default=0)
    return np.array([np.zeros(width, bool) if row is None else row for row in rows])


def _grouped(side: SideBySide, methods: list[str], alpha: float, scale: Scale) -> "Grouped":
    from casanova.report.plots import intervals

    fit, means, labels = side.fit, side.means, side.cells.labels()
    order = np.lexsort([means.centred, np.where(means.estimable, -1, means.comparable())])
    limits = scale.means(t_tests(fit, means, alpha))
    methods = [m for m in methods if m in CRITERIA or (fit.df and len(labels) <= MOST_COMPARED)]
    sets = side.letters(methods, alpha, list)
    for note in side.gaps():
        warn(note)
    rows = intervals.Rows(
        group_title(side.labelled, side.grouping),
        [labels[i] for i in order],
        *(limits[name][order] for name in ("estimate", "lower", "upper")),
    )
    tests = {heading(method): _membership(sets[method])[order] for method in methods}
    return intervals.Grouped(rows, side.grouping.group[order], tests)


def _chosen(labelled: LabelledFit) -> tuple[float, str]:
    """Return the fit's place on its path, and the name of that axis."""
    tuned, name = labelled.tuned, "t"
    if len(labelled.objective.bounds) > 1:
        name = "{:.3g} t + {:.3g} t2".format(*labelled.path.shares)
    return np.nan if tuned.path is None else float(tuned.path.trace.t[tuned.point]), name


def _effects_along(labelled: LabelledFit) -> tuple[Floats, Floats]:
    """Return ascending values of `t`, with a row of sum-to-zero effects for each."""
    tuned, space, path = labelled.tuned, labelled.space, labelled.path
    solver = PathSolver(tuned.scorer, path.shares, "auto") if tuned.solver == "auto" else None
    if solver:
        # The effects also bend between the knots that a fit keeps.
        knots = path.trace.t[:: 1 + len(path.trace.t) // _STEPS]
        steps = np.linspace(0, solver.problem.t_max, _STEPS)
        path = solver.at(np.union1d(steps, [*knots, np.nan_to_num(_chosen(labelled)[0])]))
    order = np.argsort(path.trace.t, kind="stable")
    rows = labelled.objective.complete(np.array([path.effects(point) for point in order]))
    effects = [space.in_raw_units(space.sum_to_zero(row), centred=True) for row in rows]
    return path.trace.t[order], np.array(effects)


def _lines(labelled: LabelledFit, piece: Block, effects: Floats) -> "Lines":
    from casanova.report.plots.path import Lines

    design, where = labelled.design, labelled.space.where[piece]
    own = [g for g in labelled.groupings if main_piece(labelled.space, g.f) == piece]
    cells = own[0].cells if own else Cells.of(design, design.written_order(piece.factors))
    fitted = labelled.raw[where][cells.order]
    title = ":".join(filter(None, [cells.name, *design.product_label(piece.product)]))
    group: Ints = own[0].group if own else np.unique(fitted, return_inverse=True)[1]
    labels = cells.labels() if piece.factors else [title]
    return Lines(title, labels, effects[:, where][:, cells.order], fitted, group)


def _pieces(labelled: LabelledFit, term: Any, one: bool) -> list[Block]:
    """Return the tables of effects that `plot_path` shows."""
    design, space = labelled.design, labelled.space
    if term is None:
        pieces = [main_piece(space, f) for f in space.merging] or space.penalized
        return [max(pieces, key=lambda p: design.grid.n_cells(p.factors))] if one else pieces
    found = design.find(term)
    if len(found) == 1 and found[0] < len(design.factors):
        return [main_piece(space, found[0])]
    pieces = design.term_blocks(design.find_term(term))
    if one and len(pieces) > 1:
        raise CasanovaError(f"{term!r} has several columns, and needs a panel for each. Omit ax=.")
    return pieces


def plot_groups(
    labelled: LabelledFit, factor: Any, alpha: float, methods: Any, scale: str, ax: "Axes | None"
) -> "Figure":
    """Draw the levels, with the penalized groups beside the classical ones."""
    from casanova.report.plots import intervals

    check_fraction("alpha", alpha)
    design = labelled.design
    factors = labelled.space.factors or list(range(len(design.factors)))
    if factor is not None:
        factors = [design.find_factor(factor)]
    elif ax is not None or not factors:
        factors = [largest(design, factors)]
    shown, methods = Scale.of(labelled.full, scale), checked(methods)
    panels = [_grouped(SideBySide(labelled, f), methods, alpha, shown) for f in factors]
    caption = f"{shown.name}: {shown.mean} with {confidence(alpha)} interval."
    if not labelled.full.df:
        caption = f"{shown.name}: {shown.mean}. The model is saturated, so it has no intervals."
    elif any(panel.tests for panel in panels):
        caption += f" Bars join levels that merged, or do not differ at {alpha:g}."
    return intervals.groups(panels, [caption], ax)


def plot_path(labelled: LabelledFit, factor: Any, ax: "Axes | None") -> "Figure":
    """Draw the effects along the path."""
    from casanova.report.plots import path

    pieces = _pieces(labelled, factor, one=ax is not None)
    (t, effects), (chosen, name) = _effects_along(labelled), _chosen(labelled)
    where = f"the fit is at {chosen:.4g}"
    if labelled.tuned.path is None:
        chosen, where = t[-1], "the fit has no t; its effects are marked at the right edge"
    elif labelled.criterion.refits:
        where = f"the search started at {chosen:.4g}; markers are the refitted effects"
    panels = [_lines(labelled, piece, effects) for piece in pieces]
    return path.effects(t, panels, chosen, f"{name} ({where})", ax)


def plot_criterion(labelled: LabelledFit, criterion: str | None, ax: "Axes | None") -> "Figure":
    """Draw a criterion along the path."""
    from casanova.report.plots import path as drawing

    tuning = labelled.tuning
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
    return drawing.criterion(
        t,
        np.where(np.isfinite(scores), scores, np.nan),
        (axis, label),
        drawing.Mark(fit, chosen, value),
        ax,
        lowest=None if "rate" in rule.reads else drawing.Mark(lowest, t[best], scores[best]),
        error=path.extra.get(f"{name}_se"),
        target=tuning.rate if "rate" in rule.reads else None,
    )


def plot_interaction(
    labelled: LabelledFit, term: Any, ax: "Axes | None", scale: str, alpha: float
) -> "Figure":
    """Draw the cell means of two factors, and the collapsed ones."""

    def means(cells: Cells) -> Floats:
        return labelled.evaluate(mean_functions(labelled.design, labelled.basis, cells))

    groups = {grouping.f: grouping.group for grouping in labelled.groupings}
    return draw_interaction(labelled.full, term, ax, ("penalized fit", means), groups, scale, alpha)

"""The plot methods of penalized results."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design.labels import Cells
from casanova.exceptions import CasanovaError, check_choice, check_fraction, check_options, warn
from casanova.inference.comparisons import Pairs, incomparable_note
from casanova.inference.functions import marginal_means, t_tests
from casanova.linear.basis import ABSENT
from casanova.linear.grid import Block
from casanova.penalized.comparisons import METHODS
from casanova.penalized.grouping import Grouping, main_piece
from casanova.penalized.solution import Solution
from casanova.penalized.summary import HEADINGS, criterion_name, group_title
from casanova.penalized.tuning import engine
from casanova.results.panels import MOST_COMPARED
from casanova.results.plots import confidence, draw_diagnostics, draw_interaction, largest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from casanova.report.plots.intervals import Grouped
    from casanova.report.plots.path import Lines

# The path is drawn through this many even steps, and through at most as many knots.
_STEPS = 150


def _membership(letters: list[str]) -> Bools:
    """Turn compact letters, of one character each, into a levels-by-letters table."""
    column = {letter: k for k, letter in enumerate(dict.fromkeys("".join(letters)))}
    table = np.zeros((len(letters), len(column)), bool)
    for row, own in zip(table, letters, strict=True):
        row[[column[letter] for letter in own]] = True
    return table


def _grouped(solution: Solution, grouping: Grouping, alpha: float) -> "Grouped":
    from casanova.report.plots import intervals

    fit, cells = solution.full, grouping.cells
    means, labels = marginal_means(fit, cells), cells.labels()
    order = np.lexsort([means.centred, np.where(means.estimable, -1, means.comparable())])
    limits = t_tests(fit, means, alpha)
    tests = {}
    if fit.df and len(cells) <= MOST_COMPARED:
        pairs = Pairs.of(fit, means)
        for note in incomparable_note(fit, pairs, grouping.factor.name):
            warn(note)
        for method in METHODS:
            letters = pairs.letters(method, alpha)
            tests[HEADINGS[method]] = _membership([letters[i] or "" for i in order])
    rows = intervals.Rows(
        group_title(solution, grouping),
        [labels[i] for i in order],
        *(limits[name][order] for name in ("estimate", "lower", "upper")),
    )
    return intervals.Grouped(rows, grouping.group[order], tests)


def _chosen(solution: Solution) -> tuple[float, str]:
    """Return the fit's place on its path, and the name of that axis."""
    choice, name = solution.choice, "t"
    if solution.space.options.interaction_bound == "separate":
        name = "{:.3g} t + {:.3g} t2".format(*choice.shares)
    return float(choice.path.trace.t[choice.point]), name


def _effects_along(solution: Solution) -> tuple[Floats, Floats]:
    """Return ascending values of `t`, with a row of sum-to-zero effects for each."""
    choice, space, path = solution.choice, solution.space, solution.path
    solver = engine(solution.loss, choice.shares, "auto") if choice.solver == "auto" else None
    if solver:
        # The effects also bend between the knots that a fit keeps.
        knots = path.trace.t[:: 1 + len(path.trace.t) // _STEPS]
        steps = np.linspace(0, solver.problem.t_max, _STEPS)
        path = solver.at(np.union1d(steps, [*knots, _chosen(solution)[0]]))
    order = np.argsort(path.trace.t, kind="stable")
    rows = solution.loss.complete(np.array([path.effects(point) for point in order]))
    effects = [space.in_raw_units(space.sum_to_zero(row), centred=True) for row in rows]
    return path.trace.t[order], np.array(effects)


def _lines(solution: Solution, piece: Block, effects: Floats) -> "Lines":
    from casanova.report.plots.path import Lines

    design, where = solution.design, solution.space.where[piece]
    own = [g for g in solution.groupings if main_piece(solution.space, g.f) == piece]
    cells = own[0].cells if own else Cells.of(design, design.written_order(piece.factors))
    fitted = solution.raw[where][cells.order]
    title = ":".join(filter(None, [cells.name, *design.product_label(piece.product)]))
    group: Ints = own[0].group if own else np.unique(fitted, return_inverse=True)[1]
    labels = cells.labels() if piece.factors else [title]
    return Lines(title, labels, effects[:, where][:, cells.order], fitted, group)


def _pieces(solution: Solution, term: Any, one: bool) -> list[Block]:
    """Return the tables of effects that `plot_path` shows."""
    design, space = solution.design, solution.space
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


class PenalizedPlots:
    """Plots of a penalized fit."""

    _solution: Solution
    _predictor: Callable[..., Floats]

    def plot_groups(
        self, factor: Any = None, alpha: float = 0.05, *, ax: "Axes | None" = None, **extra: Any
    ) -> "Figure":
        """Plot the levels in order of mean, with the penalized groups beside the classical ones.

        The means and their unadjusted intervals are the full model's. A bar joins the levels of
        a penalized group, or those that a test does not tell apart, and is dotted where it passes
        other levels.

        Parameters
        ----------
        factor : str, optional
            The default is a panel for each penalized factor or, with `ax`, the one with the most
            levels.
        alpha : float
            The error rate of the intervals and the tests.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> results = casanova.penalized_anova("yield ~ variety + location", barley).fit()
        >>> len(results.plot_groups().axes)
        2
        """
        from casanova.report.plots import intervals

        check_options(extra, self.plot_groups)
        check_fraction("alpha", alpha)
        solution, design = self._solution, self._solution.design
        factors = solution.space.factors or list(range(len(design.factors)))
        if factor is not None:
            factors = [design.find_factor(factor)]
        elif ax is not None or not factors:
            factors = [largest(design, factors)]
        panels = [_grouped(solution, solution.groupings[f], alpha) for f in factors]
        scale = f"{design.response}: mean with {confidence(alpha)} interval."
        if not solution.full.df:
            scale = f"{design.response}: mean. The model is saturated, so it has no intervals."
        elif any(panel.tests for panel in panels):
            scale += f" Bars join levels that merged, or do not differ at {alpha:g}."
        return intervals.groups(panels, [scale], ax)

    def plot_path(self, factor: Any = None, *, ax: "Axes | None" = None, **extra: Any) -> "Figure":
        """Plot the effects along `t`, from all merged to least squares, and mark the fit.

        Lines have the style of their group in the fit. With interactions, two main effects can
        meet before their levels merge. After ``"pbic"`` the marks are the refitted effects, which
        lie off the lines.

        Parameters
        ----------
        factor : str, optional
            A factor, or any term of the model. The default is a panel for each penalized factor
            or, with `ax`, the one with the most levels.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> figure = casanova.penalized_anova("cases ~ C(design)", kenton).fit().plot_path()
        """
        from casanova.report.plots import path

        check_options(extra, self.plot_path)
        solution = self._solution
        pieces = _pieces(solution, factor, one=ax is not None)
        (t, effects), (chosen, name) = _effects_along(solution), _chosen(solution)
        where = f"the fit is at {chosen:.4g}"
        if solution.settings.criterion == "pbic":
            where = f"the search started at {chosen:.4g}; markers are the refitted effects"
        panels = [_lines(solution, piece, effects) for piece in pieces]
        return path.effects(t, panels, chosen, f"{name} ({where})", ax)

    def plot_criterion(
        self, criterion: str | None = None, *, ax: "Axes | None" = None, **extra: Any
    ) -> "Figure":
        """Plot a criterion at the points of `path`, and mark its minimum and the fit.

        Points that may not be chosen, near interpolation in a saturated model, are left out.

        Parameters
        ----------
        criterion : {"bic", "aic", "gcv", "pbic", "cv", "fsr"}, optional
            The default is the one that tuned the fit, or BIC for a given point. The last two
            exist only if they tuned it.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> figure = casanova.penalized_anova("cases ~ C(design)", kenton).fit().plot_criterion()
        """
        from casanova.report.plots import path as drawing

        check_options(extra, self.plot_criterion)
        solution, settings = self._solution, self._solution.settings
        choice, path = solution.choice, solution.path
        name = settings.criterion if criterion is None else criterion
        known = dict.fromkeys(["bic", "aic", "gcv", "pbic", settings.criterion])
        check_choice("criterion", name, known)
        t, scores, (chosen, axis) = path.trace.t, path.scores(name), _chosen(solution)
        loss, label = solution.loss, criterion_name(name) + " error" * (name == "cv")
        if name in path.extra:
            value = float(path.values(name)[choice.point])
        elif name == "pbic":
            value = loss.refit(choice.partition).score
        else:
            scored = choice.scored()
            value = float(loss.score(name, scored.ssr, scored.rank))
        if loss.saturated and name not in path.extra:
            label += " at a fixed error variance"
        best, constant = path.best(name), solution.design.has_constant
        lowest = f"minimum at {t[best]:.4g}, {path.rank[best] - constant} df"
        fit = f"this fit at {chosen:.4g}, {choice.rank - constant} df"
        if settings.criterion == "pbic":
            fit = f"this fit, after the search, {choice.rank - constant} df"
        return drawing.criterion(
            t,
            np.where(np.isfinite(scores), scores, np.nan),
            (axis, label),
            drawing.Mark(fit, chosen, value),
            ax,
            lowest=None if name == "fsr" else drawing.Mark(lowest, t[best], scores[best]),
            error=path.extra["cv_se"] if name == "cv" else None,
            target=settings.rate if name == "fsr" else None,
        )

    def plot_interaction(
        self, term: Any = None, *, ax: "Axes | None" = None, **extra: Any
    ) -> "Figure":
        """Plot the cell means of two factors as markers, and the collapsed ones as lines.

        Merged levels share a line or, along the axis, a shaded band. Markers and lines are both
        adjusted for any other terms, as marginal means are.

        Parameters
        ----------
        term : str, optional
            ``"a:b"`` puts ``a`` on the axis and draws a line for each level of ``b``. The default
            is the first interaction, or else the first two factors.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> results = casanova.penalized_anova("yield ~ location * C(year)", barley).fit()
        >>> figure = results.plot_interaction("location:year")
        """
        check_options(extra, self.plot_interaction)
        solution = self._solution

        def means(cells: Cells) -> Floats:
            basis, typical = solution.basis, solution.design.typical
            multipliers = [float(typical[list(block.product)].prod()) for block in basis.blocks]
            coefficients = np.pad(solution.uncentred, (0, ABSENT))
            return (basis.marginal(cells.given, multipliers) @ coefficients)[cells.order]

        groups = {grouping.f: grouping.group for grouping in solution.groupings}
        return draw_interaction(solution.full, term, ax, ("penalized fit", means), groups)

    def plot_diagnostics(self, factor: Any = None, **extra: Any) -> "Figure":
        """Plot the residuals against fitted values, against normal quantiles, and by level.

        They are the penalized fit's, so they include its shrinkage. ``ols.plot_diagnostics()``
        shows the full model's.

        Parameters
        ----------
        factor : str, optional
            The factor, or ``"a:b"`` for cells, of the third panel. The default is the one with
            the most levels.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> figure = casanova.penalized_anova("cases ~ C(design)", kenton).fit().plot_diagnostics()
        """
        check_options(extra, self.plot_diagnostics)
        self._solution.design.require_rows("plot_diagnostics")
        return draw_diagnostics(self._solution.design, self._predictor(), factor)

"""The plot methods of classical results, and the parts that penalized results share."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.classical import comparisons
from casanova.classical.fit import Fit
from casanova.design.design import Design
from casanova.design.labels import Cells
from casanova.exceptions import CasanovaError, check_choice, check_options
from casanova.linear.adjust import ADJUSTMENTS
from casanova.linear.grid import Factors
from casanova.linear.letters import letter_ranges

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_DIFFERENCES = 50_000


def largest(design: Design, among: Any = None) -> int:
    """Return the factor with the most levels."""
    if not design.factors:
        raise CasanovaError("The model has no factor to plot. Write one as C(name) in the formula.")
    return max(among or range(len(design.factors)), key=lambda f: len(Cells.of(design, (f,))))


def confidence(alpha: float) -> str:
    """Spell out the confidence level."""
    return f"{100 * (1 - alpha):.10g}%"


def _pair(design: Design, term: Any) -> Factors:
    """Return the factor for the axis, and the one for the lines."""
    if len(design.factors) < 2:
        raise CasanovaError("An interaction plot needs two factors. Add another to the formula.")
    if term is not None:
        if len(pair := design.find_factors(term)) != 2:
            names = ":".join(factor.name for factor in design.factors[:2])
            raise CasanovaError(f"{term!r} is not a pair of factors. Name two, as in {names!r}.")
        return pair
    joint = [pair for t in design.terms if len(pair := design.term_factors(t)) > 1]
    crossed = [pair for pair in joint if design.grid.free(pair) == pair]
    pair = [*crossed, *joint, (0, 1)][0][:2]
    return tuple(sorted(pair, key=lambda f: -len(Cells.of(design, (f,)))))


def draw_interaction(
    fit: Fit,
    term: Any,
    ax: "Axes | None",
    model: tuple[str, Callable[[Cells], Floats]],
    groups: Mapping[int, Ints],
) -> "Figure":
    """Draw the cell means beside those of a named `model`, in which `groups` of levels merged."""
    from casanova.report.plots import interaction

    design, sample = fit.design, fit.design.cells
    pair = _pair(design, term)
    cells = Cells.of(design, pair)
    unit, means = cells.units(sample), fit.means(cells)
    weight = np.bincount(unit, sample.weight, len(cells))
    # Adding each cell's mean residual restores an interaction that the formula leaves out.
    residual = np.bincount(unit, sample.weight * (sample.y - fit.ls.fitted), len(cells))
    observed = means.value + residual / np.where(weight > 0, weight, np.nan)
    sides, places = [], []
    for f in pair:
        own = Cells.of(design, (f,))
        group, labels = groups.get(f, np.arange(len(own))), own.labels()
        order = np.arange(len(own))
        if not design.factors[f].ordered and not design.grid.parents[f]:
            order = np.lexsort([fit.means(own).centred, *([group] if f in groups else [])])
        sides.append(interaction.Side(own.name, [labels[i] for i in order], group[order]))
        place = design.grid.project(cells.given, own.given)[cells.order]
        places.append(np.argsort(own.order[order])[place])
    tables = np.full((2, len(sides[0].labels), len(sides[1].labels)), np.nan)
    tables[:, places[0], places[1]] = observed, model[1](cells)
    kind = "adjusted cell means" if len(design.variables) > len(cells.given) else "cell means"
    titles = f"Markers: {kind}; lines: {model[0]}", design.response
    return interaction.cell_means(sides[0], sides[1], tables[0], tables[1], titles, ax)


def draw_diagnostics(design: Design, fitted: Floats, factor: Any) -> "Figure":
    """Draw the residuals from each row's `fitted` value, which is less the design's shift."""
    from casanova.report.plots import residuals

    units, by = design.units, None
    if design.factors or factor is not None:
        factors = (largest(design),) if factor is None else design.find_factors(factor)
        cells = Cells.of(design, factors)
        by = residuals.ByLevel(cells.name, cells.labels(), cells.units(units))
    names = f"fitted {design.response}", "weighted residual" if design.weighted else "residual"
    errors = (units.y - fitted) * np.sqrt(units.weight)
    return residuals.diagnostics(fitted + design.shift, errors, by, names)


class ClassicalPlots:
    """Plots of a classical fit."""

    _fit: Fit
    _fitted: Callable[..., Floats]

    def _term(self, term: Any, by: Any) -> Any:
        design = self._fit.design
        if term is not None:
            return term
        others = set(range(len(design.factors))) - set(() if by is None else design.find(by))
        return design.factors[largest(design, sorted(others))].name

    def plot_means(
        self,
        term: Any = None,
        adjust: str = "tukey",
        by: Any = None,
        alpha: float = 0.05,
        *,
        ax: "Axes | None" = None,
        **extra: Any,
    ) -> "Figure":
        """Plot marginal means in ascending order, with unadjusted intervals and letters.

        Parameters
        ----------
        term : str, optional
            A factor, or ``"a:b"`` for cells. The default is the factor with the most levels.
        adjust, by, alpha
            As in `letters`.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> figure = casanova.anova("cases ~ C(design)", kenton).fit().plot_means("design")
        """
        from casanova.report.plots import intervals

        check_options(extra, self.plot_means)
        check_choice("adjust", adjust, [name for name in ADJUSTMENTS if name != "dunnett"])
        fit, term = self._fit, self._term(term, by)
        table = comparisons.means(fit, term, by, alpha)
        layout = comparisons.Layout(fit, term, by)
        letters, family = np.empty(len(table), object), np.zeros(len(table), int)
        for k, members in enumerate(layout.slices):
            letters[members] = layout.family(members, adjust).letters(adjust, alpha, letter_ranges)
            family[members] = k
        order, labels = np.lexsort([layout.means.centred, family]), layout.cells.labels()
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
        return intervals.means(rows, [s or "?" for s in letters[order]], family[order], scale, ax)

    def plot_differences(
        self,
        term: Any = None,
        adjust: str = "tukey",
        by: Any = None,
        alpha: float = 0.05,
        *,
        control: Any = None,
        ax: "Axes | None" = None,
        **extra: Any,
    ) -> "Figure":
        """Plot the simultaneous intervals of `pairwise`, in ascending order of difference.

        Parameters
        ----------
        term : str, optional
            A factor, or ``"a:b"`` for cells. The default is the factor with the most levels.
        adjust, by, alpha, control
            As in `pairwise`. Holm and BH have no intervals to plot.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import casanova
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> figure = results.plot_differences("design", "dunnett", control=1)
        """
        from casanova.report.plots import intervals, labels

        check_options(extra, self.plot_differences)
        if adjust in ("holm", "bh"):
            raise CasanovaError(
                f"adjust={adjust!r} has no simultaneous intervals to plot. "
                'Use "tukey" or "bonferroni", or plot_means() for its letters.'
            )
        fit, term = self._fit, self._term(term, by)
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
            family = layout.family(members, adjust, control)
            for i, j in zip(members[family.first], members[family.second], strict=True):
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

    def plot_interaction(
        self, term: Any = None, *, ax: "Axes | None" = None, **extra: Any
    ) -> "Figure":
        """Plot the cell means of two factors as markers, and the model's means as lines.

        The lines are parallel if the formula lacks the interaction. Both are adjusted for any
        other terms, as in `means`.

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
        >>> results = casanova.anova("yield ~ location * C(year)", barley).fit()
        >>> figure = results.plot_interaction("location:year")
        """
        check_options(extra, self.plot_interaction)
        fit = self._fit
        return draw_interaction(fit, term, ax, ("model", lambda cells: fit.means(cells).value), {})

    def plot_diagnostics(self, factor: Any = None, **extra: Any) -> "Figure":
        """Plot the residuals against fitted values, against normal quantiles, and by level.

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
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> len(results.plot_diagnostics().axes)
        3
        """
        check_options(extra, self.plot_diagnostics)
        self._fit.design.require_rows("plot_diagnostics")
        self._fit.require_error()
        return draw_diagnostics(self._fit.design, self._fitted(), factor)

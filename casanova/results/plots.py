"""The plots that classical and penalized results share."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.design.design import Design
from casanova.design.estimands.labels import Cells
from casanova.exceptions import CasanovaError, check_fraction
from casanova.inference.functions import marginal_means, t_tests
from casanova.inference.scale import Scale
from casanova.linear.grid import Factors
from casanova.models.fitted import Fitted
from casanova.models.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
    fit: Fitted,
    term: Any,
    ax: "Axes | None",
    model: tuple[str, Callable[[Cells], Floats]],
    groups: Mapping[int, Ints],
    scale: str = "link",
    alpha: float = 0.05,
) -> "Figure":
    """Draw the cell means beside those of a named `model`, in which `groups` of levels merged."""
    from casanova.report.plots import interaction

    design = fit.design
    check_fraction("alpha", alpha)
    pair, shown = _pair(design, term), Scale.of(fit, scale)
    cells = Cells.of(design, pair)
    means = marginal_means(fit, cells)
    # Adding each cell's mean residual restores an interaction that the formula leaves out.
    with np.errstate(invalid="ignore"):
        observed = means.value + fit.departures(cells.units(fit.ls.sample), len(cells))
    sides, places = [], []
    for f in pair:
        own = Cells.of(design, (f,))
        group, labels = groups.get(f, np.arange(len(own))), own.labels()
        order = np.arange(len(own))
        if not design.factors[f].ordered and not design.grid.parents[f]:
            order = np.lexsort(
                [marginal_means(fit, own).centred, *([group] if f in groups else [])]
            )
        group = group[order] if f in groups else group
        sides.append(interaction.Side(own.name, [labels[i] for i in order], group))
        place = design.grid.project(cells.given, own.given)[cells.order]
        places.append(np.argsort(own.order[order])[place])
    limits = shown.means(t_tests(fit, means, alpha))
    tables = np.full((4, len(sides[0].labels), len(sides[1].labels)), np.nan)
    tables[:, places[0], places[1]] = (
        shown.values(observed),
        shown.values(model[1](cells)),
        limits["lower"],
        limits["upper"],
    )
    kind = "adjusted cell means" if len(design.variables) > len(cells.given) else "cell means"
    titles = (
        f"Markers: {kind}; lines: {model[0]}",
        shown.name + ", back-transformed" * bool(shown.back),
    )
    name = f"Bars: {confidence(alpha)} intervals of the {'full ' * bool(groups)}model's means"
    bars = (name, tables[2], tables[3]) if fit.df else None
    return interaction.cell_means(sides[0], sides[1], tables[0], tables[1], titles, ax, bars)


def draw_diagnostics(model: Model, fitted: Floats, factor: Any) -> "Figure":
    """Draw the residuals from each row's `fitted` value, which is less the design's shift."""
    from casanova.report.plots import residuals

    design = model.design.individuals("plot_diagnostics")
    units, by, fitted = design.rows, None, model.design.repeated(fitted)
    if design.factors or factor is not None:
        factors = (largest(design),) if factor is None else design.find_factors(factor)
        cells = Cells.of(design, factors)
        by = residuals.ByLevel(cells.name, cells.labels(), cells.units(units))
    names = f"fitted {design.response}", "weighted residual" if design.weighted else "residual"
    if design.family.normal:
        errors: Floats = (units.y - fitted) * np.sqrt(units.weight)
    else:
        errors, names = (
            model.family.residuals(units, fitted, "deviance"),
            (names[0], "deviance residual"),
        )
    return residuals.diagnostics(design.response_at(fitted, units.offset), errors, by, names)

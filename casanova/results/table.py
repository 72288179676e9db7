"""Means with their standard errors and letters, laid out as a paper prints them."""

import math
import numbers as number_types
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools, Floats, Ints
from casanova.design.reference import spell
from casanova.exceptions import CasanovaError
from casanova.inference import means as tables
from casanova.inference.layout import Layout
from casanova.inference.precision import precision
from casanova.inference.scale import Scale
from casanova.linear.letters import letter_ranges, letter_strings
from casanova.report import numbers
from casanova.report.paper import PaperTable
from casanova.report.summary import Panel
from casanova.report.wrapping import width_of
from casanova.results.panels import short_form_note

# In characters. A wider two-way table would not fit across a page, so each mean gets a row.
_WIDEST = 160


def decimals_for(se: Floats) -> int | None:
    """Show two digits of a typical standard error, and one of the smallest."""
    se = se[np.isfinite(se) & (se > 0)]
    if not len(se):
        return None
    typical, least = (math.floor(math.log10(v)) for v in (np.median(se), se.min()))
    return max(0, 1 - typical, min(-least, 3 - typical)) if -8 < typical < 13 else None


def _number(value: float, decimals: int | None) -> str:
    """Print a number with a true minus sign, which no spreadsheet takes for a formula."""
    text = numbers.number(value) if decimals is None else f"{value:z.{decimals}f}"
    return "" if math.isnan(value) else "−" + text[1:] if text[0] == "-" else text


def _letters(membership: Bools) -> list[str]:
    return (letter_strings if membership.shape[1] <= 26 else letter_ranges)(membership)


def _numbered(keys: list[Any]) -> tuple[Ints, Ints]:
    """Number the distinct rows of some columns of codes, and give a member of each."""
    _, member, number = np.unique(np.array(keys), axis=1, return_index=True, return_inverse=True)
    return number.ravel(), member


def arranged(
    layout: Layout, mean: Floats, se: Floats, letters: Any, decimals: int | None, widest: int
) -> tuple[list[tuple[str, list[str]]], list[int], str]:
    """Return the printed columns, those of them that are numbers, and what runs across.

    The families run across or, if there is one, the last factor of an interaction.
    """
    design, own = layout.fit.design, layout.own
    cells = [
        " ± ".join(filter(None, [_number(m, decimals), _number(s, decimals)])) or "n.e."
        for m, s in zip(mean, se, strict=True)
    ]
    marks = ["" if np.isnan(m) and not t else t or "?" for m, t in zip(mean, letters, strict=True)]
    down, across = (own, layout.by) if layout.within else (own[:-1], own[-1:])
    column, heads = _numbered([layout.point, *layout.codes(across)])
    nested = any(design.grid.parents[f] for f in layout.cells.given)
    titles = layout.labels(across, held=True)
    width = max(*(width_of(titles[i]) + 2 for i in heads), *map(len, cells))
    width += max(2, *map(len, marks)) + 4
    if not down or nested or len(heads) * width > widest:
        stubs = [(v.name, list(map(spell, v))) for v in layout.held()]
        stubs += [(design.factors[f].name, layout.labels((f,))) for f in layout.cells.shown]
        return [*stubs, ("Mean ± SE", cells), ("", marks)], [len(stubs)], ""
    row, sides = _numbered(list(layout.codes(down)))
    place = np.zeros((len(heads), len(sides)), int)
    place[column, row] = np.arange(len(layout))
    columns = [
        (design.factors[f].name, [*np.array(layout.labels((f,)), object)[sides]]) for f in down
    ]
    for members in place:
        columns.append((titles[members[0]], [cells[i] for i in members]))
        columns.append(("", [marks[i] for i in members]))
    name = layout.within or design.factors[across[0]].name
    return columns, list(range(len(down), len(columns), 2)), name


def printed_figures(figures: pd.Series, alpha: float, decimals: int | None) -> dict[str, str]:
    """Print the standard error of a difference and the least significant differences."""
    if np.isnan(figures["sed"]):
        return {}
    sed, low, high, lsd, hsd = (_number(v, decimals) for v in figures["sed":])
    level, mean = f"({100 * alpha:g}%)", "Mean " * (low != high)
    return {
        f"{mean}SED": sed if low == high else f"{sed} ({low} to {high})",
        f"{mean}LSD {level}": lsd,
        f"{mean}HSD {level}": hsd,
    }


def _figures_panel(layout: Layout, alpha: float, scale: Scale, decimals: int | None) -> Panel:
    fit, figures = layout.fit, precision(layout, alpha)
    if scale.back is not None or fit.link or decimals is None:
        decimals = decimals_for(figures[["sed"]].to_numpy())
    mean = (
        numbers.number(figures["grand_mean"], 4)
        if fit.link
        else _number(figures["grand_mean"], decimals)
    )
    shown = {"Grand mean": mean, "CV (%)": _number(figures["cv"], 1)}
    shown |= printed_figures(figures, alpha, decimals)
    notes = [
        "SED: standard error of a difference. LSD: least significant difference. "
        "HSD: Tukey's honestly significant difference."
    ]
    if fit.link:
        notes.append(f"These three are differences of {Scale.of(fit).name}.")
    elif scale.back is not None:
        notes.append(f"These figures are of {fit.design.response}, not back-transformed.")
    columns = [(name, [text]) for name, text in shown.items() if text]
    return Panel("", figures.to_frame(), columns, range(len(columns)), notes)


def table(
    layout: Layout, adjust: str, alpha: float, scale: Scale, order: str, decimals: Any
) -> PaperTable:
    """Return mean ± SE with letters, and the figures of precision beneath."""
    whole = isinstance(decimals, number_types.Integral) and not isinstance(decimals, bool)
    if not (decimals is None or (whole and 0 <= decimals <= 15)):
        raise CasanovaError(f"decimals={decimals!r} is not valid. Use a whole number from 0 to 15.")
    descending = tables.is_descending(order) != scale.falls(layout.means.value)
    letters = tables.letters(layout, adjust, alpha, descending, _letters)
    means = tables.means(layout, alpha, scale)
    mean, se = means["mean"].to_numpy(), means["se"].to_numpy()
    decimals = decimals_for(se) if decimals is None else decimals
    marks = [text if isinstance(text, str) else "" for text in letters]
    columns, right, across = arranged(layout, mean, se, marks, decimals, _WIDEST)
    notes = [tables.letters_note(adjust, alpha, layout.within), *short_form_note(marks)]
    notes += ["n.e.: not estimable."] * bool(np.isnan(mean).any())
    notes += [*means.attrs["notes"], *letters.attrs["notes"]]
    factors = [layout.fit.design.factors[f].name for f in layout.cells.shown]
    title = f"{scale.name}: marginal means ± SE by {' and '.join([*layout.listed, *factors])}"
    title += f", with {across} in columns" * bool(across)
    data = pd.DataFrame(means).assign(letters=letters.to_numpy())
    first = Panel(title, data, columns, right, list(dict.fromkeys(notes)))
    return PaperTable([first, _figures_panel(layout, alpha, scale, decimals)])

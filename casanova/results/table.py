"""Means with their standard errors and letters, laid out as a paper prints them."""

import math
import numbers as number_types
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools, Floats, Ints
from casanova.design.doubt import Doubt
from casanova.design.estimands.reference import spell
from casanova.exceptions import CasanovaError
from casanova.inference import means as tables
from casanova.inference.comparisons import Pairs, incomparable_note
from casanova.inference.doubts import concerning
from casanova.inference.layout import MeansLayout
from casanova.inference.precision import figures
from casanova.inference.scale import Scale
from casanova.inference.terms import term_pvalues
from casanova.linear.multiple.letters import letter_ranges, letter_strings
from casanova.models.fitted import Fitted
from casanova.report import numbers
from casanova.report.paper import PaperTable
from casanova.report.summary import Panel
from casanova.results.panels import MOST_COMPARED, short_form_note

# With more columns than this, each mean gets a row; with more cells, a summary leaves them out.
_MOST_COLUMNS, _MOST_CELLS = 12, 200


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


def _arranged(
    layout: MeansLayout, title: str, mean: Floats, se: Floats, letters: Any, decimals: int | None
) -> Panel:
    """Lay the means out. The families run across or, if there is one, the last factor."""
    design, own = layout.fit.design, layout.own
    cells = [
        " ± ".join(filter(None, [_number(m, decimals), _number(s, decimals)])) or "n.e."
        for m, s in zip(mean, se, strict=True)
    ]
    marks = ["" if np.isnan(m) and not t else t or "?" for m, t in zip(mean, letters, strict=True)]
    notes = ["n.e.: not estimable."] * bool(np.isnan(mean).any())
    down, across = (own, layout.by) if layout.within else (own[:-1], own[-1:])
    column, heads = _numbered([layout.point, *layout.codes(across)])
    nested = any(design.grid.parents[f] for f in layout.cells.given)
    if not down or nested or len(heads) > _MOST_COLUMNS:
        stubs = [(v.name, list(map(spell, v))) for v in layout.held()]
        stubs += [(design.factors[f].name, layout.labels((f,))) for f in layout.cells.shown]
        return Panel(title, None, [*stubs, ("Mean ± SE", cells), ("", marks)], [len(stubs)], notes)
    row, sides = _numbered(list(layout.codes(down)))
    place = np.zeros((len(heads), len(sides)), int)
    place[column, row] = np.arange(len(layout))
    columns = [
        (design.factors[f].name, [*np.array(layout.labels((f,)), object)[sides]]) for f in down
    ]
    titles = layout.labels(across, held=True)
    for members in place:
        columns.append((titles[members[0]], [cells[i] for i in members]))
        columns.append(("", [marks[i] for i in members]))
    title += f", with {layout.within or design.factors[across[0]].name} in columns"
    return Panel(title, None, columns, range(len(down), len(columns), 2), notes, len(down))


def _printed(found: pd.Series, alpha: float, decimals: int | None) -> dict[str, str]:
    """Print the standard error of a difference and the least significant differences."""
    if np.isnan(found["sed"]):
        return {}
    sed, low, high, lsd, hsd = (_number(v, decimals) for v in found["sed":])
    level, mean = f"({100 * alpha:g}%)", "Mean " * (low != high)
    return {
        f"{mean}SED": sed if low == high else f"{sed} ({low} to {high})",
        f"{mean}LSD {level}": lsd,
        f"{mean}HSD {level}": hsd,
    }


def precision_note(fit: Fitted, pairs: Pairs, alpha: float) -> list[str]:
    """Return a summary's line of SED, LSD and HSD."""
    found = figures(fit, [pairs], alpha)
    printed = _printed(found, alpha, decimals_for(found[["sed"]].to_numpy() / 10))
    line = "; ".join(f"{name} {text}" for name, text in printed.items())
    return [f"{line.replace('; Mean', '; mean')}."] if line else []


def _strata_note(layout: MeansLayout, alpha: float, decimals: int | None) -> list[str]:
    """Give the two SEDs of a split plot's cells, whose mean serves neither kind of pair."""
    design = layout.fit.design
    if not design.random or layout.within or len(design.grid.free(layout.own)) != 2:
        return []
    pairs, parts = Pairs.of(layout.fit, layout.means), {}
    margin = pairs.se * pairs.multiplier("none", alpha)
    for f, codes in zip(layout.own, layout.codes(layout.own), strict=True):
        same = (codes[pairs.first] == codes[pairs.second]) & np.isfinite(margin)
        if same.any():
            sed, lsd = (_number(v[same].mean(), decimals) for v in (pairs.se, margin))
            parts[f"SED {sed}, LSD {lsd}."] = design.factors[f].name
    return [f"Within one level of {name}: {text}" for text, name in parts.items()] * (
        len(parts) > 1
    )


def compared(layout: MeansLayout, alpha: float, descending: bool) -> tuple[list[str], list[str]]:
    """Return a summary's Tukey letters, if they can be had, and notes on them and the precision."""
    fit = layout.fit
    if not fit.df:
        return [], []
    if len(layout) > MOST_COMPARED:
        return [], [f"With over {MOST_COMPARED:,} levels, {layout.name} is shown without letters."]
    pairs = Pairs.of(fit, layout.means)
    letters = [text or "?" for text in pairs.letters("tukey", alpha, letter_ranges, descending)]
    notes = precision_note(fit, pairs, alpha) + incomparable_note(fit, pairs, layout.name)
    return letters, notes + short_form_note(letters)


def cell_panels(fit: Fitted, tests: pd.DataFrame, alpha: float, descending: bool) -> list[Panel]:
    """Show the cells of each significant interaction that is not part of another."""
    design, panels = fit.design, []
    significant = [
        term
        for term, p in term_pvalues(design, tests).items()
        if p <= alpha
        and design.term_factors(term) == term.variables
        and len(design.grid.free(term.variables)) > 1
    ]
    for term in (t for t in significant if not any(other.contains(t) for other in significant)):
        title = f"{term.name} (a significant interaction)"
        if (size := design.grid.n_cells(design.grid.closed(term.variables))) > _MOST_CELLS:
            note = f"table({term.name!r}) or means() lists its {size:,} cells."
            panels.append(Panel(title, notes=[note]))
            continue
        longest_first = sorted(term.variables, key=lambda f: -design.sizes[f])
        layout = MeansLayout(fit, [design.factors[f].name for f in longest_first])
        letters, notes = compared(layout, alpha, descending)
        mean, se = layout.means.value, fit.errors(layout.means)[0]
        marks, decimals = [text.strip("?") for text in letters], decimals_for(se)
        scale = f" on the {fit.design.family.link_name} scale" * bool(fit.link)
        notes += [f'table({term.name!r}, scale="response") takes them back.'] * bool(fit.link)
        panel = _arranged(layout, f"{title}: cell means ± se{scale}", mean, se, marks, decimals)
        notes += _strata_note(layout, alpha, decimals)
        panels.append(replace(panel, notes=[*notes, *panel.notes]))
    return panels


def _figures_panel(layout: MeansLayout, alpha: float, scale: Scale, decimals: int | None) -> Panel:
    fit, families = layout.fit, [layout.pairs(members, "none") for members in layout.slices]
    found = figures(fit, families, alpha).rename(layout.name)
    if scale.back is not None or fit.link or decimals is None:
        decimals = decimals_for(found[["sed"]].to_numpy())
    # The means are at an offset of zero, and the rows are not.
    mean = np.nan if fit.design.offsets else found["grand_mean"]
    shown = {
        "Grand mean": numbers.number(mean, 4) if fit.link else _number(mean, decimals),
        "CV (%)": _number(found["cv"], 1),
        **_printed(found, alpha, decimals),
    }
    notes = [
        *_strata_note(layout, alpha, decimals),
        "SED: standard error of a difference. LSD: least significant difference. "
        "HSD: Tukey's honestly significant difference.",
    ]
    if fit.link:
        notes.append(f"These three are differences of {Scale.of(fit).name}.")
    elif scale.back is not None:
        notes.append(f"These figures are of {fit.design.response}, not back-transformed.")
    notes = [] if np.isnan(found["sed"]) else notes
    columns = [(name, [text]) for name, text in shown.items() if text]
    return Panel("", found.to_frame(), columns, range(len(columns)), notes)


def table(
    layout: MeansLayout,
    adjust: str,
    alpha: float,
    scale: Scale,
    order: str,
    decimals: Any,
    groups: Ints | None = None,
    *,
    labels: Any = None,
    doubts: Sequence[Doubt] = (),
    notes: Sequence[str] = (),
    group_names: Sequence[str] | None = None,
) -> PaperTable:
    """Return mean ± SE with letters, and the figures of precision beneath.

    `groups`, which numbers each level's group from the lowest, takes the place of the test.
    """
    whole = isinstance(decimals, number_types.Integral) and not isinstance(decimals, bool)
    if not (decimals is None or (whole and 0 <= decimals <= 15)):
        raise CasanovaError(f"decimals={decimals!r} is not valid. Use a whole number from 0 to 15.")
    descending = tables.is_descending(order) != scale.falls(layout.means.value)
    means = tables.means(layout, alpha, scale)
    if groups is not None:
        ranks = np.arange(groups.max() + 1)[:: -1 if descending else 1]
        marks, remarks = list(group_names or _letters(groups[:, None] == ranks)), []
        meaning = (
            "Levels that share a letter were merged by the penalized fit; the letters are not "
            "tests. The means and their standard errors are the full model's."
        )
    else:
        letters = tables.letters(layout, adjust, alpha, descending, _letters)
        marks = [text if isinstance(text, str) else "" for text in letters]
        meaning, remarks = tables.letters_note(adjust, alpha, layout.within), letters.attrs["notes"]
    mean, se = means["mean"].to_numpy(), means["se"].to_numpy()
    if decimals is None:
        decimals = decimals_for(se if np.isfinite(se).any() else np.abs(mean) / 100)
    factors = [layout.fit.design.factors[f].name for f in layout.cells.shown]
    *first, last = *layout.listed, *factors
    title = f"{scale.name}: marginal means ± SE by {', '.join(first)}{' and ' * bool(first)}{last}"
    panel = _arranged(layout, title, mean, se, marks, decimals)
    notes = [
        meaning,
        *short_form_note(marks),
        *panel.notes,
        *means.attrs["notes"],
        *remarks,
        *notes,
    ]
    notes += concerning(doubts, factors)
    data = pd.DataFrame(means).assign(letters=[text or None for text in marks])
    panel = replace(panel, data=data, notes=list(dict.fromkeys(notes)))
    return PaperTable([panel, _figures_panel(layout, alpha, scale, decimals)])

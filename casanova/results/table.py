"""Means with their standard errors and letters, laid out as a paper prints them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.design.estimands.reference import spell
from casanova.exceptions import CasanovaError
from casanova.inference import means as mean_tables
from casanova.inference.comparisons import Pairs
from casanova.inference.doubts import concerning
from casanova.inference.layout import MeansLayout
from casanova.inference.precision import figures, grand_mean
from casanova.inference.scale import Scale
from casanova.models.fitted import Fitted
from casanova.report import numbers
from casanova.report.display import DisplayNames
from casanova.report.panel import Column, Panel
from casanova.report.paper import PaperTable
from casanova.report.wrapping import in_words
from casanova.results.marks import Lettering, Marking, spelled_out
from casanova.results.panels import short_form_note

# A two-way table with more columns than this becomes a list, with a row for each mean.
MOST_COLUMNS = 12
NOT_ESTIMABLE = "n.e.: not estimable."


class Classifier(NamedTuple):
    """A factor, or a covariate held at several values, by which a table's means are classified.

    Attributes
    ----------
    name, heading : str
        Its name in the model, and the name to show.
    levels, labels : list
        The level of each mean, and how it is printed.
    ranks : array
        The place of each mean's level in the order of display.
    is_family : bool
        Whether the means are compared only within each of its levels.
    """

    name: str
    heading: str
    levels: list[Any]
    labels: list[str]
    ranks: Ints
    is_family: bool

    @property
    def ordered_levels(self) -> list[Any]:
        """The distinct levels, in the order of display."""
        return [self.levels[i] for i in np.unique(self.ranks, return_index=True)[1].tolist()]


def classifiers(layout: MeansLayout, names: DisplayNames) -> list[Classifier]:
    """List what classifies the means of a layout, outermost first."""
    found = []
    for name in layout.listed:
        values = [layout.points[p][name] for p in layout.point]
        place = {value: i for i, value in enumerate(dict.fromkeys(values))}
        found.append(
            Classifier(
                name=name,
                heading=names.column(name),
                levels=values,
                labels=list(map(spell, values)),
                ranks=np.array([place[value] for value in values]),
                is_family=name not in layout.along,
            )
        )
    for f, codes in zip(layout.cells.shown, layout.codes(layout.cells.shown), strict=True):
        factor = layout.fit.design.factors[f]
        pairs = zip(factor.levels, factor.labels, strict=True)
        labels = [names.level(factor.name, level, label) for level, label in pairs]
        found.append(
            Classifier(
                name=factor.name,
                heading=names.column(factor.name),
                levels=[factor.levels[i] for i in codes.tolist()],
                labels=[labels[i] for i in codes.tolist()],
                ranks=np.argsort(factor.display_order)[codes],
                is_family=f in layout.by,
            )
        )
    return found


def display_order(keys: Sequence[Classifier]) -> Ints:
    """Sort the means by their levels, each in its own order."""
    return np.lexsort([key.ranks for key in reversed(keys)])


def response_heading(design: Design, scale: Scale, names: DisplayNames) -> str:
    """Name the response on a scale, by the user's label if there is one.

    The label of a column also goes inside a transform, so that ``np.log(weeds)`` stays a logarithm.
    """
    transform, shown = design.transform, names.column(design.response, design.response_spelling)
    is_labelled = shown != design.response
    if scale.quantity != design.response:
        undone = names.column(scale.quantity)
        # A label given to np.log(y) would be untrue of y, unless it says what was done.
        shown = f"{shown}, back-transformed" if is_labelled and undone == scale.quantity else undone
    elif not is_labelled and scale.back and design.rows.trials is not None:
        shown += " (proportion)"  # The column holds counts of successes.
    elif not is_labelled and transform is not None and transform.kind != "other":
        start, found, end = shown.rpartition(transform.name)
        shown = (start + names.column(found) + end).replace("np.", "")
    return shown + scale.qualifier


def check_decimals(decimals: Any) -> None:
    """Refuse a value of the option `decimals` that is not None or a small whole number."""
    whole = isinstance(decimals, Integral) and not isinstance(decimals, bool)
    if not (decimals is None or (whole and 0 <= decimals <= 15)):
        raise CasanovaError(f"decimals={decimals!r} is not valid. Use a whole number from 0 to 15.")


def decimals_for(se: Floats) -> int | None:
    """Return the decimals that show two digits of a typical standard error and one of the least.

    None stands for scientific notation, which numbers of an extreme size need.
    """
    se = se[np.isfinite(se) & (se > 0)]
    if not len(se):
        return None
    typical, least = (math.floor(math.log10(v)) for v in (np.median(se), se.min()))
    return max(0, 1 - typical, min(-least, 3 - typical)) if -8 < typical < 13 else None


def decimals_of_means(mean: Floats, se: Floats) -> int | None:
    """Choose the decimals from the standard errors or, if there are none, from the means."""
    return decimals_for(se if np.isfinite(se).any() else np.abs(mean) / 100)


def printed_means(
    mean: Floats, se: Floats, letters: Sequence[str | None], decimals: int | None
) -> tuple[list[str], list[str]]:
    """Print each mean ± SE and its letters. A mean that has no test gets a question mark."""
    values = list(zip(mean.tolist(), se.tolist(), letters, strict=True))
    cells = [numbers.plus_minus(m, s, decimals) or "n.e." for m, s, _ in values]
    return cells, ["?" * (not math.isnan(m)) if text is None else text for m, _, text in values]


def _combinations(keys: Sequence[Classifier]) -> tuple[Ints, Ints]:
    """Number the combinations of some classifiers in display order, and give a mean of each."""
    ranks = np.array([key.ranks for key in keys])
    _, member, number = np.unique(ranks, axis=1, return_index=True, return_inverse=True)
    return number.ravel(), member


def arranged(
    layout: MeansLayout,
    keys: Sequence[Classifier],
    title: str,
    printed: tuple[list[str], list[str]],
    across: Sequence[Classifier],
) -> Panel:
    """Lay out a table of means, with the levels of the classifiers `across` in columns.

    `printed` holds the text and the letters of each mean. A table that would be too wide, or whose
    factors are nested, has a row for each mean instead.
    """
    cells, marks = printed
    notes = [NOT_ESTIMABLE] * ("n.e." in cells)
    down = [key for key in keys if all(key is not other for other in across)]
    column, heads = _combinations(across)
    nested = any(layout.fit.design.grid.parents[f] for f in layout.cells.given)
    columns: list[Column]
    if not down or nested or len(heads) > MOST_COLUMNS:
        order = display_order(keys)
        heading = "Slope ± SE" if layout.slope else "Mean ± SE"
        whole = [*((key.heading, key.labels) for key in keys), (heading, cells), ("", marks)]
        columns = [(head, [body[i] for i in order]) for head, body in whole]
        return Panel(title, columns=columns, right=[len(keys)], notes=notes)
    row, sides = _combinations(down)
    place = np.zeros((len(heads), len(sides)), int)
    place[column, row] = np.arange(len(layout))
    columns = [(key.heading, [key.labels[i] for i in sides]) for key in down]
    for members in place:
        parts = [
            f"{key.heading} = " * (key.name in layout.listed) + key.labels[members[0]]
            for key in across
        ]
        columns.append((":".join(parts), [cells[i] for i in members]))
        columns.append(("", [marks[i] for i in members]))
    title += f", with {':'.join(key.heading for key in across)} in columns"
    right = range(len(down), len(columns), 2)
    return Panel(title, columns=columns, right=right, notes=notes, stubs=len(down))


def precision_figures(layout: MeansLayout, alpha: float) -> pd.Series:
    """Return the grand mean, CV, SED, LSD and HSD, for the pairs within each family."""
    return figures(layout.fit, [layout.pairs(members, "none") for members in layout.slices], alpha)


def _printed_differences(found: pd.Series, alpha: float, decimals: int | None) -> dict[str, str]:
    """Print the standard error of a difference and the least significant differences."""
    if np.isnan(found["sed"]):
        return {}
    sed, low, high, lsd, hsd = (numbers.fixed(v, decimals) for v in found["sed":"hsd"])
    level, mean = f"({100 * alpha:g}%)", "Mean " * (low != high)
    return {
        f"{mean}SED": sed
        if low == high
        else numbers.printed(f"{sed} ({low} to {high})", found.sed),
        f"{mean}LSD {level}": lsd,
        f"{mean}HSD {level}": hsd,
    }


def precision_line(found: pd.Series, alpha: float) -> list[str]:
    """Return a summary's line of SED, LSD and HSD, if there are any."""
    printed = _printed_differences(found, alpha, decimals_for(found[["sed"]].to_numpy() / 10))
    line = "; ".join(f"{name} {text}" for name, text in printed.items())
    return [f"{line.replace('; Mean', '; mean')}."] if line else []


def precision_note(fit: Fitted, pairs: Pairs, alpha: float) -> list[str]:
    """Return `precision_line` for one family of pairs."""
    return precision_line(figures(fit, [pairs], alpha), alpha)


def strata_notes(layout: MeansLayout, alpha: float, decimals: int | None) -> list[str]:
    """Give the two SEDs of a split plot's cells, since their mean suits neither kind of pair."""
    design = layout.fit.design
    if layout.within or layout.along or len(design.grid.free(layout.own)) != 2:
        return []
    pairs, parts = Pairs.of(layout.fit, layout.means), {}
    if not np.ndim(pairs.df):  # All pairs are judged against one error.
        return []
    margin = pairs.se * pairs.multiplier("none", alpha)
    for f, codes in zip(layout.own, layout.codes(layout.own), strict=True):
        same = (codes[pairs.first] == codes[pairs.second]) & np.isfinite(margin)
        if same.any():
            sed, lsd = (numbers.fixed(v[same].mean(), decimals) for v in (pairs.se, margin))
            parts[f"SED {sed}, LSD {lsd}."] = design.factors[f].name
    notes = [f"Within one level of {name}: {text}" for text, name in parts.items()]
    return notes if len(notes) > 1 else []


def _precision_panel(
    layout: MeansLayout, alpha: float, scale: Scale, decimals: int | None, names: DisplayNames
) -> Panel:
    """Print the grand mean and the CV, and the SED and its multiples on the analysis's scale."""
    fit, found = layout.fit, precision_figures(layout, alpha).rename(layout.name)
    if scale.back:
        found["grand_mean"] = grand_mean(fit, scale)
    # Only a link gives the scale of the analysis a note. The rows cannot be averaged on it.
    mean, has_link = found["grand_mean"], bool(Scale.of(fit).note)
    rescaled = scale.back or has_link or decimals is None
    own_decimals = decimals_for(found[["sed"]].to_numpy()) if rescaled else decimals
    shown = {
        "Grand mean": numbers.number(mean, 4) if has_link else numbers.fixed(mean, decimals),
        "CV (%)": numbers.fixed(found["cv"], 1),
        **_printed_differences(found, alpha, own_decimals),
    }
    notes = []
    if not np.isnan(found["sed"]):
        notes += strata_notes(layout, alpha, own_decimals)
        notes.append(
            "SED: standard error of a difference. LSD: least significant difference. "
            "HSD: Tukey's honestly significant difference."
        )
        if scale.back:
            analysed = response_heading(fit.design, Scale.of(fit), names)
            notes.append(f"These three are differences of {analysed}, not back-transformed.")
    if shown["Grand mean"] and has_link and not scale.back:
        notes.append("The grand mean alone is on the scale of the response.")
    if shown["CV (%)"] and fit.design.transform is not None:
        notes.append(f"The CV is that of {names.column(fit.design.transform.name)} itself.")
    columns = [(name, [text]) for name, text in shown.items() if text]
    return Panel("", found.to_frame(), columns, range(len(columns)), notes)


def _group_marks(groups: Ints, descending: bool, are_named: bool) -> Lettering:
    """Letter the groups of a penalized fit, which are numbered from the lowest."""
    ranks = np.arange(groups.max() + 1)[:: -1 if descending else 1]
    texts: list[str | None] = list(spelled_out(groups[:, None] == ranks))
    meaning = (
        "Levels in the same set form one group of the fit; the sets are not tests, nor a ranking."
        if are_named
        else "Levels that share a letter form one group of the fit; the letters are not tests."
    )
    meaning += " The means and their standard errors are the full model's."
    return Lettering(
        texts=texts, meaning=meaning, notes=[] if are_named else short_form_note(texts)
    )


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

    If `groups` numbers each level's group, from the lowest, the letters show those groups and no
    test is made. Any `group_names` are printed in place of them. `notes` are further footnotes.
    """
    check_decimals(decimals)
    if isinstance(adjust, str) and adjust == "dunnett":
        raise CasanovaError(
            "Letters need all pairs, but Dunnett's test has only those with the control. "
            "Use pairwise()."
        )
    design, names = layout.fit.design, DisplayNames(labels)
    marking = Marking(adjust=adjust, alpha=alpha, order=order)
    means = mean_tables.means(layout, alpha, scale)
    if groups is None:
        marks = marking.marks(layout)
    else:
        marks = _group_marks(groups, marking.descending, are_named=group_names is not None)
    mean, se = means["mean"].to_numpy(), means["se"].to_numpy()
    decimals = decimals_of_means(mean, se) if decimals is None else decimals
    keys = classifiers(layout, names)
    # Scripts find the table by its title, so without labels the response is spelled as written.
    response = response_heading(design, scale, names)
    if labels is None and not scale.back:
        response = design.response + scale.qualifier
    title = f"{response}: {layout.quantity} ± SE by {in_words(key.heading for key in keys)}"
    across = [key for key in keys if key.is_family] or keys[-1:]
    printed = printed_means(mean, se, group_names or marks.texts, decimals)
    panel = arranged(layout, keys, title, printed, across)
    distrust = concerning(doubts, [*(key.name for key in keys), *filter(None, [layout.slope])])
    remarks = [marks.meaning, *panel.notes, *means.attrs["notes"], *marks.notes, *notes]
    remarks = [note for note in remarks if note not in distrust]
    remarks += [f"Doubt: {message}" for message in distrust]
    data = pd.DataFrame(means).assign(letters=marks.texts)
    panels = [
        replace(panel, data=data, notes=list(dict.fromkeys(remarks))),
        _precision_panel(layout, alpha, scale, decimals, names),
    ]
    return PaperTable(panels, source_file=design.source_file)

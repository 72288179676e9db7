"""The numbers and the caption of a plot of means, whatever its kind."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from casanova.arrays import Floats
from casanova.classical.plots.options import MeansOptions, term_or_default
from casanova.exceptions import CasanovaError, warn
from casanova.inference import means as tables
from casanova.inference.functions import interaction_notes
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.linear.multiple.letters import letter_ranges
from casanova.models.fitted import Fitted
from casanova.results.marks import spelled_out
from casanova.results.panels import short_form_note
from casanova.results.plots.naming import Names, confidence

# An upright panel with more means than this has no room for their letters.
MOST_LETTERED = 250


@dataclass(frozen=True)
class PlottedMeans:
    """The means of one fit on the scale of the plot, in the order of the rows of `layout`.

    Attributes
    ----------
    value, lower, upper : (means,) arrays
        The means, and the ends of their error bars.
    letters : (means,) array of str
    observed : list of arrays
        The observations behind each mean, on the same scale. They are empty unless they are drawn.
    points : bool
        Whether the observations are drawn one by one.
    caption : list of str
        The sentences of the caption.
    """

    layout: MeansLayout
    names: Names
    scale: Scale
    value: Floats
    lower: Floats
    upper: Floats
    letters: np.ndarray
    observed: list[Floats]
    points: bool
    caption: list[str]

    @classmethod
    def of(cls, fit: Fitted, term: Any, options: MeansOptions) -> "PlottedMeans":
        """Estimate and compare the means of a term."""
        design, names = fit.design, Names.of(fit.design, options.labels)
        term = term_or_default(design, term, options.by)
        layout, scale = MeansLayout(fit, term, options.by, options.at), options.scale_for(fit)
        if layout.along:
            raise CasanovaError(
                f"plot_means draws the levels of factors, and {layout.along[0]!r} is a covariate. "
                "Leave it out of the term, and its values in at= each get a panel."
            )
        table = tables.means(layout, options.alpha, scale)
        value, se = table["mean"].to_numpy(), table["se"].to_numpy()
        lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
        if options.error == "se":
            lower, upper = value - se, value + se

        points = options.shows_points(design)
        observed: list[Floats] = [np.empty(0)] * len(layout)
        left_out = ""
        if points or options.kind == "box":
            purpose = "points=True" if options.kind != "box" else 'kind="box"'
            observed, left_out = _observations(layout, scale, purpose)

        if options.upright and max(map(len, layout.slices)) > MOST_LETTERED:
            meaning = f"There is no room for the letters of over {MOST_LETTERED} means."
            warn(f'{meaning} Use kind="interval" or table() to see them.')
            letters = [""] * len(layout)
        else:
            descending = tables.is_descending(options.order)
            letters, meaning = lettered(
                layout, names, options.adjust, options.alpha, descending, not options.upright
            )
        unadjusted = ", not adjusted for covariates" * bool(design.covariates)
        caption = [
            _what_is_drawn(layout, names, options),
            f"Points are the observations{unadjusted}." * points,
            left_out,
            meaning,
            "n.e.: not estimable." * bool(options.upright and np.isnan(value).any()),
            scale.note,
            *design.response_notes,
            *interaction_notes(design, layout.cells.given),
            fit.caveat or "",
        ]
        return cls(
            layout=layout,
            names=names,
            scale=scale,
            value=value,
            lower=lower,
            upper=upper,
            letters=np.array(letters, object),
            observed=observed,
            points=points,
            caption=caption,
        )


def _what_is_drawn(layout: MeansLayout, names: Names, options: MeansOptions) -> str:
    """Write the first sentence of the caption."""
    bars = "± one standard error"
    if options.error == "ci":
        bars = f"with {confidence(options.alpha)} confidence intervals"
    means = f"means by {names.term(layout, ' and ')}{layout.where}, {bars}"
    if options.kind != "box":
        return f"Marginal {means}."
    return (
        "Boxes show the median and the quartiles of the observations, and whiskers reach the "
        "furthest within 1.5 interquartile ranges of the box. "
        f"Diamonds are marginal {means}."
    )


def lettered(
    layout: MeansLayout, names: Names, adjust: str, alpha: float, descending: bool, short: bool
) -> tuple[list[str], str]:
    """Return the letters of each mean, and the sentences that explain them.

    With `short`, a run of letters is abbreviated, as in "a-f". A mean without a test gets "?".
    """
    spell = letter_ranges if short else spelled_out
    found = tables.letters(layout, adjust, alpha, descending, spell)
    letters = [text if isinstance(text, str) and text else "?" for text in found]
    untested = np.array(letters) == "?"
    notes = [
        tables.letters_note(adjust, alpha, names.within(layout)),
        *short_form_note(letters),
        *["?: cannot be compared."] * bool((untested & ~np.isnan(layout.means.value)).any()),
    ]
    return letters, " ".join(notes)


def _observations(layout: MeansLayout, scale: Scale, purpose: str) -> tuple[list[Floats], str]:
    """Return the observations of each mean, and a sentence about any that cannot be drawn."""
    design = layout.fit.design.individuals(purpose)
    values, cell = scale.observed(design), layout.cells.cell_of_rows(design.rows)
    finite = np.isfinite(values)
    note = ""
    if not finite.all():
        count = (~finite).sum()
        note = f"{count:,} of the observations have no value on this scale, and are left out."
        warn(note + ' Use scale="response" to see them.' * (not scale.back))
    cell, values = cell[finite], values[finite]
    ends = np.cumsum(np.bincount(cell, minlength=len(layout.cells)))
    by_cell = np.split(values[np.argsort(cell, kind="stable")], ends[:-1])
    return [by_cell[i] for i in layout.cell], note

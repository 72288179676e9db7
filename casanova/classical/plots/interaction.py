"""The interaction plot of a classical fit."""

from typing import TYPE_CHECKING, Any

from casanova.classical.plots.estimates import lettered
from casanova.exceptions import check_choice
from casanova.inference.layout import MeansLayout
from casanova.inference.means import is_descending
from casanova.linear.multiple.adjust import LETTER_METHODS
from casanova.models.fitted import Fitted
from casanova.results.plots.interaction import Shown, draw_interaction
from casanova.results.plots.naming import Names

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_interaction(
    fit: Fitted,
    term: Any,
    *,
    adjust: str,
    by: Any,
    alpha: float,
    scale: str,
    order: str,
    letters: bool | str | None,
    labels: Any,
    ax: Any,
) -> "Figure":
    """Draw the cell means of two factors, with the letters of a test."""
    check_choice("adjust", adjust, LETTER_METHODS)
    descending, names = is_descending(order), Names.of(fit.design, labels)

    def compare(layout: MeansLayout) -> tuple[list[str], str]:
        return lettered(layout, names, adjust, alpha, descending, short=False)

    shown = Shown(name="model", means=lambda layout: layout.means.value, letters=compare)
    return draw_interaction(
        fit, shown, term, by=by, alpha=alpha, scale=scale, letters=letters, labels=labels, ax=ax
    )

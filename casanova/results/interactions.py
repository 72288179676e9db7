"""What a summary shows of a significant interaction: one factor within each level of another."""

from dataclasses import replace

import pandas as pd

from casanova.design.design import Design, Term
from casanova.exceptions import CasanovaError
from casanova.inference.layout import MeansLayout
from casanova.inference.terms import term_pvalues
from casanova.linear.multiple.letters import letter_ranges
from casanova.models.fitted import Fitted
from casanova.report.display import DisplayNames
from casanova.report.panel import Panel
from casanova.results import table
from casanova.results.marks import Marking, warnings_as_notes
from casanova.results.roles import compared_within, is_crossing

# A summary leaves out the cells of an interaction that has more than this.
_MOST_CELLS = 200


def significant_interactions(design: Design, tests: pd.DataFrame, alpha: float) -> list[Term]:
    """Return the significant interactions of factors that are not part of a larger such one."""
    pvalues = term_pvalues(design, tests)
    found = [term for term, p in pvalues.items() if p <= alpha and is_crossing(design, term)]
    return [term for term in found if not any(other.contains(term) for other in found)]


def _cell_panel(fit: Fitted, term: Term, marking: Marking) -> Panel:
    """Tabulate an interaction's cell means, with letters within each level of one factor."""
    design, title = fit.design, f"{term.name} (a significant interaction)"
    compared, held = compared_within(design, term)
    call = f"table({':'.join(compared)!r}, by={held!r}"
    if (size := design.grid.n_cells(design.grid.closed(term.variables))) > _MOST_CELLS:
        return Panel(title, notes=[f"{call}) lists its {size:,} cells."])
    layout = MeansLayout(fit, compared, held)
    try:
        with warnings_as_notes():
            marks = marking.for_layout(layout).marks(layout, letter_ranges)
    except CasanovaError as refusal:  # The method may suit the main effects and not these cells.
        return Panel(title, notes=[str(refusal)])
    mean, se = layout.means.value, fit.errors(layout.means)[0]
    # The factor with the fewest levels goes across, and the one with the most goes first.
    written = [design.factors[f].name for f in term.variables]
    keys = sorted(
        table.classifiers(layout, DisplayNames()),
        key=lambda key: (-len(set(key.ranks)), written.index(key.name)),
    )
    link = design.family.link.name  # Scripts find the table by this wording of its title.
    scale = layout.scale().qualifier.replace(f" ({link} scale)", f" on the {link} scale")
    title += f": cell means ± se{scale}"
    printed = table.printed_means(mean, se, marks.texts, table.decimals_for(se))
    panel = table.arranged(layout, keys, title, printed, across=keys[-1:])
    notes = [
        f"The levels of {':'.join(compared)} are compared only within each {held}.",
        *table.precision_line(table.precision_figures(layout, marking.alpha), marking.alpha),
        *(note for note in marks.notes if note != fit.caveat),
        *panel.notes,
    ]
    if layout.scale().can_undo(fit):
        notes.append(f'{call}, scale="response") gives the back-transformed means.')
    return replace(panel, notes=notes)


def interaction_panels(fit: Fitted, tests: pd.DataFrame, marking: Marking) -> list[Panel]:
    """Return a table of cell means for each significant interaction."""
    terms = significant_interactions(fit.design, tests, marking.alpha)
    return [_cell_panel(fit, term, marking) for term in terms]

"""The panels that classical and penalized summaries share."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import pandas as pd

from casanova.design.data.columns import native
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.design.estimands.labels import Cells
from casanova.design.estimands.reference import held_notes
from casanova.design.source import ROW_UNDER_HEADER
from casanova.exceptions import listing
from casanova.inference.scale import Scale
from casanova.models.facts import Fact
from casanova.models.fitted import Fitted
from casanova.report import numbers
from casanova.report.panel import Column, Panel
from casanova.results.statistics import FitStatistics

# A summary gives no letters to a factor with more levels, since that takes millions of pairs.
MOST_COMPARED = 2_500
# A summary lists no more levels than this.
MOST_LISTED = 200

# A fact's name, its value, and the value as printed.
PrintedFact = tuple[str, Any, str]


def _cell(value: Any, text: str) -> str:
    """Keep a fact's value for a workbook, if its text holds nothing but that number."""
    alone = isinstance(value, Real) and " " not in text and any(map(str.isdigit, text))
    return numbers.printed(text, value) if alone else text


def facts_panel(title: str, facts: Sequence[PrintedFact]) -> Panel:
    """Lay the facts out in two pairs of columns."""
    data = pd.DataFrame({"value": [fact[1] for fact in facts]}, [fact[0] for fact in facts])
    half = (len(facts) + 1) // 2
    sides = facts[:half], [*facts[half:], ("", None, "")][:half]
    columns: list[Column] = []
    for side in sides:
        columns += [("", [name for name, _, _ in side]), ("", [_cell(*f[1:]) for f in side])]
    return Panel(title, data, columns)


def model_facts(facts: Iterable[Fact]) -> list[PrintedFact]:
    """Print the facts that a model gives about itself."""
    rows = []
    for name, value, digits, df in facts:
        text = value if isinstance(value, str) else numbers.number(value, digits)
        rows.append((name, value, text if df is None else f"{text} on {df:,} df"))
    return rows


def doubts_panel(doubts: Iterable[Doubt]) -> Panel:
    """List each doubt once. A sound analysis gives an empty panel, which is not printed."""
    return Panel("Doubts", notes=list(dict.fromkeys(doubt.message for doubt in doubts)))


def row_facts(results: FitStatistics) -> list[PrintedFact]:
    """Return the counts of rows used and dropped."""
    return [
        ("Rows used", results.nobs, f"{results.nobs:,.0f}"),
        ("Rows dropped", results.n_dropped, f"{results.n_dropped:,}"),
    ]


def data_notes(design: Design) -> list[str]:
    """Say which rows were left out, and how weights, offsets and covariates were treated."""
    notes = []
    if design.dropped:
        labels = design.dropped_index
        which = (
            ""
            if labels is None
            else f" (index {listing(map(native, labels[:8]))}{', ...' * (len(labels) > 8)})"
        )
        rows = "1 row was" if design.dropped == 1 else f"{design.dropped:,} rows were"
        cause = "missing values or zero weight" if design.weighted else "missing values"
        in_file = labels is not None and labels.name == ROW_UNDER_HEADER
        counted = " The first row under the header has index 1." * in_file
        notes.append(f"{rows} dropped for {cause}{which}.{counted}")
    if not design.has_rows:
        notes.append(f"Fitted from the summaries of {len(design.rows.y):,} cells.")
    if design.weighted:
        notes.append("The rows have precision weights.")
    if design.frequencies:
        notes.append(
            f"With their frequencies, {len(design.rows.y):,} rows count as {design.rows.nobs:,}."
        )
    if design.offsets:
        exposure = "exposure" in dict(design.offsets.options)
        basis = "per unit of exposure" if exposure else "net of the offset, as if it were zero"
        notes.append(f"Means are {basis}.")
    if design.covariates:
        names = ", ".join(covariate.name for covariate in design.covariates)
        notes.append(f"Numeric, so fitted as slopes: {names}.")
    for f in range(len(design.factors)):
        notes += [note for note in held_notes(design, Cells.of(design, (f,))) if note not in notes]
    return [*notes, *design.notes]


def anova_panel(table: pd.DataFrame, typ: Any = 2) -> Panel:
    """Format an ANOVA table, leaving out any column that is wholly blank."""
    formats = {
        "df": ("df", lambda v: list(map(numbers.count, v))),
        "df_after": ("df after", lambda v: list(map(numbers.count, v))),
        "df_denom": ("error df", lambda v: [numbers.printed(f"{round(df, 1):g}", df) for df in v]),
        "deviance": ("deviance", numbers.amounts),
        "chi2": ("chi²", lambda v: numbers.amounts(v, 4)),
        "PR(>Chi)": ("p", lambda v: list(map(numbers.pvalue, v))),
        "sum_sq": ("sum of squares", numbers.amounts),
        "mean_sq": ("mean square", lambda v: numbers.amounts(v, 5)),
        "F": ("F", lambda v: numbers.amounts(v, 4)),
        "PR(>F)": ("p", lambda v: list(map(numbers.pvalue, v))),
        "eta_sq": ("eta²", lambda v: numbers.locations(v, 1.0)),
        "partial_eta_sq": ("partial", lambda v: numbers.locations(v, 1.0)),
        "generalized_eta_sq": ("generalized", lambda v: numbers.locations(v, 1.0)),
        "omega_sq": ("omega²", lambda v: numbers.locations(v, 1.0)),
    }
    columns = [(formats[name][0], formats[name][1](table[name])) for name in table]
    columns = [(head, cells) for head, cells in columns if any(cells)]
    columns.insert(0, ("term", list(table.index)))
    notes = table.attrs.get("notes", [])
    title = f"Analysis of {'deviance' if 'deviance' in table else 'variance'} (type {typ})"
    if table.empty:  # The model has only random terms.
        return Panel(title, table)
    return Panel(title, table, columns, range(1, len(columns)), notes)


def mean_columns(fit: Fitted, table: pd.DataFrame) -> list[tuple[str, list[str]]]:
    """Print ``n``, ``mean`` and ``se``, and any back-transformed mean, which `table` also gains."""
    columns = [
        ("n", [str(n) for n in table["n"]]),
        *((name, numbers.locations(table[name], fit.spread)) for name in ("mean", "se")),
    ]
    if Scale.can_undo(fit):
        table["response"] = Scale.of(fit, "response").values(table["mean"].to_numpy())
        columns.append(("back-transformed", numbers.amounts(table["response"], 4)))
    return columns


def two_ends(columns: list[tuple[str, list[str]]]) -> list[tuple[str, list[str]]]:
    """Shorten a long table to its first and last ten rows."""
    return [(head, [*body[:10], "...", *body[-10:]]) for head, body in columns]


def short_form_note(letters: Sequence[str | None]) -> list[str]:
    """Explain any letters that were abbreviated."""
    texts = list(filter(None, letters))
    if any(text[0].isdigit() for text in texts):
        return ["Past 26 letters, numbers stand in; 3-7 means all from 3 to 7."]
    ranges = any("-" in text for text in texts)
    return ["A range such as a-f means all the letters from a to f."] * ranges

"""The variances, correlations and predicted effects of a model's errors, as tables."""

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.exceptions import CasanovaError
from casanova.models.components import Components
from casanova.models.model import Model
from casanova.report import numbers
from casanova.report.summary import Panel

# A summary lists no more correlations than this.
MOST_CORRELATIONS = 28


def _components(model: Model, purpose: str) -> Components:
    if (components := model.components()) is None:
        raise CasanovaError(
            f"{purpose} needs a random term, variance= or correlation=. Add one to the model, as "
            "in (1 | subject)."
        )
    return components


def variance_components(model: Model) -> pd.Series:
    """Return the variances of the random terms and slopes, then those of the residuals."""
    variances = _components(model, "variance_components").variances
    return pd.Series([v.value for v in variances], [v.name for v in variances], name="variance")


def correlations(model: Model) -> pd.Series:
    """Return every estimated correlation."""
    found = _components(model, "correlations").correlations
    return pd.Series(found, dtype=float, name="correlation")


def random_effects(design: Design, effects: list[Floats]) -> dict[str, pd.Series | pd.DataFrame]:
    """Label each term's (effects, units) predictions. A term with slopes gets a DataFrame."""
    if not effects:
        raise CasanovaError(
            "random_effects needs a random term. Add one to the formula, as in (1 | subject)."
        )
    return {
        term.name: pd.DataFrame(values.T, term.index, list(term.effects))
        if term.runs
        else pd.Series(values[0], term.index, name=term.name)
        for term, values in zip(design.random, effects, strict=True)
    }


def _correlation_panel(values: pd.Series) -> Panel:
    shown = values.iloc[:MOST_CORRELATIONS]
    printed = ["" if np.isnan(value) else f"{value:.3f}" for value in shown]
    notes = [f"The attribute correlations lists all {len(values):,}."] * (len(shown) < len(values))
    columns = [("between", list(shown.index)), ("correlation", printed)]
    return Panel("Correlations", values.to_frame(), columns, (1,), notes)


def variance_panels(model: Model) -> list[Panel]:
    """Return the panels of variance components and correlations, if the model has any."""
    if (components := model.components()) is None:
        return []
    variance, units = variance_components(model), [v.units for v in components.variances]
    table = pd.DataFrame({"units": units, "variance": variance, "sd": np.sqrt(variance)})
    columns = [
        ("term", list(table.index)),
        ("units", [f"{count:,}" for count in units]),
        *((name, numbers.amounts(table[name], 5)) for name in ("variance", "sd")),
    ]
    title = f"Variance components ({components.method})"
    panels = [Panel(title, table, columns, (1, 2, 3), list(components.notes))]
    return panels + ([_correlation_panel(correlations(model))] if components.correlations else [])

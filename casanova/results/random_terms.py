"""The variances and predicted effects of random terms, as tables."""

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.variables.random_terms import RESIDUAL
from casanova.exceptions import CasanovaError
from casanova.models.mixed import Mixed
from casanova.models.model import Model
from casanova.report import numbers
from casanova.report.summary import Panel
from casanova.results.sphericity import sphericity_notes


def require_mixed(model: Model, purpose: str) -> Mixed:
    """Refuse a purpose that needs random terms."""
    if not isinstance(model, Mixed):
        raise CasanovaError(
            f"{purpose} needs a random term. Add one to the formula, as in (1 | subject)."
        )
    return model


def variance_components(model: Mixed) -> pd.Series:
    """Return the variance of each random term, and last the residual's."""
    names = [*(term.name for term in model.design.random), RESIDUAL]
    return pd.Series(model.variances, names, name="variance")


def random_effects(model: Mixed, effects: list[Floats]) -> dict[str, pd.Series]:
    """Label each term's predicted effects."""
    terms = zip(model.design.random, effects, strict=True)
    return {term.name: pd.Series(values, term.index, name=term.name) for term, values in terms}


def variance_panels(model: Model) -> list[Panel]:
    """Return the panel of variance components, if the model has any."""
    if not isinstance(model, Mixed):
        return []
    variance, cells = variance_components(model), model.design.cells
    units = [*(np.count_nonzero(np.bincount(unit)) for unit in cells.random), cells.nobs]
    table = pd.DataFrame({"units": units, "variance": variance, "sd": np.sqrt(variance)})
    columns = [
        ("term", list(table.index)),
        ("units", [f"{count:,}" for count in units]),
        *((name, numbers.amounts(table[name], 5)) for name in ("variance", "sd")),
    ]
    notes = [
        f"Each test has its own error df, by the method of {model.df_method.title()}.",
        *sphericity_notes(model),
    ]
    return [Panel("Variance components (REML)", table, columns, (1, 2, 3), notes)]

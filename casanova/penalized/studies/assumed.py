"""The design of a planned study, and the linear predictor that its assumed means have."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design import build
from casanova.design.data.response import numeric_response, refuse_rows
from casanova.design.design import Design
from casanova.design.formula.parse import parse
from casanova.exceptions import CasanovaError
from casanova.linear.glm.families import Family

# The options that say how responses are drawn.
RESPONSE = ("family", "trials", "offset", "exposure")


def assumed(
    formula: str, frame: pd.DataFrame, options: Mapping[str, Any], on_link: bool
) -> tuple[Design, Floats]:
    """Read a frame whose response holds each row's mean or, if `on_link`, its predictor."""
    family = Family.of(options.get("family", "gaussian"))
    if family.normal:
        design = build.from_rows(formula, frame, missing="raise", varying=False, **options)
        return design, design.rows.y
    if family.free_shape:
        raise CasanovaError(
            "To draw from a negative binomial, give its shape, as in "
            "sm.families.NegativeBinomial(alpha=1 / shape). The fits then take it as known."
        )
    parsed = parse(formula, list(frame.columns))
    if (name := parsed.response.column) is None:
        raise CasanovaError("With a family, the response must name the column of assumed means.")
    # Means are not counts, so a response that every family allows stands in for them.
    design = build.from_rows(
        formula, frame.assign(**{name: 1}), missing="raise", varying=False, **options
    )
    if design.dropped:
        raise CasanovaError("Every row of a planned study needs a positive number of trials.")
    values = numeric_response(parsed, {name: frame[name]}, [name])
    mean = family.inverse(design.rows.with_offset(values)) if on_link else values
    top, kind = (1, "a proportion between 0 and 1") if family.binomial else (np.inf, "positive")
    bad = ~((mean > 0) & (mean < top))
    refuse_rows(bad, name, mean, design.index, f"An assumed {family.title} mean must be {kind}.")
    return design, family.link(mean) - design.rows.with_offset(np.zeros(len(mean)))

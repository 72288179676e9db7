"""Read the design of a planned study, and the linear predictor of its assumed means."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design import build
from casanova.design.data.options import refuse_rows
from casanova.design.data.response import numeric_response
from casanova.design.design import Design
from casanova.design.formula.parse import parse
from casanova.exceptions import CasanovaError
from casanova.linear.glm.families import Family

# The options of `simulate` that say how the responses are drawn, and not how they are analysed.
RESPONSE = ("family", "trials", "offset", "exposure", "variance")


def assumed(
    formula: str, frame: pd.DataFrame, options: Mapping[str, Any], on_link: bool
) -> tuple[Design, Floats]:
    """Return the design, and each row's linear predictor less the design's shift and any offset.

    The response of `frame` holds each row's assumed mean or, if `on_link`, its linear predictor.
    """
    family, parsed = Family.of(options.get("family", "gaussian")), parse(formula, list(frame))
    (low, high), responses = family.mean_range, frame
    if np.isfinite([low, high]).any():
        if (name := parsed.response.column) is None:
            raise CasanovaError("With a family, the response must name the column of means.")
        # A mean need not be a possible response, as 2.5 is no count. So another stands in for it.
        responses = frame.assign(**{name: family.typical_response})
    design = build.from_rows(formula, responses, missing="raise", varying=False, **options)
    if design.dropped:
        raise CasanovaError("Every row of a planned study needs a positive number of trials.")
    offset = design.rows.with_offset(np.zeros(len(frame)))
    values = numeric_response(parsed, dict(frame.items()), list(frame))
    mean = family.link.inverse(values + offset) if on_link else values
    allowed = "a proportion between 0 and 1" if high == 1 else "positive"
    why = f"An assumed {family.title} mean must be {allowed}."
    refuse_rows(~((mean > low) & (mean < high)), parsed.response.name, mean, design.index, why)
    return design, family.link(mean) - offset - design.shift

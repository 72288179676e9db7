"""The random units of a planned study, and how much they vary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.design.formula.parse import parse
from casanova.design.variables.random_terms import RESIDUAL
from casanova.exceptions import CasanovaError, unknown


def replicate(text: str, frame: pd.DataFrame, times: int) -> pd.DataFrame:
    """Repeat a design. Each copy has blocks, plots or subjects of its own."""
    formula, copies = parse(text, list(frame.columns)), pd.concat([frame] * times)
    fixed = {name for variable in formula.predictors for _, name in variable.columns}
    for term in formula.random:
        if times > 1 and fixed.issuperset(variable.column for variable in term):
            name = ":".join(variable.name for variable in term)
            raise CasanovaError(
                f"The units of {name!r} are cells of the fixed factors, so a repeat of the design "
                "could have no new ones. List them all in data, and use replicates=1."
            )
    for name in set(formula.random_columns) - fixed:
        codes, levels = pd.factorize(frame[name])
        labels = np.where(codes < 0, np.nan, codes) + len(levels) * np.arange(times)[:, None]
        copies[name] = labels.ravel()
    return copies


def _checked(name: str, value: Any, zero: bool = False) -> float:
    if isinstance(value, int | float | np.number) and (0 < value < np.inf or (zero and value == 0)):
        return float(value)
    wanted = "a number from 0 up" if zero else "a positive number"
    raise CasanovaError(f"{name}={value!r} is not valid. Use {wanted}.")


def deviations(design: Design, sd: Any) -> float | Floats:
    """Return the errors' standard deviation, after those of any random terms."""
    if design.family.known_dispersion and _checked("sd", sd) != 1:
        raise CasanovaError(
            f"The mean of a {design.family.title} response fixes its variance. Leave out sd=, or "
            "use a quasi family, where it is the root of the dispersion."
        )
    if not design.random:
        return _checked("sd", sd)
    names = [*(term.name for term in design.random), RESIDUAL]
    given = dict(sd.items()) if isinstance(sd, Mapping | pd.Series) else {}
    for name in given:
        if name not in names:
            raise unknown("source of error", name, names)
    if len(given) < len(names):
        raise CasanovaError(
            "With random terms, give the standard deviation of each source of error, as in "
            f"sd={dict.fromkeys(names, 1.0)}. A pilot study's are variance_components ** 0.5."
        )
    return np.array([_checked(f"sd[{name!r}]", given[name], name != RESIDUAL) for name in names])

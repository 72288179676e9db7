"""Repeat a planned design with new random units, and check how much those are said to vary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.formula.parse import parse
from casanova.design.variables.random_terms import RESIDUAL
from casanova.exceptions import CasanovaError, unknown
from casanova.models.model import Model


def replicate(text: str, frame: pd.DataFrame, times: int) -> pd.DataFrame:
    """Repeat a design `times` times. Each copy gets new blocks, plots or subjects."""
    formula, copies = parse(text, list(frame.columns)), pd.concat([frame] * times)
    fixed = {name for variable in formula.predictors for _, name in variable.columns}
    for term in formula.random:
        if times > 1 and fixed.issuperset(variable.column for variable in term):
            name = ":".join(variable.name for variable in term)
            raise CasanovaError(
                f"The units of {name!r} are cells of the fixed factors, so a repeat of the design "
                "could have no new ones. List them all in data, and use replicates=1."
            )
    for name in {str(variable.column) for term in formula.random for variable in term} - fixed:
        codes, levels = pd.factorize(frame[name])
        labels = np.where(codes < 0, np.nan, codes) + len(levels) * np.arange(times)[:, None]
        copies[name] = labels.ravel()
    return copies


def _checked(name: str, value: Any, zero: bool = False) -> float:
    """Refuse a standard deviation that is not positive or, with `zero`, that is negative."""
    if isinstance(value, int | float | np.number) and (0 < value < np.inf or (zero and value == 0)):
        return float(value)
    wanted = "a number from 0 up" if zero else "a positive number"
    raise CasanovaError(f"{name}={value!r} is not valid. Use {wanted}.")


def deviations(model: Model, sd: Any) -> float | Floats:
    """Check the option `sd`, and return it in the form that ``model.sampling.draw`` takes."""
    names, by_name = model.sampling.sd_names(), isinstance(sd, Mapping | pd.Series)
    if not names and (by_name or _checked("sd", sd) != 1):
        raise CasanovaError(
            f"The mean of a {model.design.family.title} response fixes its variance. Leave out "
            "sd=, or use a quasi family, where it is the root of the dispersion."
        )
    if names in ([], [RESIDUAL]) and not by_name:
        return _checked("sd", sd)
    given = dict(sd.items()) if by_name else {}
    for name in given:
        if name not in names:
            raise unknown("source of error", name, names)
    if len(given) < len(names):
        raise CasanovaError(
            "This model needs the standard deviation of each source of error, as in "
            f"sd={dict.fromkeys(names, 1.0)}. A pilot study's are variance_components ** 0.5."
        )
    # The units of a random term may be all alike, but the residuals may not.
    found = [_checked(f"sd[{n!r}]", given[n], zero=not n.startswith(RESIDUAL)) for n in names]
    return found[0] if names == [RESIDUAL] else np.array(found)

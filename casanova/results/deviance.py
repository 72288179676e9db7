"""What a summary says of a model with a link, in place of R² and the residual variance."""

from typing import Any

import numpy as np

from casanova.models.generalized_fitted import GLMFit
from casanova.report import numbers

Fact = tuple[str, Any, str]


def family_facts(fit: GLMFit) -> list[Fact]:
    """Name the family, and give what sets its variance."""
    family = fit.family
    name = f"{family.title}, {family.link_name} link"
    facts: list[Fact] = [("Family", name, name)]
    if family.name == "negativebinomial":
        facts.append(("Shape", family.shape, numbers.number(family.shape, 4)))
    if not family.known_dispersion:
        facts.append(("Dispersion", fit.scale, numbers.number(fit.scale, 4)))
    return facts


def null_deviance(fit: GLMFit) -> float:
    """Return the deviance of the model without terms."""
    return fit.deviance + fit.refits.gain(fit.design.null_terms, fit.design.terms)[0]


def deviance_facts(fit: GLMFit) -> list[Fact]:
    """Return the overall test, and the measures of fit."""
    test, df = fit.compare(fit.design.null_terms, fit.design.terms), fit.df_resid
    if np.isinf(fit.df):
        name, statistic = f"Chi-squared on {test.df} df", test.statistic * test.df
    else:
        name, statistic = f"F on {test.df} and {fit.df} df", test.statistic
    measures = [
        ("Deviance", fit.deviance, df),
        ("Null deviance", null_deviance(fit), df + test.df),
        ("Pearson chi-squared", fit.pearson, df),
    ]
    return [
        *family_facts(fit),
        *((head, value, f"{numbers.number(value)} on {n:,} df") for head, value, n in measures),
        (name, statistic, numbers.number(statistic, 4)),
        ("p", test.pvalue, numbers.pvalue(test.pvalue)),
    ]

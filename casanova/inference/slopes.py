"""The slope of a covariate within each level of a factor, as ``emtrends`` gives it in R.

A slope is the derivative of a marginal mean. In ``y ~ g * (x + I(x ** 2))`` it is b + 2 c x, for
each level's own b and c, with x at its mean or where ``at=`` holds it. Taking the difference of
the marginal means just above and just below that point serves every transform of x alike.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.data.values import covariate_values
from casanova.design.design import Design, Term
from casanova.design.estimands.labels import Cells
from casanova.design.estimands.reference import At, mean_functions
from casanova.design.variables.factor import Covariate
from casanova.design.variables.observed import reads
from casanova.exceptions import CasanovaError, unknown
from casanova.linear.estimates import Estimates
from casanova.models.fitted import Fitted

# This share of the range balances rounding error against the curvature of a transform.
_STEP = 1e-5


@dataclass(frozen=True)
class Slope:
    """What the option ``slope=`` asks for.

    Attributes
    ----------
    name, column : str
        The slope is per unit of `name`, which is the data's `column` or a function of it.
    covariate : Covariate or None
        That function, if `name` is one such as ``np.log(x)``.
    """

    design: Design
    name: str
    column: str
    covariate: Covariate | None = None

    @classmethod
    def of(cls, design: Design, name: Any) -> "Slope":
        """Find a column that the covariates are made of, or one of the covariates themselves."""
        columns = dict.fromkeys(column for item in design.covariates for column in reads(item))
        functions = {
            spelling: item
            for item in design.covariates
            if len(item.columns) == len(reads(item)) == 1
            for spelling in (item.name, item.expression.variable.spelling)
        }
        if not isinstance(name, str) or name not in columns | functions:
            if not columns or any(name == factor.name for factor in design.factors):
                raise CasanovaError(
                    f"slope={name!r} needs a numeric covariate of that name in the formula, as x "
                    "is in 'y ~ g * x'. A factor has no slope."
                )
            raise unknown("covariate", name, columns | functions)
        covariate = None if name in columns else functions[name]
        column = name if covariate is None else reads(covariate)[0]
        if any(column in reads(factor) for factor in design.factors):
            raise CasanovaError(
                f"{column!r} is also a factor of the model, so the means do not change smoothly "
                "with it and have no slope. Use contrast() on that factor."
            )
        if not isinstance(design.observed.means.get(column), float):
            raise CasanovaError(
                f"slope= needs a column of numbers, and {column!r} is not one. Compute the "
                "covariate as a column of its own, and use that in the formula."
            )
        return cls(design, name, column, covariate)

    @property
    def terms(self) -> list[Term]:
        """The model's terms that change with the column."""
        variables = self.design.variables
        return [
            term
            for term in self.design.terms
            if any(self.column in reads(variables[v]) for v in term.variables)
        ]

    @property
    def is_constant(self) -> bool:
        """Whether the means follow a straight line, so that the slope is the same everywhere."""
        made_of_it = [item for item in self.design.covariates if self.column in reads(item)]
        only = made_of_it[0] if len(made_of_it) == 1 else None
        return only is not None and (only is self.covariate or only.name == self.name)

    def estimate(self, fit: Fitted, cells: Cells, at: At) -> Estimates:
        """Return the slope in each cell, with covariates at `at` or else at their mean."""
        observed = self.design.observed
        centre = at.get(self.column, observed.means[self.column])
        low, high = observed.ranges[self.column]
        width = high - low or 1.0
        if self.is_constant and self.covariate is None:
            step = width
        else:  # A logarithm or a root has no value below zero.
            step = _STEP * (min(width, centre) if min(low, centre) > 0 else width)
        ends = np.array([centre - step, centre + step])
        if low <= centre <= high and low < high:  # A spline has no value outside the data.
            ends = ends.clip(low, high)
        below, above = (
            mean_functions(self.design, fit.ls.basis, cells, {**at, self.column: float(end)})
            for end in ends
        )
        return fit.ls.estimate((above - below) / self._change(ends))

    def _change(self, ends: Floats) -> float:
        """Return how much `name` changes between two values of the column."""
        if self.covariate is not None:
            expression = self.design.observed.recipe(self.covariate) or self.covariate.expression
            ends = covariate_values(expression, {self.column: pd.Series(ends)})[0]
        if ends[0] == ends[1]:
            raise CasanovaError(
                f"{self.name!r} does not change with {self.column!r} at this point, so there is "
                f"no slope per unit of it. Use slope={self.column!r}, or choose a point with at=."
            )
        return float(ends[1] - ends[0])

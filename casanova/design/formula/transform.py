"""Recognise a log, square root or logit of the response, so that means can be taken back."""

import ast
import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.design.data.values import Columns, covariate_values
from casanova.design.formula.expression import Expression
from casanova.design.formula.parse import Variable
from casanova.exceptions import CasanovaError


@dataclass(frozen=True)
class Transform:
    """A response that is a "log", "sqrt" or "logit" (its `kind`) of the quantity `name`.

    That quantity is ``size * g(rate * response) - added``, for g the exponential, the square or
    the logistic function. So ``np.log10(y + 1)`` has a rate of log(10), and 1 added. The methods
    are named as those of statsmodels' links. "other" is a transform with no known inverse.
    """

    kind: str
    name: str
    rate: float = 1.0
    added: float = 0.0
    size: float = 1.0

    def inverse(self, z: Floats) -> Floats:
        """Take values back. A negative square root stands for zero."""
        g = {"log": np.exp, "logit": special.expit}.get(self.kind, lambda z: np.maximum(z, 0) ** 2)
        return self.size * g(self.rate * z) - self.added

    def inverse_deriv(self, z: Floats) -> Floats:
        """Return the slope of `inverse`."""
        z = self.rate * z
        if self.kind == "logit":
            return self.size * self.rate * special.expit(z) * special.expit(-z)
        return self.size * self.rate * (np.exp(z) if self.kind == "log" else 2 * np.abs(z))


def find_transform(response: Variable, columns: Columns, z: Floats) -> Transform | None:
    """Find what gave the values `z`. They decide, since ``log`` could be anyone's function."""
    if response.column is not None:
        return None
    names, call = dict(response.columns), ast.parse(response.code, mode="eval").body
    while isinstance(call, ast.Call) and ast.unparse(call.func) == "I" and call.args:
        call = call.args[0]
    inner = [*names] if len(names) == 1 else []
    inner += [ast.unparse(call.args[0])] if isinstance(call, ast.Call) and call.args else []
    rows = np.unique([*range(0, len(z), 1 + len(z) // 1000), z.argmin(), z.argmax()])
    for code in inner:
        with contextlib.suppress(CasanovaError):
            part = Expression(replace(response, code=code), columns, [])
            name = code
            for key, column in names.items():
                name = name.replace(key, column)
            if found := _match(name, covariate_values(part, columns)[0, rows], z[rows]):
                return found
    return Transform("other", response.name)


def _match(name: str, y: Floats, z: Floats) -> Transform | None:
    """Try each kind, with the constant that the smallest or the largest value calls for."""
    kinds = [("sqrt", 1.0), *((k, math.log(b)) for k in ("log", "logit") for b in (math.e, 10, 2))]
    for kind, rate in kinds:
        found = Transform(kind, name, rate)
        with np.errstate(all="ignore"):
            plain = found.inverse(z)
            added, size = (plain - y)[z.argmin()], (y / plain)[z.argmax()]
            constant: Any = {"size": float(size)} if kind == "logit" else {"added": float(added)}
            for each in (found, replace(found, **constant)):
                if (np.abs(each.inverse(z) - y) < 1e-10 * (np.abs(y) + plain) + 1e-300).all():
                    return each
    return None

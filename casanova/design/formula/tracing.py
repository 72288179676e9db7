"""Find the transform of the response from its expression.

The expression is evaluated with a `Traced` in place of each column. A `Traced` holds no numbers;
it records the steps that are applied to it. So ``np.log(y + 1)`` records "add 1, then take the
logarithm", and so does a function of the user's that does the same. A function is known by what it
is, never by its name or by the values that it gives.
"""

import ast
import contextlib
import math
import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from casanova.design.data.values import Columns
from casanova.design.formula.expression import Expression
from casanova.design.formula.reader import Variable
from casanova.design.formula.transform import (
    LOG,
    LOGIT,
    ODDS,
    FunctionStep,
    LinearStep,
    PowerStep,
    Step,
    Transform,
)


@dataclass(frozen=True, eq=False)
class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """A quantity, with the steps applied to it so far. What is not a step raises a TypeError.

    Attributes
    ----------
    code : str
        The code of the quantity.
    natural : bool
        Whether the quantity is on the data's own scale, as ``y / area`` is and a rank is not.
    """

    code: str
    natural: bool = True
    steps: tuple[Step, ...] = ()

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> "Traced":
        # The mixin sends the arithmetic operators here too.
        if method != "__call__" or options or ufunc not in _RULES:
            raise TypeError(ufunc)
        return _RULES[ufunc](*(x if isinstance(x, Traced) else float(x) for x in inputs))

    def __array__(self, *args: Any, **options: Any) -> Any:
        raise TypeError("a traced quantity has no values")

    @property
    def is_natural(self) -> bool:
        """Whether the result is still on the data's own scale, in whatever units."""
        return self.natural and all(isinstance(step, LinearStep) for step in self.steps)

    def split(self) -> tuple["Traced", LinearStep]:
        """Return the value before its last linear step, and that step (or the identity)."""
        if self.steps and isinstance(last := self.steps[-1], LinearStep):
            return replace(self, steps=self.steps[:-1]), last
        return self, LinearStep(1.0)

    def then(self, step: Step) -> "Traced":
        """Apply a step that is not linear."""
        return replace(self, steps=(*self.steps, step))

    def linear(self, slope: Any, shift: Any = 0.0) -> "Traced":
        """Apply a linear step, which merges with one just before it."""
        inner, last = self.split()
        step = LinearStep(float(slope) * last.slope, float(slope) * last.shift + float(shift))
        if not step.slope:
            raise TypeError("a constant cannot be undone")
        return inner if step == (1.0, 0.0) else inner.then(step)

    def pow(self, exponent: Any) -> "Traced":
        """Raise to a power."""
        if not float(exponent):
            raise TypeError("a constant cannot be undone")
        return self if exponent == 1 else self.then(PowerStep(float(exponent)))

    def log(self) -> "Traced":
        """Take the natural logarithm. The logarithm of odds is recorded as a logit."""
        inner, last = self.split()
        if inner.steps[-1:] == (ODDS,) and not last.shift:
            logit = replace(self, steps=(*inner.steps[:-1], LOGIT))
            return logit.linear(1.0, math.log(last.slope))
        return self.then(LOG)

    def astype(self, dtype: Any) -> "Traced":
        """Convert to floats, which changes nothing."""
        if np.dtype(dtype).kind != "f":
            raise TypeError(dtype)
        return self

    def apply(self, function: Any) -> Any:
        """Apply a function to each value, as pandas does."""
        return _call(function, [self], {})

    map = pipe = transform = apply


def _add(left: Any, right: Any) -> Traced:
    return left.linear(1.0, right) if isinstance(left, Traced) else right.linear(1.0, left)


def _subtract(left: Any, right: Any) -> Traced:
    """Trace a difference. Of two traced values, only ``log(a) - log(b)`` is a transform."""
    if not (isinstance(left, Traced) and isinstance(right, Traced)):
        return _add(left, -right)
    if not left.steps[-1:] == right.steps[-1:] == (LOG,):
        raise TypeError("only a difference of logarithms is a transform")
    top, bottom = (replace(side, steps=side.steps[:-1]) for side in (left, right))
    if top.steps or bottom.steps:
        return _divide(top, bottom).log()
    ratio = ast.unparse(ast.parse(f"({top.code}) / ({bottom.code})"))
    return Traced(ratio, natural=top.natural and bottom.natural).log()


def _multiply(left: Any, right: Any) -> Traced:
    return left.linear(right) if isinstance(left, Traced) else right.linear(left)


def _divide(left: Any, right: Any) -> Traced:
    """Trace a ratio. Of two traced values, only odds such as ``y / (1 - y)`` are a transform."""
    if not isinstance(right, Traced):
        return left.linear(1 / right)
    if not isinstance(left, Traced):
        return right.pow(-1).linear(left)
    # (y + 1) / (101 - y) is the odds of the share of the way from -1 to 101.
    (inner, top), (other, bottom) = left.split(), right.split()
    if (inner.code, inner.steps) != (other.code, other.steps) or top.slope * bottom.slope > 0:
        raise TypeError("only odds are a transform")
    start, end = -top.shift / top.slope, -bottom.shift / bottom.slope
    share = inner.linear(1 / (end - start), -start / (end - start))
    return share.then(ODDS).linear(-top.slope / bottom.slope)


def _box_cox(x: Traced, lmbda: float) -> Traced:
    """Trace the Box-Cox transform, ``(x ** lmbda - 1) / lmbda``, or the logarithm at 0."""
    return x.pow(lmbda).linear(1 / lmbda, -1 / lmbda) if lmbda else x.log()


_RULES: dict[Any, Callable[..., Traced]] = {
    np.add: _add,
    np.subtract: _subtract,
    np.multiply: _multiply,
    np.divide: _divide,
    np.positive: lambda x: x,
    np.negative: lambda x: x.linear(-1.0),
    np.degrees: lambda x: x.linear(180 / math.pi),
    np.rad2deg: lambda x: x.linear(180 / math.pi),
    np.power: lambda x, exponent: x.pow(exponent),
    np.float_power: lambda x, exponent: x.pow(exponent),
    np.sqrt: lambda x: x.pow(0.5),
    np.square: lambda x: x.pow(2),
    np.reciprocal: lambda x: x.pow(-1),
    np.log: lambda x: x.log(),
    np.log2: lambda x: x.log() / math.log(2),
    np.log10: lambda x: x.log() / math.log(10),
    np.log1p: lambda x: (x + 1).log(),
    special.log1p: lambda x: (x + 1).log(),
    special.logit: lambda x: x.then(LOGIT),
    special.boxcox: _box_cox,
    special.boxcox1p: lambda x, lmbda: _box_cox(x + 1, lmbda),
    **{
        ufunc: lambda x, name=ufunc.__name__: x.then(FunctionStep(name))
        for ufunc in (np.exp, np.cbrt, np.arcsin, np.arcsinh, np.arctanh)
    },
}
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FROM_MATH = {math.log: np.log, math.log10: np.log10, math.log1p: np.log1p, math.sqrt: np.sqrt}
# Functions and methods whose result is on the same scale as their arguments.
_KEEP_SCALE = frozenset(
    {"abs", "absolute", "clip", "maximum", "minimum", "where", "mask", "fillna", "replace"}
    | {"round", "rint", "floor", "ceil", "astype", "isin", "eq", "ne", "lt", "le", "gt", "ge"}
    | {"add", "sub", "mul", "div", "to_numeric", "to_numpy", "asarray", "array"}
)


def _call(function: Any, args: list[Any], options: dict[str, Any]) -> Any:
    """Call a function on traced arguments, replacing the known ones that need real numbers."""
    if function is getattr(sys.modules.get("scipy.stats"), "boxcox", None):
        return _box_cox(*args, **options)
    return _FROM_MATH.get(function, function)(*args, **options)


class _Tracer:
    """Traces the parts of one expression. A part that is no known step becomes a new quantity."""

    def __init__(self, expression: Expression, columns: Columns) -> None:
        self.expression, self.columns = expression, columns
        self.keys = dict(expression.variable.columns)

    def values(self, code: str) -> Any:
        """Evaluate a part on the real data."""
        return self.expression.evaluate_part(code, self.columns)

    def trace(self, node: ast.expr) -> Any:
        """Return a `Traced`, or the value of a part that is the same for every row."""
        code = ast.unparse(node)
        if code in self.keys:
            return Traced(code)
        if not any(key in code for key in self.keys):
            return self.values(code)
        parts: list[Any] = []
        # The user's own functions may fail in any way when they are not given numbers.
        with contextlib.suppress(Exception):
            if isinstance(found := self._apply(node, parts), Traced):
                return found
        if np.ndim(value := self.values(code)) == 0:  # A summary, such as y.mean().
            return value
        traced = [part for part in parts if isinstance(part, Traced)]
        if isinstance(node, ast.Call):
            name = getattr(node.func, "attr", None) or ast.unparse(node.func)
            keeps_scale = name in _KEEP_SCALE
        else:
            keeps_scale = isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare)
        return Traced(code, natural=keeps_scale and all(part.is_natural for part in traced))

    def _apply(self, node: ast.expr, parts: list[Any]) -> Any:
        """Trace the operands into `parts`, and then apply the operator or the function."""
        if isinstance(node, ast.BinOp):
            parts += [self.trace(node.left), self.trace(node.right)]
            return _OPERATORS[type(node.op)](*parts)
        if isinstance(node, ast.UnaryOp):
            parts.append(self.trace(node.operand))
            return _OPERATORS[type(node.op)](*parts)
        if not isinstance(node, ast.Call):
            return None
        parts += (args := [self.trace(arg) for arg in node.args])
        options = {str(option.arg): self.trace(option.value) for option in node.keywords}
        if isinstance(node.func, ast.Attribute):
            parts.append(owner := self.trace(node.func.value))
            return _call(getattr(owner, node.func.attr), args, options)
        function = self.trace(node.func)
        if _standardizes(function):
            before, after = (np.asarray(self.values(ast.unparse(n))) for n in (node.args[0], node))
            slope = after.std() / before.std()
            return args[0].linear(slope, after.mean() - slope * before.mean())
        return _call(function, args, options)


def _standardizes(function: Any) -> bool:
    """Tell whether a function is patsy's ``center``, ``scale`` or ``standardize``."""
    import patsy

    return function in (patsy.center, patsy.standardize)


def find_transform(response: Variable, columns: Columns) -> Transform | None:
    """Return the response's transform, or None if columns are only rescaled or combined."""
    if response.column is not None:
        return None
    tracer = _Tracer(Expression(response, columns, []), columns)
    traced = tracer.trace(ast.parse(response.code, mode="eval").body)
    if not isinstance(traced, Traced) or traced.is_natural:
        return None
    if all(isinstance(step, LinearStep) for step in traced.steps):
        return Transform(name=response.name)
    transform = Transform(name=traced.code, steps=traced.steps)
    first = traced.steps[0]
    rescaled = isinstance(first, LinearStep) and first.slope > 0 and not first.shift
    # The square of a quantity with both signs, for one, cannot be undone.
    low, high = transform.domain
    quantity = np.asarray(tracer.values(traced.code), float)
    slack = 1e-12 * np.abs(quantity).max()
    if quantity.min() < low - slack or quantity.max() > high + slack:
        return Transform(name=response.name)
    if isinstance(first, LinearStep) and rescaled and transform.kind in ("log", "sqrt"):
        # np.log(y / 1000) is the logarithm of y in other units, and means go back to those units.
        units = f"* {first.slope:.12g}" if first.slope > 1 else f"/ {1 / first.slope:.12g}"
        code = ast.unparse(ast.parse(f"({traced.code}) {units}"))
        transform = Transform(name=code, steps=traced.steps[1:])
    name = transform.name
    for key, column in response.columns:
        name = name.replace(key, column)
    return replace(transform, name=name)

"""Advice for a formula that uses R's functions."""

import ast
import re

import numpy as np

from casanova.exceptions import CasanovaError

_CALL = re.compile(r"(?<![\w.])([A-Za-z][\w.]*)(?=\s*\()")
_IN_PYTHON = {
    **dict.fromkeys(["factor", "as.factor", "as_factor", "ordered", "as.ordered", "c"], "C"),
    **dict.fromkeys(["as.character", "Factor"], "C"),
    **dict.fromkeys(["as.numeric", "as.double", "as.integer"], "np.float64"),
    **{"asin": "np.arcsin", "asinh": "np.arcsinh", "atanh": "np.arctanh", "ln": "np.log"},
    **{"ifelse": "np.where", "pmin": "np.minimum", "pmax": "np.maximum", "ns": "cr"},
}
_ADVICE = {
    "poly": "Write a polynomial as x + I(x**2).",
    "cbind": (
        "Give the successes as the response, and the number tried as trials=. For several "
        "responses, use analyze()."
    ),
    "relevel": "Choose the reference level as in C(a, Treatment('control')).",
    **dict.fromkeys(["random", "Random"], "Write a random term as (1 | block)."),
    "interaction": "Write an interaction as a:b.",
    "logit": "Write np.log(p / (1 - p)), or import logit from scipy.special.",
    "qlogis": "Write np.log(p / (1 - p)), or import logit from scipy.special.",
}


def _in_python(name: str) -> str:
    if name in _IN_PYTHON:
        return _IN_PYTHON[name]
    return f"np.{name}" if callable(getattr(np, name, None)) else name


def unknown_function(name: str, spelling: str) -> CasanovaError:
    """Build the error for a function that does not exist, in a variable written as `spelling`."""
    if name in _ADVICE:
        advice = _ADVICE[name]
    elif _in_python(name) != name:
        advice = f"Write {_CALL.sub(lambda call: _in_python(call[1]), spelling)}."
    else:
        advice = "Define or import it first, or compute the variable as a column."
    return CasanovaError(f"A formula is Python, where there is no function {name!r}. {advice}")


def refuse_caret(tree: ast.expr, spelling: str) -> None:
    """Refuse ``x^2``, which Python would compute for integers, but as an exclusive or."""
    for node in ast.walk(tree):
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)):
            continue
        if re.match(r"[-(]*[\d.]+(?![\d.]| [<>=!])", ast.unparse(node.right)):
            power = spelling.replace("^", "**")
            raise CasanovaError(f"A formula is Python, where ^ is not a power. Write {power}.")


def refuse_dotted_function(spelling: str) -> None:
    """Refuse a function such as ``as.factor``, whose name Python cannot even read."""
    for name in _CALL.findall(spelling):
        if name.startswith(("as.", "is.")):
            raise unknown_function(name, spelling)

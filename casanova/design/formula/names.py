"""Decide what a name stands for: a column, one of the caller's variables, or a function."""

import ast
import builtins
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from casanova.exceptions import CasanovaError, caller, listing


def match_column(name: str, columns: Sequence[str]) -> str | None:
    """Return the column called `name`, or else the only one that differs from it in case."""
    if name in columns:
        return name
    alike = list(dict.fromkeys(c for c in columns if c.casefold() == name.casefold()))
    if len(alike) > 1:
        raise CasanovaError(
            f"There is no column {name!r}, and {listing(alike)} differ from it only in case. "
            "Write the one that you mean."
        )
    return alike[0] if alike else None


def case_note(written: str, column: str) -> str:
    """Word the note that a name was matched to a column that differs from it in case."""
    return f"There is no column {written!r}, so {column!r} was used."


def operand_names(tree: ast.expr) -> list[ast.Name]:
    """Return the names in an expression that could be columns.

    The names of called functions are left out, so a column called ``center`` does not hide
    ``center()``.
    """
    nodes = list(ast.walk(tree))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    called |= {
        node.value
        for node in nodes
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "np"
    }
    return [node for node in nodes if isinstance(node, ast.Name) and node not in called]


def bound_names(tree: ast.AST) -> set[str]:
    """Return the names that an expression defines itself, in lambdas and comprehensions."""
    nodes = list(ast.walk(tree))
    stored = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return stored | {node.arg for node in nodes if isinstance(node, ast.arg)}


def callers_variables() -> dict[str, Any]:
    """Return the variables where the user called the package."""
    frame = caller()[0]
    return {**frame.f_globals, **frame.f_locals}


def formula_functions() -> dict[str, Any]:
    """Return what every formula may use: patsy's transforms and contrasts, and numpy."""
    import patsy.builtins

    return {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__} | {"np": np}


def defined(words: Iterable[str]) -> frozenset[str]:
    """Return those of `words` that mean something without any data."""
    known = callers_variables().keys() | formula_functions().keys()
    return frozenset(word for word in words if word in known or hasattr(builtins, word))

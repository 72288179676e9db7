"""Inspect patsy's parse tree before it is expanded, for terms that would vanish or be too many."""

import math
from collections.abc import Iterator
from typing import Any


def tree_of(code: str) -> Any:
    """Return patsy's parse tree of a formula, or of its right side."""
    from patsy.parse_formula import parse_formula

    return parse_formula(code)


def nodes(tree: Any) -> Iterator[Any]:
    """Yield every node of a parse tree."""
    stack = [tree]
    while stack:
        yield (node := stack.pop())
        stack += reversed(node.args)


def codes(tree: Any) -> list[str]:
    """Return the code of each distinct variable, also of those that the formula subtracts."""
    return list(dict.fromkeys(n.token.extra for n in nodes(tree) if n.type == "PYTHON_EXPR"))


def most_terms(tree: Any) -> int:
    """Return an upper bound on the number of terms that expanding the tree would need."""
    count: dict[int, int] = {}
    cap = 2 ** len(codes(tree)) - 1
    for node in reversed(list(nodes(tree))):
        sizes = [count[id(arg)] for arg in node.args]
        size = sum(sizes) + (node.type == "PYTHON_EXPR")
        if len(sizes) == 2:
            left, right = sizes
            if node.type == "**" and str(power := node.args[1].token.extra).isdigit():
                size = sum(math.comb(left, k + 1) for k in range(min(int(power), left, 64)))
            else:
                size = {"-": left, ":": left * right, "*": size + left * right}.get(node.type, size)
        count[id(node)] = min(size, cap)
    return max(count.values())


def collapsed(tree: Any) -> Iterator[tuple[tuple[str, ...], int, bool]]:
    """Yield what looks like a power but is not one, as in ``x**2``, ``x:x`` and ``x * (g + x)``.

    Each item is the code of the variables, the power that was probably meant, and whether the
    variables were crossed with nothing but themselves.
    """
    from patsy.desc import Evaluator

    for node in nodes(tree):
        if node.type == "**":
            terms, power = Evaluator().eval(node.args[0]).terms, int(node.args[1].token.extra)
            if len(terms) == 1 and power > 1:
                yield tuple(factor.code for factor in terms[0].factors), power, True
        elif node.type in (":", "*", "/"):
            left, right = map(codes, node.args)
            for code in left:
                if code in right:
                    yield (code,), 2, len(left) == len(right) == 1


def removed_in_vain(tree: Any) -> Iterator[tuple[str, ...]]:
    """Yield each subtracted term that was not there, as the code of its variables."""
    from patsy.desc import Evaluator

    for node in nodes(tree):
        if node.type == "-" and len(node.args) == 2:
            before, after = (Evaluator().eval(arg).terms for arg in node.args)
            for term in after:
                if term not in before:
                    yield tuple(factor.code for factor in term.factors)

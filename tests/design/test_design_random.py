"""Random terms in formulas."""

import re

import pytest

import casanova
from casanova.design.formula.parse import parse

OATS = casanova.datasets.load("oats")


@pytest.mark.parametrize(
    ("text", "fixed", "random"),
    [
        ("y ~ a + (1 | b)", "y ~ a", ["b"]),
        ("y ~ (1|b)", "y ~ 1", ["b"]),
        ("y ~ (1 | b) + 0 + a + (1 | b:a)", "y ~ 1 + 0 + a", ["b", "b:a"]),
        ("y ~ a + (1 | b / a / c) - 1", "y ~ a - 1", ["b", "b:a", "b:a:c"]),
        ("y ~ a + (1 | C(b):a) + (1 | a:b)", "y ~ a", ["b:a"]),
        ("y ~ a + (1 | plot no / `x|z`)", "y ~ a", ["plot no", "plot no:x|z"]),
        ("y ~ I((a == '(') | (b == ')|')) + (1 | c)", "y ~ I((a == '(') | (b == ')|'))", ["c"]),
    ],
)
def test_random_terms_are_read(text, fixed, random):
    formula = parse(text, ["y", "a", "b", "c", "plot no", "x|z"])
    assert formula.fixed == fixed
    assert [":".join(v.name for v in term) for term in formula.random] == random


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("variety * (1 | block)", "on its own"),
        ("variety * (nitrogen + (1 | block))", "on its own"),
        ("variety + (1 | block):nitrogen", "on its own"),
        ("variety + (1 | factor(block))", "Name the columns"),
        ("variety + (1 | yield)", "Name the columns"),
        ("variety + (1 | 1)", "Name the columns"),
        ("variety + (1 | )", "Cannot read"),
        ("variety + (1 | blok)", "Did you mean 'block'"),
        ("variety + (1 | site)", "only one level"),
        ("variety + (1 | block) + (1 | row)", "Write 'yield ~ variety + (1 | block)'"),
        (
            "variety * nitrogen + Error(block/variety)",
            "write 'yield ~ variety * nitrogen + (1 | block / variety)'",
        ),
        (
            "variety + Error(block/(variety*nitrogen))",
            "'yield ~ variety + (1 | block) + (1 | block:variety) + (1 | block:nitrogen)'",
        ),
    ],
)
def test_refusals(right, message):
    with pytest.raises(casanova.CasanovaError, match=re.escape(message)):
        casanova.anova(f"yield ~ {right}", OATS.assign(site=1, row=range(72)))

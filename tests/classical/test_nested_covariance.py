"""Which covariance structures are special cases of which."""

import numpy as np
import pandas as pd
import pytest

import casanova
from casanova.classical.nested_covariance import missing_covariance

ROW = np.arange(96)
DATA = pd.DataFrame({"plant": ROW // 4, "day": ROW % 4, "g": np.where(ROW < 48, "p", "q")})
DATA = DATA.assign(x=np.cos(ROW), a=list("uv") * 48, y=np.sin(ROW**2) + ROW // 4 % 5)
AR1, FREE = {"correlation": "ar1(day | plant)"}, {"correlation": "unstructured(day | plant)"}


def design(structure):
    right, options = (f" + {structure}", {}) if isinstance(structure, str) else ("", structure)
    return casanova.anova(f"y ~ g + C(day){right}", DATA, **options)._design


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ("(1 | plant)", "(1 + x || plant)"),
        ("(1 + x || plant)", "(1 + x | plant)"),
        ("(0 + x | plant)", "(x | plant)"),
        ("(1 | plant)", "(0 + a | plant)"),
        ("(1 | plant / a)", "(a | plant)"),
        ("(1 | plant)", FREE),
        ("(day | plant)", FREE),
        ({"variance": "day"}, FREE),
        ({"variance": "g"}, {"variance": "g:day"}),
        ({}, AR1),
        (AR1, FREE),
        (AR1, AR1 | {"nugget": True}),
        (AR1, {"correlation": "ar1(day):ar1(plant)"}),
    ],
)
def test_one_structure_is_a_special_case_of_the_other(small, large):
    small, large = design(small), design(large)
    assert not missing_covariance(large, small, aligned=True)
    assert missing_covariance(small, large, aligned=True)


@pytest.mark.parametrize(
    "structures",
    [
        ("(1 | plant)", AR1),
        ("(1 | plant)", "(0 + x | plant)"),
        ("(x | plant)", FREE),
        ({"variance": "g"}, {"variance": "day"}),
        ({"variance": "g"}, FREE),
    ],
)
def test_neither_structure_holds_the_other(structures):
    one, other = map(design, structures)
    assert missing_covariance(one, other, aligned=True)
    assert missing_covariance(other, one, aligned=True)

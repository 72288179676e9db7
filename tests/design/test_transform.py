"""Transforms of the response are recognised from the expression."""

import numpy as np
import pytest
from scipy import special, stats  # noqa: F401
from scipy.special import logit  # noqa: F401

from casanova.design.build import from_rows
from tests.helpers import assert_close, base

DATA = base(area=[1, 2, 3] * 3, p=np.linspace(0.1, 0.8, 9)).assign(**{"dry mass": np.arange(9.0)})
LAMBDA = -0.4


def shifted_log(x):
    return np.log10(x + 2)


@pytest.mark.parametrize(
    ("response", "kind", "name"),
    [
        ("np.log(y)", "log", "y"),
        ("np.log10(y + 0.5)", "log", "y"),
        ("np.log2(y)", "log", "y"),
        ("np.log1p(`dry mass`)", "log", "dry mass"),
        ("np.log(y / area)", "log", "y / area"),
        ("np.sqrt(`dry mass`)", "sqrt", "dry mass"),
        ("I((y + 0.375) ** 0.5)", "sqrt", "y"),
        ("logit(p)", "logit", "p"),
        ("np.log(y / (100 - y))", "logit", "y"),
        ("I(np.log(p) - np.log(1 - p))", "logit", "p"),
        ("I(np.log(y) - np.log(area))", "log", "y / area"),
        ("np.log(y / 1000)", "log", "y / 1000"),
        ("np.log(100 - y)", "log", "y"),
        ("I(-np.log(y))", "log", "y"),
        ("I(np.log(y) / np.log(3))", "log", "y"),
        ("np.log(y - y.min() + 1)", "log", "y"),
        ("y.apply(np.log)", "log", "y"),
        ("np.log(y.astype(float))", "log", "y"),
        ("np.log(y - area + 5)", "log", "y - area"),
        ("shifted_log(y)", "log", "y"),
        ("np.arcsin(np.sqrt(p))", "arcsine root", "p"),
        ("np.degrees(np.arcsin((y / 100) ** 0.5))", "arcsine root", "y"),
        ("I(y**2)", "power", "y"),
        ("np.power(y, -0.5)", "power", "y"),
        ("I(1 / y)", "reciprocal", "y"),
        ("I(-100 / (y + 1))", "reciprocal", "y"),
        ("np.cbrt(y - 3)", "cube root", "y"),
        ("special.boxcox(y, 0.3)", "Box-Cox", "y"),
        ("special.boxcox1p(y, -1)", "Box-Cox", "y"),
        ("special.boxcox(y, 0)", "log", "y"),
        ("stats.boxcox(y, lmbda=LAMBDA)", "Box-Cox", "y"),
        ("I((y**LAMBDA - 1) / LAMBDA)", "Box-Cox", "y"),
        ("np.log(-np.log(1 - p))", "transformed", "p"),
        ("standardize(np.log(y))", "log", "y"),
    ],
)
def test_the_inverse_gives_the_data_back(response, kind, name):
    design = from_rows(f"{response} ~ g", DATA)
    found, z = design.transform, design.rows.y + design.shift
    assert (found.kind, found.name) == (kind, name)
    assert_close(found.inverse(z), DATA[name] if name in DATA else DATA.eval(name), atol=1e-12)
    slope = (found.inverse(z + 1e-6) - found.inverse(z - 1e-6)) / 2e-6
    assert_close(found.inverse_deriv(z), slope, 1e-6, 1e-6)
    assert (found.decreasing == (slope < 0)).all()


@pytest.mark.parametrize(
    "response",
    ["I((y - 3) ** 2)", "np.sin(y)", "y.rank()", "I(np.log(y) + area)", "stats.boxcox(y)[0]"],
)
def test_what_cannot_be_undone(response):
    assert from_rows(f"{response} ~ g", DATA).transform.kind == "other"


@pytest.mark.parametrize(
    "response",
    ["(y > 3).astype(int)", "I(y / 1000)", "I(y - area)", "I(100 * y / area)", "center(y)"],
)
def test_a_response_that_is_only_rescaled_or_combined_has_no_transform(response):
    assert from_rows(f"I({response}) ~ g", DATA).transform is None


def test_a_function_is_known_by_what_it_is_and_not_by_its_name():
    log = np.sqrt  # noqa: F841
    assert from_rows("log(y) ~ g", DATA).transform.kind == "sqrt"


def test_values_beyond_the_range_stop_at_the_edge():
    angle = from_rows("np.arcsin(np.sqrt(y / 100)) ~ g", DATA).transform
    assert_close(angle.inverse(np.array([-0.2, 1.8])), [0, 100])
    assert angle.domain == (0, 100)
    reciprocal = from_rows("I(1 / y) ~ g", DATA, family="gamma").transform
    assert reciprocal.inverse(np.array([-0.1, 0.5])).tolist() == [np.inf, 2]

"""Transforms of the response are recognised from their values."""

import numpy as np
import pytest
from scipy.special import logit  # noqa: F401

from casanova.design.build import from_rows
from tests.helpers import assert_close, base

DATA = base(area=[1, 2, 3] * 3, p=np.linspace(0.1, 0.8, 9)).assign(**{"dry mass": np.arange(9.0)})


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
    ],
)
def test_the_inverse_gives_the_data_back(response, kind, name):
    design = from_rows(f"{response} ~ g", DATA)
    found, z = design.transform, design.rows.y + design.shift
    assert (found.kind, found.name) == (kind, name)
    assert_close(found.inverse(z), DATA[name] if name in DATA else DATA.eval(name), atol=1e-12)
    slope = (found.inverse(z + 1e-6) - found.inverse(z - 1e-6)) / 2e-6
    assert_close(found.inverse_deriv(z), slope, 1e-6, 1e-6)


@pytest.mark.parametrize(
    "response", ["I(y**2)", "I(1 / y)", "log(y)", "I(-np.log(y))", "I(y - area)"]
)
def test_other_transforms_are_not_mistaken_for_those(response):
    log = np.cbrt  # noqa: F841
    assert from_rows(f"{response} ~ g", DATA).transform.kind == "other"

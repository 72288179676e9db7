"""Data and checks that several test files use."""

import json
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import casanova

HERE = Path(__file__).parent
BARLEY = "yield ~ C(variety) + C(location) * C(year)"
ADDITIVE = "yield ~ C(variety) + C(location) + C(year)"


def load(name):
    path = HERE / "data" / f"{name}.csv"
    return pd.read_csv(path) if path.exists() else casanova.datasets.load(name)


def base(**changes):
    return pd.DataFrame({"g": list("aaabbbccc"), "y": [1, 2, 3, 4, 5, 6, 8, 9, 10], **changes})


def factorial(shape, replicates=1):
    codes = np.repeat(np.indices(shape).reshape(len(shape), -1), replicates, axis=1)
    return pd.DataFrame(
        {name: [f"{name}{i:02}" for i in code] for name, code in zip("abcde", codes, strict=False)}
    )


def codes(column):
    return pd.factorize(column, sort=True)[0]


def partitions(results):
    return {name: {frozenset(group) for group in groups} for name, groups in results.groups.items()}


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", casanova.CasanovaWarning)
        yield


def assert_close(ours, theirs, rtol=1e-8, atol=0.0):
    np.testing.assert_allclose(np.asarray(ours, float), np.array(theirs, float), rtol, atol)


def read_reference(path):
    return json.loads(Path(path).read_text())

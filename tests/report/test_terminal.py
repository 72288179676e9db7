"""Output suits the terminal that it gets: wide characters, or no terminal at all."""

import io
import sys
import unicodedata

import numpy as np
import pytest

import casanova
from tests.helpers import base


def columns(text):
    wide = sum(unicodedata.east_asian_width(char) == "W" for char in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def test_wide_and_combining_characters_stay_aligned():
    labels = ["对照", "高氮处理组", "ble\u0301"]
    text = str(casanova.anova("y ~ g", base(g=np.repeat(labels, 3))).fit().summary())
    rows = [line for line in text.splitlines() if line.startswith(tuple(labels))]
    assert len(rows) == 3
    assert len({columns(row[: row.index(".")]) for row in rows}) == 1


@pytest.mark.parametrize("closed", [False, True])
def test_progress_needs_no_standard_error(monkeypatch, closed):
    results = casanova.penalized_anova("y ~ g", base()).fit()
    expected = results.stability(5, seed=0, progress=False).together["g"]
    (stream := io.StringIO()).close()
    monkeypatch.setattr(sys, "stderr", stream if closed else None)
    assert results.stability(5, seed=0, progress=True).together["g"].equals(expected)

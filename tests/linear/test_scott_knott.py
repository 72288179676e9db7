"""Scott-Knott groups, against R's ScottKnott 1.4-0."""

import numpy as np
import pytest

from casanova.linear.multiple.scott_knott import scott_knott
from tests.helpers import load


@pytest.mark.parametrize(
    ("name", "factor", "response", "expected"),
    [
        (
            "chickwts",
            "feed",
            "weight",
            [["horsebean"], ["linseed", "soybean"], ["meatmeal"], ["casein", "sunflower"]],
        ),
        ("kenton", "design", "cases", [[1, 2], [3], [4]]),
    ],
)
def test_groups_are_those_of_r(name, factor, response, expected):
    cells = load(name).groupby(factor)[response].agg(["mean", "var", "count"])
    df = (cells["count"] - 1).sum()
    variance = (cells["var"] @ (cells["count"] - 1) / df / cells["count"]).to_numpy()
    for given in (variance, np.diag(variance) + 1e4):
        group = scott_knott(cells["mean"].to_numpy(), given, df)
        assert [list(cells.index[group == g]) for g in range(group.max() + 1)] == expected


def test_equal_means_are_split_about_as_often_as_alpha():
    rng = np.random.default_rng(0)
    split = [scott_knott(rng.standard_normal(10), np.ones(10), np.inf).any() for _ in range(2000)]
    assert 0.03 < np.mean(split) < 0.07


def test_tied_means_stay_together_without_any_error():
    assert scott_knott(np.array([2.0, 1.0, 2.0]), np.zeros(3), 9).tolist() == [1, 0, 1]

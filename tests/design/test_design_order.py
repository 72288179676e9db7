"""The order in which levels are shown, and the look-ups that reports and plots use."""

import pickle

import numpy as np
import pandas as pd
import pytest

from casanova import CasanovaError
from casanova.design.build import from_rows
from casanova.design.estimands.labels import Cells
from casanova.design.formula.responses import split_responses
from casanova.design.source import column_of


@pytest.mark.parametrize(
    ("levels", "is_ordered"),
    [
        (["T1", "T2", "T10"], True),
        (["0.25 mg", "0.5 mg", "10 mg"], True),
        (["-10 C", "-5 C", "20 C"], True),
        (["9", "10", "1e3"], True),
        ([2, 10, 33], True),
        (["<25", "25-35", ">35"], True),
        (["2024-09-30", "2024-10-01", "2024-10-01 12:00"], True),
        (["alpha", "Beta", "gamma"], False),
        (["Control", "T2", "T10"], False),
        (["N1P2", "N2P1", "N10P1"], False),
        (pd.Categorical.from_codes([0, 1, 2], ["low", "mid", "high"], ordered=True), True),
        (pd.Categorical(["T1", "T2", "T10"]), True),
    ],
)
def test_levels_have_their_own_order(levels, is_ordered):
    data = {"g": pd.Series(levels).iloc[[2, 0, 1] * 2].array, "y": np.sin(np.arange(6))}
    (factor,) = from_rows("y ~ C(g)", data).factors
    assert [factor.levels[i] for i in factor.display_order] == list(levels)
    assert factor.is_ordered == is_ordered


def test_cells_are_shown_in_order_but_coded_as_sorted():
    data = {"a": ["T2", "T2", "T10", "T10"] * 2, "b": ["w9", "w10"] * 4, "y": np.arange(8.0)}
    cells = Cells.of(from_rows("y ~ a * b", data), (0, 1))
    assert cells.labels()[0] == "T10:w10"
    shown = [cells.labels()[i] for i in cells.display_order]
    assert shown == ["T2:w9", "T2:w10", "T10:w9", "T10:w10"]


def test_a_column_outside_the_formula_is_kept_until_pickling():
    data = pd.DataFrame({"g": list("aabbb"), "row": [5, 4, 3, 2, 1], "y": [1, 2, None, 4, 6]})
    design = from_rows("y ~ g", data)
    data["row"] = 0
    assert column_of(design, "row").tolist() == [5, 4, 2, 1]
    restored = pickle.loads(pickle.dumps(design))
    assert column_of(restored, "g").tolist() == list("aabb")
    with pytest.raises(CasanovaError, match="does not keep its table"):
        column_of(restored, "row")


def test_responses_are_split_outside_quotes_and_brackets():
    responses = ["yield", "`N+P ~ K`", "Q('a + (b')", "np.log(weeds + 1)", "dry mass"]
    found = split_responses(" +".join(responses) + "~ a + (1 | b)", [])
    assert found == {response: f"{response} ~ a + (1 | b)" for response in responses}
    for formula, message in [("a + ~ b", "is missing"), ("a + a ~ b", "twice"), ("a", "Cannot")]:
        with pytest.raises(CasanovaError, match=message):
            split_responses(formula, [])

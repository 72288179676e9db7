"""Wide sheets, percent signs, and the record of which file was read."""

import pandas as pd
import pytest

import casanova
from casanova.files import stack


def test_percent_signs_are_left_off_measurements_but_not_treatments(tmp_path):
    path = tmp_path / "trial.csv"
    path.write_text("salt;germ\n5%;54%\n5%;56,5 %\n10%;7%\n10%;NA\n10%;9%\n")
    frame = casanova.read_table(path)
    assert frame.germ.dropna().tolist() == [54, 56.5, 7, 9]
    assert frame.salt.tolist() == ["5%", "5%", "10%", "10%", "10%"]
    model = casanova.anova("germ ~ salt", frame)
    assert "so 54% is 54" in " ".join(str(model.fit().summary()).split())
    assert model._design.source_file == str(path.resolve())


def test_stacking_keeps_the_order_of_the_columns_and_their_gaps():
    wide = pd.DataFrame({"id": [1, 2], "pre": pd.array([3, None], "Int64"), "post": [4.5, 6.5]})
    wide.attrs["note"] = "kept"
    long = stack(wide, "time", "score", ["pre", "post"])
    assert long.dropna().to_numpy().tolist() == [[1, "pre", 3], [1, "post", 4.5], [2, "post", 6.5]]
    assert (list(long.time.cat.categories), long.attrs) == (["pre", "post"], {"note": "kept"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("id", "y", ["a", "b"]), "two columns called 'id'"),
        (("t", "y", ["a", "c"]), "no column 'c'"),
        (("t", "y", ["a", "a"]), "stacked twice"),
        (("t", "y", ["a"]), "two or more columns"),
    ],
)
def test_stacking_refusals(arguments, message):
    with pytest.raises(casanova.CasanovaError, match=message):
        stack(pd.DataFrame({"id": [1], "a": [2], "b": [3]}), *arguments)

"""Numbers come out as numbers, and labels as they are spelt."""

import pytest

from casanova import CasanovaError, CasanovaWarning
from casanova.files import read_table


@pytest.fixture
def column(tmp_path):
    def column(cells, mark=";", other="7", **options):
        rows = [("g", "y", "x"), *(("a", f'"{cell}"', f'"{other}"') for cell in cells)]
        path = tmp_path / "table.csv"
        path.write_text("\n".join(mark.join(row) for row in rows), encoding="utf-8")
        return read_table(path, **options).y

    return column


def values(series):
    return [None if gone else value for value, gone in zip(series, series.isna(), strict=True)]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "2.345", "7"], [1234.5, 2345, 7]),
        (["1,234.5", "2,345", "7"], [1234.5, 2345, 7]),
        (["1\u202f234,5", "12\xa0345"], [1234.5, 12345]),
        (["1'234.5", "1’000"], [1234.5, 1000]),
        (["1.234.567", "1.000"], [1234567, 1000]),
        (["1,23,456", "5"], [123456, 5]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["−1,5", "+2", ",5", "1,5E+02"], [-1.5, 2, 0.5, 150]),
        (["１２", "inf"], [12, float("inf")]),
        (["2.5", "2.50", "3.25", "3"], [2.5, 2.5, 3.25, 3]),
        (["1.1", "1.10", "2.7", "3.45"], [1.1, 1.1, 2.7, 3.45]),
        (["05.3", "12.1"], [5.3, 12.1]),
        (["0.1234567890123456789", "1"], [0.1234567890123456789, 1]),
    ],
)
def test_measurements(column, cells, expected):
    assert column(cells).tolist() == expected


@pytest.mark.parametrize("mark", ["", "NA", ".", "*", "-", "n/a", "NaN", "#N/A"])
def test_missing_numbers(column, mark):
    whole = column([mark, "1", "2"])
    assert whole.dtype == "Int64" and values(whole) == [None, 1, 2]
    assert values(column(["1,5", "2", mark])) == [1.5, 2, None]


def test_extra_missing_marks(column):
    assert values(column(["1,5", "-999,0", "lost"], missing=[-999, "lost"])) == [1.5, None, None]
    assert values(column(["u", "NA", "v"], missing="NA")) == ["u", None, "v"]


@pytest.mark.parametrize("labels", [None, ["y", "not in the file"]])
@pytest.mark.parametrize(
    "cells",
    [
        ["007", "1e3", "1.50"],
        ["007", "1.10", "None"],
        ["1.1", "1.2", "1.10"],
        ["1.1", "1.10"] * 2,
        ["K", "Na"] * 2,
        ["+", "-"] * 2,
        ["None", "10", "20"] * 2,
        ["TRUE", "FALSE"],
        ["12345678901234567890123", "12345678901234567890124"],
        ["=1+1", "1_000"],
    ],
)
def test_labels_survive(column, cells, labels):
    assert column(cells, labels=labels).tolist() == cells


def test_known_factors_are_numbers_only_if_no_spelling_changes(column):
    assert column(["1931", "1932"], labels="y").dtype == "int64"
    assert column(["0,5", "1", "2"], labels="y").tolist() == [0.5, 1, 2]
    assert values(column(["1", "1", "2", "2", "NA"], labels="y")) == [1, 1, 2, 2, None]
    for cells in (["1.10", "1.2"], ["1e3", "5"], ["1", "1.0"], ["+1", "2"], ["1,000", "500"]):
        assert column(cells, labels="y").tolist() == cells


def test_a_mark_that_may_be_meant_otherwise_is_named(column):
    with pytest.warns(CasanovaWarning, match='missing="NA"'):
        assert column(["u", "u", "v", "v", "NA"])[4] == "NA"
    with pytest.warns(CasanovaWarning, match="as frequent as a level"):
        column(["-", "10", "20"] * 2, labels="y")


@pytest.mark.parametrize("labels", [None, "y"])
@pytest.mark.parametrize(
    "cells", [["EU", "NA"] * 2, ["u", "v", *["NA"] * 5], ["007", "1.10", "NA"]]
)
def test_na_among_words_is_a_level_however_frequent(column, cells, labels):
    with pytest.warns(CasanovaWarning, match="'NA' is kept as a level"):
        assert column(cells, labels=labels).tolist() == cells


def test_a_column_of_nothing_but_na_is_missing(column):
    assert column(["NA"] * 3).isna().all()


def test_a_stray_cell_is_the_only_one_that_is_not_a_number(column):
    assert values(column(["n/a?", "1.234,5", "-", "2,5"])) == ["n/a?", "1234.5", None, "2.5"]


@pytest.mark.parametrize(
    ("cell", "mark", "point", "comma"),
    [("1.234", ";", 1.234, 1234), ("1,234", ";", 1234, 1.234), ("1,234", "\t", 1234, 1.234)],
)
def test_decimal_settles_three_digits(column, cell, mark, point, comma):
    with pytest.raises(CasanovaError, match=f"'{cell}' on line 3.*decimal=\",\""):
        column(["987", cell], mark)
    assert column(["987", cell], mark, decimal=".")[1] == point
    assert column(["987", cell], mark, decimal=",")[1] == comma
    assert column(["987", cell], mark, other="2,5")[1] == comma


def test_three_digits_where_the_delimiter_suggests_a_point(column):
    assert column(["1.234", "2.345"], ",")[0] == 1.234
    assert column(["1,234", "987"], ",", other="2.5")[0] == 1234
    with pytest.warns(CasanovaWarning, match="read as 1234"):
        assert column(["1,234", "987"], ",")[0] == 1234
    with pytest.warns(CasanovaWarning, match=r"read as 1\.234"):
        assert column(["1.234", "2.345"], "\t")[0] == 1.234


def test_conflicting_marks(column):
    with pytest.warns(CasanovaWarning, match="mixes"):
        assert column(["1,5", "2.5"]).tolist() == [1.5, 2.5]
    with pytest.warns(CasanovaWarning, match="kept as text"):
        assert column(["1,2", "3"], decimal=".").tolist() == ["1,2", "3"]
    with pytest.raises(CasanovaError, match="mixes"):
        column(["1,5", "2.5", "1.234"])
    with pytest.raises(CasanovaError, match="against decimal"):
        column(["2.5", "1.234"], decimal=",")

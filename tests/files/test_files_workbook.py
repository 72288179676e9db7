"""Workbooks read as the same table in a clean CSV file."""

import datetime
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from casanova import CasanovaError, CasanovaWarning
from casanova.files import read_table

ROOT = Path(__file__).parents[2]
SAMPLES = [ROOT / "casanova/datasets/barley.csv", ROOT / "tests/data/warpbreaks.csv"]
ROWS = [["g", "y"], ["a", 1.234], ["a", 2.345], ["b", 3.456]]


@pytest.fixture
def save(tmp_path):
    def save(rows, edit=lambda sheet: None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        edit(book.active)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return save


FORMS = {
    "clean": lambda rows: rows,
    "title": lambda rows: [["Field trial"], [], *rows],
    "offset": lambda rows: [[], [], *([None, row[0], None, *row[1:]] for row in rows)],
    "empty rows": lambda rows: [*rows[:9], [], [" "], *rows[9:]],
    "text": lambda rows: [[f" {cell} " for cell in row] for row in rows],
    "commas": lambda rows: [[str(cell).replace(".", ",") for cell in row] for row in rows],
}


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
@pytest.mark.parametrize("form", FORMS)
def test_form_reads_as_the_clean_file(save, sample, form):
    clean = pd.read_csv(sample)
    rows = [list(clean), *map(list, clean.itertuples(index=False))]
    assert_frame_equal(read_table(save(FORMS[form](rows))), clean)


def test_stored_numbers_ignore_the_decimal_mark(save):
    path = save([*ROWS, ["b", "4,5"]])
    for decimal in (None, ","):
        assert read_table(path, decimal=decimal).y.tolist() == [1.234, 2.345, 3.456, 4.5]


def test_cells_read_as_shown(save):
    def pad(sheet):
        sheet["A2"].number_format = "000"

    day = datetime.date(2024, 5, 1)
    rows = [list("abcde"), [7, "1.10", True, day, 1], [12, "1.2", False, day, "#N/A"]]
    frame = read_table(save(rows, pad), labels=["b"])
    assert frame.iloc[0].tolist() == ["007", "1.10", "TRUE", "2024-05-01", 1]
    assert frame.e.isna().tolist() == [False, True]


def test_merged_cells_fill_their_rows(save):
    assert read_table(save(ROWS, lambda s: s.merge_cells("A2:A3"))).g.tolist() == list("aab")
    with pytest.warns(CasanovaWarning, match="B2:B3"):
        read_table(save(ROWS, lambda s: s.merge_cells("B2:B3")))


def test_totals_and_hidden_rows_are_named(save):
    with pytest.warns(CasanovaWarning, match="row 6 .'Total"):
        assert len(read_table(save([*ROWS, [], ["Total", 7.035]]))) == 3
    with pytest.warns(CasanovaWarning, match="Hidden rows.* 3"):
        assert len(read_table(save(ROWS, lambda s: s.row_dimensions.group(3, hidden=True)))) == 3


def test_sheets(save):
    def add(sheet):
        other = sheet.parent.create_sheet("1932")
        for row in ROWS:
            other.append(row)

    path = save([["Read me first"]], add)
    with pytest.warns(CasanovaWarning, match='sheet="1932"'):
        assert len(read_table(path)) == 3
    for sheet in ("1932", 1932, 2, "2"):
        assert len(read_table(path, sheet=sheet)) == 3
    with pytest.raises(CasanovaError, match="Did you mean '1932'"):
        read_table(path, sheet="1933")
    with pytest.raises(CasanovaError, match="empty"):
        read_table(save([]))


def test_a_formula_gives_its_stored_result(save, tmp_path):
    path = save([*ROWS, ["b", "=1+1"]])
    with pytest.raises(CasanovaError, match="B5"):
        read_table(path)
    # openpyxl stores no results, so write one that the formula would not give.
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "stored.xlsx", "w") as new:
        for name in old.namelist():
            part = old.read(name)
            for empty in (b"<v />", b"<v/>", b"<v></v>"):
                part = part.replace(empty, b"<v>5</v>")
            new.writestr(name, part)
    assert read_table(tmp_path / "stored.xlsx").y[3] == 5

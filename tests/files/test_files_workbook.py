"""Workbooks read as the same table in a clean CSV file."""

import datetime
import types
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from pandas.testing import assert_frame_equal

from casanova import CasanovaError, CasanovaWarning
from casanova.files import read_table, workbook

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
    with pytest.raises(CasanovaError, match="B5"):
        read_table(save([*ROWS, ["b", "=1+1"]]))
    path = write(tmp_path, [*ROWS, ["b", "=(4+5)/2"]])
    with pytest.raises(CasanovaError, match="B5 holds a formula with no stored result"):
        read_table(path)
    assert read_table(rewrite(path, {b"</f><v>0<": b"</f><v>5<"})).y[3] == 5
    # Once a spreadsheet program has calculated it, a zero is a result.
    assert read_table(rewrite(path, {b' fullCalcOnLoad="1"': b""})).y[3] == 0


def write(folder, rows, before=lambda book: None):
    """Save with XlsxWriter, which stores text and formulas as openpyxl does not."""
    with xlsxwriter.Workbook(folder / "written.xlsx") as book:
        before(book)
        sheet = book.add_worksheet("Data")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        sheet.activate()
    return folder / "written.xlsx"


def rewrite(path, changes):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(path.with_stem("changed"), "w") as new:
        for name in old.namelist():
            part = old.read(name)
            for before, after in changes.items():
                part = part.replace(before, after)
            new.writestr(name, part)
    return path.with_stem("changed")


def test_numbers_have_the_fifteen_digits_that_excel_shows(tmp_path):
    path = write(tmp_path, [["dose", "y"], [0.3, 1], [0.7, 2], [3, 3], [0.9, 4]])
    path = rewrite(path, {b">0.7<": b">0.30000000000000004<", b">0.9<": b">2.9999999999999996<"})
    for labels in (None, "dose"):
        assert read_table(path, labels=labels).dose.tolist() == [0.3, 0.3, 3, 3]


def test_escaped_characters(tmp_path, save):
    path = write(tmp_path, [["g", "y"], ["a", 1], ["a\r", 2], ["plot_x0041_", 3]])
    assert read_table(path).g.tolist() == ["a", "a", "plot_x0041_"]
    assert read_table(save([["g", "y"], ["a", 1], ["a_x000D_", 2]])).g.tolist() == ["a", "a"]


def test_strict_open_xml(tmp_path):
    usual, strict = b"schemas.openxmlformats.org/%b/2006/", b"purl.oclc.org/ooxml/%b/"
    changes = {usual % part: strict % part for part in (b"spreadsheetml", b"officeDocument")}
    changes[b"<workbook "] = b'<workbook conformance="strict" '
    path = write(tmp_path, ROWS)
    assert_frame_equal(read_table(rewrite(path, changes)), read_table(path))


def test_a_sheets_number_counts_the_visible_tabs(tmp_path):
    def hidden(book):
        sheet = book.add_worksheet("Old")
        sheet.write_row(0, 0, ["u", "v"])
        sheet.write_row(1, 0, ["a", 9])
        sheet.hide()

    path = write(tmp_path, ROWS, hidden)
    with pytest.warns(CasanovaWarning, match="so it is 'Data'. Hidden before it: 'Old'"):
        assert len(read_table(path, sheet=1)) == 3
    assert (len(read_table(path)), len(read_table(path, sheet="Old"))) == (3, 1)

    def chart(book):
        bars = book.add_chart({"type": "bar"})
        bars.add_series({"values": "=Data!$B$2:$B$4"})
        book.add_chartsheet("Bars").set_chart(bars)

    path = write(tmp_path, ROWS, chart)
    assert len(read_table(path)) == len(read_table(path, sheet=2)) == 3
    with pytest.raises(CasanovaError, match="'Bars' is a chart"):
        read_table(path, sheet=1)


def test_a_sheet_without_openpyxls_private_store(save):
    page = openpyxl.load_workbook(save(ROWS)).active
    public = types.SimpleNamespace(iter_rows=page.iter_rows)
    assert len(workbook._cells(page)) == 8
    assert workbook._cells(public) == workbook._cells(page)

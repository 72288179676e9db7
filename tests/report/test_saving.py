"""Saved summaries, read back by a parser of each format."""

import csv
import os
import re

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import casanova
from casanova import CasanovaError
from tests.helpers import BARLEY, load

LEVELS = ["=A1", "007", "#N/A", "a\x00\x1b\nb", "<w:t>&", "\ufffe", "-2+3"]
SHOWN = ["=A1", "007", "#N/A", r"a\x00\x1b\nb", "<w:t>&", r"\ufffe", "-2+3"]


@pytest.fixture(scope="module")
def awkward():
    data = {"g": np.repeat(np.array(LEVELS, object), 3), "y": np.arange(21.0) ** 1.5 - 20}
    return casanova.anova("y ~ g", data).fit()


@pytest.mark.parametrize(
    ("suffix", "form"), [("txt", "text"), ("md", "markdown"), ("tex", "latex"), ("CSV", "csv")]
)
def test_a_text_file_holds_the_printed_form(awkward, tmp_path, suffix, form):
    summary = awkward.summary()
    summary.save(path := tmp_path / f"a.{suffix}")
    assert path.read_text(encoding="utf-8-sig") == getattr(summary, f"as_{form}")()
    assert os.listdir(tmp_path) == [path.name]


def test_no_csv_cell_is_a_formula_even_if_the_byte_order_mark_is_misread(awkward, tmp_path):
    awkward.table("g", labels={"y": "a,=1+1"}).save(path := tmp_path / "a.csv")
    rows = csv.reader(path.read_text(encoding="latin-1").split("\n"))
    firsts = [cell[:2] for row in rows for cell in row]
    assert firsts.count("'=") == 2 and not any(first.startswith("=") for first in firsts)


def test_a_word_table_has_rules_and_raised_letters(awkward, tmp_path):
    awkward.table("g", decimals=1).save(path := tmp_path / "a.docx")
    table = docx.Document(path).tables[0]
    cells = {row.cells[0].text: row.cells[1] for row in table.rows[1:]}
    means, letters = awkward.means("g"), awkward.letters("g")
    for level, shown in zip(LEVELS, SHOWN, strict=True):
        number, _, raised = cells[shown].paragraphs[0].runs
        assert number.text.replace("−", "-") == "{:.1f} ± {:.1f}".format(*means.loc[level].iloc[:2])
        assert raised.font.superscript and raised.text == letters[level]
    ruled = [bool(row._tr.xpath(".//w:tcBorders/w:bottom")) for row in table.rows]
    assert ruled == [True, *[False] * 6, True]


@pytest.mark.parametrize(("kind", "column"), [("table", 1), ("summary", 2)])
def test_a_workbook_holds_numbers_and_no_formula(awkward, tmp_path, kind, column):
    (awkward.table("g") if kind == "table" else awkward.summary()).save(path := tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(path).active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    rows, means = {row[0]: row for row in sheet.values}, awkward.means("g")
    for level, shown in zip(LEVELS, SHOWN, strict=True):
        expected = tuple(means.loc[level, ["mean", "se"]])
        assert rows[shown][column : column + 2] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("suffix", ["docx", "xlsx", "html"])
def test_a_penalized_summary_can_be_saved(barley_fit, tmp_path, suffix):
    barley_fit.summary().save(path := tmp_path / f"a.{suffix}")
    text = {
        "docx": lambda: docx.Document(path).element.xml,
        "xlsx": lambda: str(list(openpyxl.load_workbook(path).active.values)),
        "html": lambda: path.read_text(encoding="utf-8"),
    }[suffix]()
    assert "Trebi" in text and "Rows used" in text


def test_a_failed_save_leaves_the_old_file_whole(awkward, tmp_path, monkeypatch):
    def disk_is_full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "a.txt").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_is_full)
    with pytest.raises(CasanovaError, match="No space left"):
        awkward.summary().save(path)
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["a.txt"]


def test_saving_through_a_link_replaces_its_file_and_keeps_the_mode(awkward, tmp_path):
    (path := tmp_path / "a.txt").write_text("old")
    path.chmod(0o600)
    (link := tmp_path / "link.txt").symlink_to(path)
    awkward.summary().save(link)
    assert link.is_symlink() and path.read_bytes().startswith(b"ANOVA")
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("make_link", [None, os.symlink, os.link])
@pytest.mark.parametrize("build", [casanova.anova, casanova.penalized_anova])
def test_the_file_of_the_data_is_never_overwritten(tmp_path, build, make_link):
    load("barley").to_csv(path := tmp_path / "barley.csv", index=False)
    before, target = path.read_bytes(), tmp_path / "other.txt" if make_link else path
    if make_link:
        make_link(path, target)
    results = build(BARLEY, casanova.read_table(path).query("variety != 'Trebi'")).fit()
    for item in (results.summary(), results.table("variety")):
        with pytest.raises(CasanovaError, match="the data came from"):
            item.save(target)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.pdf", r"\.docx, \.xlsx"),
        ("no/a.txt", "folder does not exist"),
        ("d.txt", "ordinary file"),
    ],
)
def test_a_place_that_cannot_be_written_is_named(awkward, tmp_path, name, message):
    (tmp_path / "d.txt").mkdir()
    with pytest.raises(CasanovaError, match=message):
        awkward.summary().save(tmp_path / name)


def test_numbers_and_letters_stay_apart_when_styles_are_lost():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(60), 3)
    data = pd.DataFrame({"g": g, "y": g / 8 + rng.normal(0, 0.3, len(g))})
    html = casanova.anova("y ~ C(g)", data).fit().table("g", decimals=2).as_html()
    text = re.sub(r"<[^>]*>", "", html)
    assert len(re.findall(r"&#177; \d\.\d\d&#160;\d", text)) == 60

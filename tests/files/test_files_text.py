"""Saved forms of a text file read as its clean twin, or stop with the cause."""

import csv
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import casanova
from casanova import CasanovaError, CasanovaWarning
from casanova.cli import main
from casanova.files import read_table

ROOT = Path(__file__).parents[2]
SAMPLES = [ROOT / "casanova/datasets/barley.csv", ROOT / "tests/data/warpbreaks.csv"]
BASE = "g,y\na,1\na,2\na,3\nb,4\nb,5\nb,6\nc,8\nc,9\nc,10\n"
Y = [1, 2, 3, 4, 5, 6, 8, 9, 10]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def european(text):
    return text.replace(",", ";").replace(".", ",")


def each_line(text, pattern):
    return "".join(pattern.format(line) + "\n" for line in text.splitlines())


FORMS = {
    "clean": lambda t: t,
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "utf-32": lambda t: t.encode("utf-32"),
    "windows": lambda t: t.replace("\n", "\r\n") + "\x1a",
    "old mac": lambda t: t.replace("\n", "\r"),
    "european": european,
    "european tabs": lambda t: european(t).replace(";", "\t"),
    "quoted decimal commas": lambda t: each_line(t.replace(",", '","'), '"{}"').replace(".", ","),
    "bars": lambda t: t.replace(",", "|"),
    "blanks": lambda t: each_line(t.replace(",", '"  "'), ' "{}"'),
    "sep line": lambda t: "sep=;\n" + european(t),
    "title": lambda t: "Field trial\n\n" + t,
    "padded title": lambda t: "Field trial;;;\n;;;\n" + european(t),
    "title with commas": lambda t: "Trial, Minnesota, 1931\n" + european(t),
    "empty rows": lambda t: "\n\n" + t.replace("\n", "\n  \n,,\n", 3) + ",,,\n\n",
    "empty columns": lambda t: each_line(t.replace(",", ",,"), ",{},"),
    "delimiter after the data": lambda t: each_line(t, "{},").replace(",\n", "\n", 1),
    "spaces": lambda t: each_line(t.replace(",", " ,\xa0"), " {}\t").replace("\t", " "),
    "spaces round quotes": lambda t: each_line(t.replace(",", '" , "'), '"{}" '),
}


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
@pytest.mark.parametrize("form", FORMS)
def test_form_reads_as_the_clean_file(read, sample, form):
    assert_frame_equal(read(FORMS[form](sample.read_text())), pd.read_csv(sample))


@pytest.mark.parametrize(
    "label",
    ["Blé d’été", "Süßgräser", "Cañada", "Ærø", "São João", "Évora", "Œillet", "20 °C", "5 µM"],
)
def test_western_labels_need_no_option(read, label):
    assert read(BASE.replace("a,", f"{label},").encode("cp1252")).g[0] == label


@pytest.mark.parametrize(
    ("label", "encoding"),
    [
        ("Blé tendre", "mac_roman"),
        ("Müller", "mac_roman"),
        ("Blé tendre", "cp850"),
        ("Müller", "cp850"),
        ("Озимая пшеница", "cp1251"),
        ("대조", "cp949"),
        ("무처리", "cp949"),
        ("对照组", "gb18030"),
        ("Île aux Moines", "cp1252"),
    ],
)
def test_other_code_pages_are_a_stated_guess(read, label, encoding):
    data = BASE.replace("a,", f"{label},").encode(encoding)
    with pytest.warns(CasanovaWarning, match=f'encoding="{encoding}"'):
        assert read(data).g[0] == label
    assert read(data, encoding=encoding).g[0] == label


def test_one_label_in_two_encodings_stays_one(read):
    data = "g,y\nBlé,1\nBle\u0301,2\n".encode() + "Blé,3\n".encode("cp1252")
    with pytest.warns(CasanovaWarning, match="line 4"):
        assert read(data).g.tolist() == ["Blé"] * 3


@pytest.mark.parametrize(
    "text",
    [
        "Trial\nBy the station\n" + BASE,
        "Trial, Minnesota, spring, wet\n\n" + BASE,
        "Year,1931\nPlots,9\n\n" + BASE,
        "# Source: station, 1931\n" + BASE,
        "Factor,Factor\n" + BASE,
        BASE.replace("y\n", "y\n,kg/ha\n"),
        BASE.replace("y\n", "y\n(name),(t)\n"),
        BASE.replace("b,4", "g,y\nb,4"),
        BASE + "Total,48\n",
        BASE + "Mean,5.33\nSD,3.16\n",
        BASE + "\nAverage,5\n",
        BASE + "Weighed on Monday\n",
        BASE + "Source: Immer et al., 1934\n",
        BASE + "Total,48\n\n* dry weight\n",
        "```csv\n" + BASE + "```\n",
    ],
)
def test_lines_that_are_not_data_are_skipped_aloud(read, text):
    with pytest.warns(CasanovaWarning, match="Skipped"):
        frame = read(text)
    assert frame.to_dict("list") == {"g": list("aaabbbccc"), "y": Y}


def test_subtotals_are_skipped(read):
    text = "g,b,y\na,u,1\na,v,2\na Total,,3\nb,u,4\nb,v,5\nb Total,,9\nGrand Total,,12\n"
    with pytest.warns(CasanovaWarning, match="totals"):
        assert read(text).y.tolist() == [1, 2, 4, 5]


@pytest.mark.parametrize(
    "tail",
    [
        *["Total,7\n", "Yhteensä,48\n", "\ng,mean\na,2\n", "\nall,3\n", ",48\n", ",5.33\n"],
        *["\nMax,7\n", "Check: local,7\n", "*Check,7\n", "Source B,7\n", "d,\n"],
    ],
)
def test_doubtful_rows_are_kept_aloud(read, tail):
    with pytest.warns(CasanovaWarning, match="Read as data"):
        assert len(read(BASE + tail)) > 9


@pytest.mark.parametrize(
    "text",
    [
        "g,y\nLow,1\nLow,2\nAverage,3\nAverage,4\n",
        "g,y\nN0,4\nN1,6\nN2,3\nN3,7\nN4,5\n",
        "treatment,y\ncontrol,1\ncontrol,2\ntreatment,3\ntreatment,4\n",
        "id,age,1,2\ns1,20,3,4\ns2,30,5,6\n",
        "tags,y\na;b,1\na;c,2\n",
        'g,y\n"Smith, J",1\n"Jones, K",2\n',
        "a,b\nu,x\nv,x\nu,z\n",
        "g,y\na,1\nb,2\nc,3\nd,6\n",
        "y\n1\n2\n",
    ],
)
def test_clean_files_that_resemble_untidy_ones(read, text, tmp_path):
    assert_frame_equal(read(text), pd.read_csv(tmp_path / "table.csv"))


def test_header_settles_two_rows_of_names(read):
    text = "g,x,y\nWhich group?,How old?,How happy?\na,20,1\nb,30,2\na,40,3\n"
    with pytest.raises(CasanovaError, match="header=1 or header=2"):
        read(text)
    with pytest.warns(CasanovaWarning, match="line 2"):
        assert read(text, header=1).y.tolist() == [1, 2, 3]
    assert read(text, header=2)["How old?"].tolist() == [20, 30, 40]


def test_header_counts_every_line(read):
    assert read('sep=,\n"Two-line\ntitle"\n\nmore\n' + BASE, header=6).y.tolist() == Y


def test_numbers_as_names(read):
    text = "variety,1931,1932\nTrebi,5,6\nVelvet,7,8\n"
    with pytest.warns(CasanovaWarning, match="header=1"):
        read(text)
    assert read(text, header=1)["1932"].tolist() == [6, 8]


def test_every_column_gets_its_own_name(read):
    assert list(read('"","g","y"\n"1","a",5\n"2","b",6\n')) == ["column_1", "g", "y"]
    with pytest.warns(CasanovaWarning, match="repeats 'y'"):
        assert list(read("g,y,y,y_2\na,1,2,3\nb,4,5,6\n")) == ["g", "y", "y_3", "y_2"]


@pytest.mark.parametrize(
    "text", ["g,x,y\na,1,2\na,3\nb,4,5\n", "g,y,note\na,1,\na,2,5,\nb,3,\n", 'g,y\na,1\n",2\n",3\n']
)
def test_rows_that_may_be_shifted_are_named(read, text):
    with pytest.warns(CasanovaWarning, match="lines? 3"):
        read(text)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "empty"),
        (" \n\n", {}, "empty"),
        (",,\n,,\n", {}, "empty"),
        ("g,y\n", {}, "no data"),
        (BASE[4:], {}, "No column names"),
        (bytes(range(256)) * 4, {}, "binary"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", {}, r"\.xls"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        ("<html><table>", {}, "HTML"),
        (BASE.replace("a,2", '"a,2'), {}, "line 3 is never closed"),
        (BASE.replace("a,2", "a,2,5"), {}, "more on line 3"),
        ("g,y\na,1,5\na,2,5\nb,3,5\nb,4,5\n", {}, "quotation marks"),
        (BASE, {"seperator": ";"}, "no option 'seperator'"),
        (BASE, {"decimal": ";"}, "decimal=';'"),
        (BASE, {"delimiter": ";;"}, "delimiter=';;'"),
        (BASE, {"header": 0}, "header=0"),
        (BASE, {"header": 50}, "header=50"),
        (BASE, {"encoding": "klingon"}, "encoding='klingon'"),
        (BASE, {"sheet": 1}, "text file"),
        (BASE, {"missing": [None]}, "missing="),
        (b"g,y\n\xe9,1\n", {"encoding": "utf-8"}, "Line 2"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(CasanovaError, match=message):
        read(content, **options)


def test_paths_that_are_not_files(tmp_path):
    for path, message in [(tmp_path, "directory"), (tmp_path / "x.csv", "no file"), (3, "path")]:
        with pytest.raises(CasanovaError, match=message):
            read_table(path)


def test_labels_typed_once_for_each_block_are_named(read):
    with pytest.warns(CasanovaWarning, match="Most cells of 'site'"):
        read("site,g,y\nX,a,1\n,b,2\n,c,3\nY,a,4\n,b,5\n,c,6\n")


def test_unlabelled_means_below_a_gap_are_named(read):
    with pytest.warns(CasanovaWarning, match="line 7"):
        read("u,v\n1,2\n2,3\n3,5\n4,4\n\n2.5,3.5\n")


@pytest.mark.parametrize("mark", [" ", "\t", ","])
@pytest.mark.parametrize("columns", [["breaks", "wool", "tension"], ["wool", "breaks"]])
def test_r_row_names_without_a_heading(read, mark, columns):
    clean = pd.read_csv(SAMPLES[1])[columns]
    text = clean.rename(str).to_csv(sep=mark, index_label=False, quoting=csv.QUOTE_NONNUMERIC)
    assert_frame_equal(read(text)[columns], clean)


def test_labels_with_fixed_decimals_keep_their_numeric_order(read):
    doses = read("dose;y\n10,00;1\n2,50;2\n0,00;3\n", labels="dose")["dose"]
    assert doses.cat.categories.tolist() == ["0,00", "2,50", "10,00"]


@pytest.mark.parametrize(
    ("labels", "encoding"),
    [
        ("대조 처리 비료 밀 콩 벼 품종A", "cp949"),
        ("对照 处理 小麦 氮 高 水稻 品种A", "gbk"),
        ("對照 處理 小麥 高 低", "cp950"),
        ("対照 小麦 高 イネ 区A", "cp932"),
        ("Přerov Ječmen Žito Plzeň Oves_ř Gdańsk Dębica żyto Łódź Iaşi Győr Brăila", "cp1250"),
        ("Buğday Arpacı İzmir Eskişehir", "cp1254"),
        ("А Б в рожь N-фон", "cp1251"),
        ("α σίτος", "cp1253"),
        ("Rīga Šiauliai Kėdainiai", "cp1257"),
    ],
)
def test_no_label_is_garbled_in_silence(read, labels, encoding):
    for label in labels.split():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = read(BASE.replace("a,", f"{label},").encode(encoding)).g[0]
        assert found == label or (caught and "encoding=" in str(caught[0].message)), label


def test_rows_without_a_label_are_observations(read):
    rows = "A,1,3,1 A,1,4,3 A,1,2,2 B,2,9,1 B,2,8,3 B,2,10,2 ,3,20,1 ,3,21,3 ,3,25,2"
    with pytest.warns(CasanovaWarning, match="Read as data.* line 10"):
        data = read("\n".join(["entry,trt,y,mould", *rows.split()]))
    results = casanova.anova("y ~ C(trt)", data).fit()
    assert (results.nobs, round(results.fvalue, 2)) == (9, 94.33)


@pytest.mark.parametrize(
    "rows",
    [
        "a,u,1 a,v,2 Total weeding,,3 Total weeding,,4 b,u,5 b,v,6",
        "a,u,1 a,v,2 Total,u,3 Total,,4 b,u,5 b,v,6",
        "a,u,1 a,,2 Soma,,3 b,u,4 b,u,5 b,v,6",
        "a,u,1 a,v,2 b,u,3 b,v,4 c,u,5 Max,,6",
    ],
)
def test_a_level_that_sounds_like_a_total_is_kept(read, rows):
    with pytest.warns(CasanovaWarning, match="Read as data"):
        data = read("g,note,y\n" + re.sub(r"(\d) ", r"\1\n", rows))
    assert data.y.tolist() == [1, 2, 3, 4, 5, 6]


def test_a_quoted_delimiter_hides_no_short_line(read):
    with pytest.warns(CasanovaWarning, match="3 fields, unlike line 3"):
        read('g,x,y\n"a,b",1,2\nc,3\nd,4,5\n')
    with pytest.warns(CasanovaWarning, match="3 fields, unlike line 3"):
        read("g x y\na  1 2\nc 3\nd 4 5\n", delimiter="space")


@pytest.mark.parametrize("mark", [" ", ",", "\t"])
@pytest.mark.parametrize("label", ['5" pot', 'pot 5"', '"Best", he said', "C:\\plots\\", 'a\\"b'])
@pytest.mark.parametrize("escape", ['\\"', '""'])
def test_quotation_marks_escaped_in_either_way(read, mark, label, escape):
    spelt = label.replace('"', escape)
    rows = [f'"{i}"{mark}"{g}"{mark}{i}' for i, g in enumerate([spelt, spelt, "b", "b"], 1)]
    assert read("\n".join([f'"g"{mark}"y"', *rows])).g.tolist() == [label, label, "b", "b"]


def test_a_very_long_cell(read):
    limit, essay = csv.field_size_limit(), "word, " * 24_000 + "end"
    data = read(f'g,y,note\na,1,"{essay}\nmore"\na,2,\n\nb,3,short\n')
    assert data.note[0] == f"{essay} more"
    assert csv.field_size_limit() == limit


def test_what_was_skipped_is_in_the_summary(tmp_path, capsys):
    blocks = [f"{g},u,{i}\n{g},v,{2 * i}\n{g} Total,,{3 * i}\n" for i, g in enumerate("abcdefg")]
    (path := tmp_path / "a.csv").write_text("g,h,y\n,,(kg)\n" + "".join(blocks))
    assert main([str(path), "y ~ g + h"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "as units or descriptions of the columns, not data: line 2" in printed
    assert "line 17 ('e Total, 12') and 1 more, at 20." in printed
    assert "line 23 ('g Total, 18')" in printed

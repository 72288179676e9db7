"""Summaries, read back by a parser of each format."""

import csv
import io
import re
import shutil
import subprocess
import unicodedata
from html.parser import HTMLParser

import numpy as np
import pytest

import casanova
from casanova.report import escape, numbers, wrapping
from tests.helpers import BARLEY, load, quiet
from tests.report.samples import AWKWARD, WORSE, long_labels, trial

FORMATS = ["text", "html", "latex", "markdown", "csv"]
OUR_TAGS = {"div", "style", "h3", "h4", "p", "ul", "li", "span"}
OUR_TAGS |= {"table", "thead", "tbody", "tr", "th", "td"}


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.rows, self.text, self.inside = set(), [], "", False
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self.inside = True

    def handle_endtag(self, tag):
        self.inside &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self.inside:
            self.rows[-1][-1] += data


def summary_of(labels, build=casanova.penalized_anova):
    data = trial(labels).rename(columns={"g": "<i>$g_1$"})
    return build('y ~ Q("<i>$g_1$") + block', data).fit().summary()


def rows_of(summary, kind):
    source = getattr(summary, f"as_{kind}")()
    if kind == "text":
        return [re.split(r"  +", line) for line in source.splitlines()]
    if kind == "csv":
        return [row for row in csv.reader(io.StringIO(source)) if row]
    if kind == "markdown":
        source = pytest.importorskip("markdown_it").MarkdownIt().enable("table").render(source)
    page = Page(source)
    assert page.tags <= OUR_TAGS
    return [[cell.strip() for cell in row] for row in page.rows]


@pytest.mark.parametrize("kind", ["text", "html", "markdown", "csv"])
@pytest.mark.parametrize("labels", [WORSE, ["007", "1e3", "1.50", "1.5"]], ids=["marks", "numbers"])
@pytest.mark.parametrize("build", [casanova.penalized_anova, casanova.anova], ids=["cas", "ols"])
def test_each_label_stays_in_one_cell_beside_its_mean(build, labels, kind):
    rows = {row[0]: row for row in rows_of(summary_of(labels, build), kind)}
    for label, mean in trial(labels).groupby("g")["y"].mean().items():
        printed = "'" + label if kind == "csv" and label[0] in "=-@" else label
        assert rows[printed][1] == "3"
        assert float(rows[printed][2]) == pytest.approx(mean, abs=6e-4)


def test_latex_escapes_labels():
    cells = [line.split(" & ")[0].strip() for line in summary_of(AWKWARD).as_latex().splitlines()]
    expected = ["007", "1e3", "1.50", r"\textless{}b\textgreater{}", r"a\_b \& c", r"x\textbar{}y"]
    assert {*expected, r"\$x\$", "=1+1"} <= set(cells)


def test_dollar_signs_are_not_mathematics():
    summary = summary_of(AWKWARD)
    assert not re.search(r"(?<!\\)\$", summary.as_markdown())
    assert not re.search(r"\$[^<]", summary.as_html())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(tmp_path, barley_fit, large_fit):
    summaries = (
        summary_of(WORSE),
        large_fit.summary(),
        barley_fit.summary(),
        barley_fit.ols.summary(),
    )
    body = "\n\\clearpage\n".join(summary.as_latex() for summary in summaries)
    preamble = r"\documentclass{article}\usepackage{longtable}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{preamble}\n{body}\n\\end{{document}}", encoding="utf-8")
    command = [
        "pdflatex",
        "-interaction=nonstopmode",
        "-halt-on-error",
        "-no-shell-escape",
        "a.tex",
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    log = run.stdout.decode(errors="replace")
    assert run.returncode == 0, log
    assert "Overfull" not in log


def test_no_csv_cell_is_a_formula():
    source = summary_of([*WORSE, "+a", " =a", "a;=1+1", "\t=b"]).as_csv()
    cells = [cell for row in csv.reader(io.StringIO(source)) for cell in row]
    risky = [p for cell in cells for p in cell.split(";") if p.strip().startswith(tuple("=+-@"))]
    assert risky
    assert all(float(part) < 0 for part in risky)


@pytest.mark.parametrize("kind", FORMATS)
def test_control_characters_are_shown_and_not_obeyed(kind):
    source = getattr(summary_of(["a\nb", "\x1b[2J", "c\rd"]), f"as_{kind}")()
    assert "x1b" in source
    assert not set(source) & set("\x1b\r")


def terminal_width(line):
    return sum(1 + (unicodedata.east_asian_width(char) == "W") for char in line)


@pytest.mark.parametrize("label", ["x" * 300, "many words " * 30, "小麦" * 60], ids=len)
def test_text_keeps_within_100_columns(label):
    data = trial([label + "1", label + "2", "short"]).rename(columns={"g": label, "y": label + "y"})
    formula = f'Q("{label}y") ~ Q("{label}") * block'
    for build in (casanova.penalized_anova, casanova.anova):
        text = (
            build(
                formula,
                data.loc[data.index.repeat(2)].assign(**{label + "y": np.arange(18.0) ** 2}),
            )
            .fit()
            .summary()
            .as_text()
        )
        assert max(map(terminal_width, text.splitlines())) <= 100


def test_200_long_labels_are_all_printed(large_fit):
    summary = large_fit.summary()
    assert max(map(len, summary.as_text().splitlines())) <= 100
    assert len(set(re.findall(r"line\s(\d{3})", summary.as_text()))) == 200
    assert set(long_labels(200)) <= {row[0] for row in rows_of(summary, "html")}
    assert summary.as_latex().count(r"\endhead") == 1


def test_wrapping_splits_no_number():
    letters = ",".join(f"{i}-{i + 1}" for i in range(100, 160, 3))
    lines = wrapping.wrap(letters, 17)
    assert max(map(len, lines)) <= 17
    assert [part for line in lines for part in re.findall(r"[\d-]+", line)] == letters.split(",")


def test_the_tables_are_those_of_the_results(barley_fit):
    facts, anova, *factors, _ = barley_fit.summary().tables
    assert facts.loc["BIC", "value"] == barley_fit.bic
    assert anova["df_after"].tolist() == [1, 4, 1, 4, barley_fit.df_resid]
    for table, name in zip(factors, barley_fit.groups, strict=True):
        letters = barley_fit.letters(name, methods=["posterior", "tukey", "bonferroni", "bh"])
        assert table.drop(columns="se").to_dict() == letters.to_dict()
        assert table["se"].to_dict() == barley_fit.ols.means(name)["se"].to_dict()


def test_notes_name_what_was_dropped():
    data = load("barley").astype({"yield": float})
    data.loc[3, "yield"] = np.nan
    with quiet():
        text = " ".join(str(casanova.penalized_anova(BARLEY, data).fit(t=1).summary()).split())
    assert "Rows dropped 1" in text
    assert "Dropped from the model: variety." in text
    assert "the letters compare marginal means" in text


def test_results_display_in_a_notebook():
    data = trial(AWKWARD).rename(columns={"g": "<b>"})
    results = casanova.penalized_anova('y ~ Q("<b>") + block', data).fit()
    shown = results, results.ols, results.summary(), results.stability(3), results.letters("<b>")
    for item in shown:
        page = Page(item._repr_html_())
        assert page.tags <= OUR_TAGS
        assert page.rows
        assert "<b>" in page.text


def test_html_needs_no_encoding_and_sets_no_colour(barley_fit):
    html = barley_fit.summary().as_html()
    assert html.isascii()
    assert "R²" in Page(html).text
    assert set(re.findall(r"(?:color|background)\s*:\s*(\w+)", html)) == {"inherit"}


@pytest.mark.parametrize("offset, spread", [(0, 1), (1e12, 1), (0, 1e-9), (1, 1e-9), (0, 1e16)])
def test_means_show_their_differences_at_any_scale(offset, spread):
    values = offset + spread * np.array([-1.234, 0.01, 0.02, 2.5])
    printed = np.array(numbers.locations(values, spread), float)
    assert np.abs(printed - values).max() <= 1e-3 * spread


def test_latex_keeps_hyphens_and_brackets_literal():
    assert escape.latex("[a]--b") == "{[}a{]}-{}-b"

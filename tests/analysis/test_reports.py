"""Reports, from Python and from the command, read back by a parser of each format."""

import re
import shlex

import docx
import openpyxl
import pytest

import casanova
from casanova.cli import main
from casanova.cli.flags import flag
from casanova.results.marks import ADJUSTMENTS
from tests.analysis.trials import FORMULA, trial


@pytest.fixture
def sheet(tmp_path):
    trial().to_excel(path := tmp_path / "trial.xlsx", index=False)
    return path


def printed(capsys):
    return " ".join(capsys.readouterr().out.split())


def test_the_command_writes_a_word_report(sheet, tmp_path, capsys):
    flags = ["--by", "year", "--adjust", "groups", "--label", "yield", "Yield (t/ha)", "--output"]
    formula = "yield + height ~ variety + C(block)"
    assert main([str(sheet), formula, *flags, str(tmp_path / "report.docx")]) == 0
    document = docx.Document(tmp_path / "report.docx")
    text = " ".join(paragraph.text for paragraph in document.paragraphs)
    assert "For each of Yield (t/ha) and height, we fitted a linear model by least squares." in text
    assert "Each year was analyzed separately." in text
    assert f"casanova {casanova.__version__}" in text and "type 2 F tests" in text
    assert document.inline_shapes and "Figure 1." in text
    expected = casanova.analyze(formula, trial(), by="year")["height", 2022]
    letters, mean = expected.letters("variety", "groups"), expected.means("variety")["mean"]
    for row in document.tables[1].rows[1:6]:
        level, _, cell = row.cells
        assert float(cell.text.split()[0]) == pytest.approx(mean[level.text], abs=0.5)
        assert [r.text for r in cell.paragraphs[0].runs if r.font.superscript] == [
            letters[level.text]
        ]
    assert "Table 2. Marginal means ± SE by variety, year 2022" in printed(capsys)


def test_a_workbook_report_holds_unrounded_and_back_transformed_means(tmp_path):
    fits = casanova.analyze("np.log(weeds) ~ variety + C(block)", trial())
    fits.save(path := tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["Methods", "Doubts", "Means", "Figures", "Tests"]
    row = next(row for row in book["Means"].values if row[0] == "V10")
    mean, se = fits["np.log(weeds)"].means("variety").loc["V10", ["mean", "se"]]
    geometric = trial().query("variety == 'V10'")["weeds"].prod() ** (1 / 6)
    assert (row[1], row[2], row[4]) == pytest.approx((mean, se, geometric), rel=1e-12)


def test_an_html_report_refers_to_no_other_file(tmp_path):
    data = trial(["<script>", "b", "c"])
    casanova.analyze("yield ~ variety", data).save(path := tmp_path / "report.html")
    page = path.read_text(encoding="utf-8")
    assert page.startswith("<!DOCTYPE html>") and "<script" not in page
    assert re.findall(r'(?:src|href)="([^;"]*)', page) == ["data:image/png"]


@pytest.mark.filterwarnings("ignore::casanova.CasanovaWarning")
@pytest.mark.parametrize(
    ("flags", "phrases"),
    [
        (
            "--family poisson --exposure height",
            ["Poisson", "likelihood-ratio", "exposure was height"],
        ),
        ("--cov-type HC3 --typ 3", ["(HC3)", "type 3 Wald F tests"]),
        ("--correlation 'ar1(block | variety)'", ["correlated as ar1(block | variety)"]),
        ("--cluster block", ["clusters of block"]),
        ("--variance variety", ["a residual variance for each level of variety"]),
    ],
)
def test_the_methods_state_the_options(sheet, flags, phrases, capsys):
    assert main([str(sheet), "weeds ~ variety", "--by", "year", *shlex.split(flags)]) == 0
    methods = printed(capsys).partition("Doubts")[0]
    assert all(phrase in methods for phrase in phrases), methods


@pytest.mark.filterwarnings("ignore::casanova.CasanovaWarning")
@pytest.mark.parametrize(
    ("formula", "options", "heading"),
    [
        ("weeds ~ variety + (1 | block)", {"family": "poisson", "df_method": "asymptotic"}, "chi²"),
        ("I(weeds / 200) ~ variety", {"family": "beta"}, "beta"),
    ],
)
def test_the_command_fits_the_models_that_python_does(sheet, formula, options, heading, capsys):
    flags = [part for name, value in options.items() for part in (flag(name), value)]
    assert main([str(sheet), formula, "--classical", *flags]) == 0
    fit = {"df_method": options.get("df_method")}
    expected = casanova.anova(formula, trial(), family=options["family"]).fit(**fit).summary()
    assert capsys.readouterr().out == f"{expected}\n" and heading in str(expected)


def test_a_significant_interaction_gets_its_own_table(tmp_path):
    barley = casanova.datasets.load("barley")
    casanova.analyze("yield ~ variety + C(year) * location", barley).save(
        path := tmp_path / "a.txt"
    )
    text = " ".join(path.read_text(encoding="utf-8").split())
    assert re.search(r"1931 Waseca 155.3 ± 5.8 c .* 1932 Morris 118.8 ± 5.8 b", text)
    assert "Within each year, means" in text


@pytest.mark.parametrize("adjust", ADJUSTMENTS)
def test_the_command_offers_every_test(sheet, adjust, capsys):
    control = {"control": "V1"} if adjust == "dunnett" else {}
    flags = ["--adjust", adjust, *(["--control", "V1"] if control else [])]
    assert main([str(sheet), "yield ~ variety", *flags]) == 0
    results = casanova.anova("yield ~ variety", casanova.read_table(sheet)).fit()
    summary = results.summary(adjust=adjust, **control)
    assert capsys.readouterr().out == f"{summary}\n"
    if not control:
        assert summary.tables[2][adjust].to_dict() == results.letters("variety", adjust).to_dict()


def test_a_wide_sheet_is_stacked(tmp_path, capsys):
    long = trial().query("year == 2021")
    wide = long.pivot(index="variety", columns="block", values="yield").add_prefix("rep")
    wide.to_csv(path := tmp_path / "wide.csv")
    flags = ["--classical", "--stack", "rep", "yield", "rep1", "rep2", "rep3"]
    assert main([str(path), "yield ~ variety + rep", *flags]) == 0
    expected = casanova.anova("yield ~ variety + C(block)", long).fit()
    assert f"F on 6 and 8 df {expected.fvalue:.4g}" in printed(capsys)
    assert main([str(path), "rep1 + rep2 + rep3 ~ variety"]) == 1
    assert "--stack" in capsys.readouterr().err


def test_the_input_is_never_the_output(sheet, tmp_path, capsys):
    before = sheet.read_bytes()
    (link := tmp_path / "link.png").symlink_to(sheet)
    for flags in (["--output", str(sheet)], ["--plot", str(link)]):
        assert main([str(sheet), FORMULA, *flags]) == 1
        assert "the data came from" in capsys.readouterr().err
    fits = casanova.analyze(FORMULA, casanova.read_table(sheet), by="year")
    for item in (fits, fits.table("variety"), fits["yield", 2021].table("variety")):
        with pytest.raises(casanova.CasanovaError, match="the data came from"):
            item.save(sheet)
    assert sheet.read_bytes() == before


def test_advice_on_a_column_is_safe_in_a_shell(tmp_path, capsys):
    trial().rename(columns={"yield": "Yield (t/ha)"}).to_csv(path := tmp_path / "a.csv")
    assert main([str(path), "Yield (t/ha) + height ~ variety"]) == 0
    advice = capsys.readouterr().err
    assert "`" not in advice and "Q('Yield (t/ha)')" in advice
    assert main([str(path), "Q('Yield (t/ha)') + height ~ variety"]) == 0
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by year --criterion aic", "--criterion has no use with --by"),
        ("--adjust dunnett", "--control LEVEL"),
        ("--adjust dunnett --control V9", "no level called 'V9'"),
        ("--kind bar", "Add --classical"),
        ("--output report.pdf", ".docx"),
        ("--stack a b", "two or more columns"),
    ],
)
def test_flags_that_do_not_go_together_are_named(sheet, flags, message, capsys):
    assert main([str(sheet), "yield ~ variety", *shlex.split(flags)]) == 1
    assert message in capsys.readouterr().err

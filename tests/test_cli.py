import csv
import io
import re
import subprocess
import sys

import pytest

import casanova
from casanova.cli import main
from tests.helpers import ADDITIVE, BARLEY, load


@pytest.fixture
def barley(tmp_path):
    load("barley").to_csv(path := tmp_path / "barley.csv", index=False)
    return str(path)


def test_the_module_prints_the_summary(barley):
    command = [sys.executable, "-m", "casanova", barley, BARLEY]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    summary = casanova.penalized_anova(BARLEY, load("barley")).fit().summary()
    assert (done.returncode, done.stdout, done.stderr) == (0, f"{summary}\n", "")


@pytest.mark.parametrize("kind", ["text", "html", "latex", "markdown", "csv"])
def test_formats_and_options(barley, kind, capsys):
    flags = ["--criterion", "pbic", "--unpenalized", "location", "--alpha", "0.1"]
    assert main([barley, ADDITIVE, "--format", kind, *flags]) == 0
    model = casanova.penalized_anova(ADDITIVE, load("barley"), unpenalized="location")
    assert capsys.readouterr().out == getattr(model.fit("pbic").summary(0.1), f"as_{kind}")() + "\n"


@pytest.mark.parametrize("name", ["barley", "warpbreaks"])
@pytest.mark.parametrize("form", ["xlsx", "utf-16", "cp1252"])
def test_a_saved_spreadsheet_gives_the_same_analysis(name, form, tmp_path, capsys):
    data, formula = load(name), BARLEY if name == "barley" else "breaks ~ wool * tension"
    path = tmp_path / ("data.xlsx" if form == "xlsx" else "data.csv")
    if form == "xlsx":
        data.to_excel(path, index=False, startrow=2, startcol=1)
    else:
        text = data.to_csv(index=False, sep="\t" if form == "utf-16" else ";", decimal=",")
        path.write_text(f"Essai de l'été\n\n{text}", encoding=form)
    assert main([str(path), formula]) == 0
    expected = casanova.penalized_anova(formula, data).fit().summary()
    assert capsys.readouterr().out == f"{expected}\n"


def test_labels_inside_c_keep_their_spelling(tmp_path, capsys):
    (path := tmp_path / "lots.csv").write_text("g,y\n1.1,1\n1.1,2\n1.10,7\n1.10,9\n")
    assert main([str(path), "y ~ C(g)", "--format", "csv"]) == 0
    firsts = {row[0] for row in csv.reader(io.StringIO(capsys.readouterr().out)) if row}
    assert {"1.1", "1.10"} <= firsts


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_plot(barley, tmp_path, name, start):
    assert main([barley, ADDITIVE, "--plot", str(tmp_path / name)]) == 0
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["yeld ~ variety"], "Did you mean 'yield'"),
        (["yield ~ variety +"], "formula"),
        (["yield ~ year"], "C(year)"),
        ([ADDITIVE, "--alpha", "5"], "between 0 and 1"),
        ([ADDITIVE, "--criterion", "fsr"], "replication"),
        ([ADDITIVE, "--plot", "groups.doc"], ".png"),
        ([ADDITIVE, "--plot", "no/such/folder.png"], "Cannot write"),
        ([ADDITIVE, "--encoding", "klingon"], "klingon"),
    ],
)
def test_a_mistake_gives_one_message(barley, arguments, message, capsys):
    assert main([barley, *arguments]) == 1
    out, err = capsys.readouterr()
    assert not out and err.startswith("cas-anova: error:") and err.count("cas-anova:") == 1
    assert message in err


def test_a_missing_file_is_named(tmp_path, capsys):
    assert main([str(tmp_path / "absent.csv"), "y ~ g"]) == 1
    assert "absent.csv" in capsys.readouterr().err


def test_help(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--help"])
    assert "--criterion" in capsys.readouterr().out


def test_an_error_comes_with_the_warning_that_explains_it(tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text("g,y\na,1\n,2\n,3\nb,4\n,5\n,6\nc,8\n,9\n,10\n")
    assert main([str(path), "y ~ g"]) == 1
    assert re.search("warning: Most cells of 'g' are empty.*\n.*error:", capsys.readouterr().err)


@pytest.mark.skipif(sys.platform == "win32", reason="there is no /dev/stdin")
def test_a_pipe_can_be_read():
    command = [sys.executable, "-m", "casanova", "/dev/stdin", "cases ~ C(design)"]
    printed = subprocess.check_output(command, input=load("kenton").to_csv().encode())
    assert b"design: 4 levels in 3 groups" in printed


def test_the_classical_analysis_alone(barley, tmp_path, capsys):
    flags = ["--classical", "--order", "descending", "--plot", str(tmp_path / "means.png")]
    assert main([barley, BARLEY, *flags]) == 0
    expected = casanova.anova(BARLEY, load("barley")).fit().summary(order="descending")
    assert capsys.readouterr().out == f"{expected}\n" and (tmp_path / "means.png").exists()
    assert main([barley, BARLEY, "--classical", "--unpenalized", "year"]) == 1
    assert "--unpenalized has no use with --classical" in capsys.readouterr().err


def test_the_order_of_a_penalized_summary(barley, capsys):
    assert main([barley, ADDITIVE, "--order", "descending"]) == 0
    assert re.search(r"-\nTrebi( +[\d.]+)+ +a +a ", capsys.readouterr().out)

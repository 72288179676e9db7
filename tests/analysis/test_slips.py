"""The mistakes of someone who writes no Python, and what the command says to each."""

import numpy as np
import pandas as pd
import pytest

import casanova
from casanova.cli import main


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    """A wide sheet of twelve subjects in two groups, on three occasions."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"who": [f"S{i}" for i in range(12)], "group": ["ctl", "drug"] * 6})
    data["site"] = np.repeat(["n", "s", "w"], 4)
    data[["week1", "week2", "week3"]] = 10 + rng.normal(size=(12, 1)) + rng.normal(size=(12, 3))
    data.to_csv(path := tmp_path_factory.mktemp("slips") / "wide.csv", index=False)
    return str(path)


STACK = ["--stack", "week", "y", "week1", "week2", "week3"]


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["week1 ~ group x site"], "Write a * b"),
        (["week1 ~ group × site"], "Write a * b"),
        (["week1 and week2 ~ group"], "with a plus sign"),
        (["week1, week2 ~ group"], "with a plus sign"),
        (["week1 ~ group + random(site)"], "(1 | block)"),
        (["group ~ week1"], "goes to the left of ~"),
        (["week1 ~ who", "--by", "group,site"], "repeat --by"),
        (["week1", "~", "group"], "in double quotes"),
        ([*STACK, "y ~ group"], "Give the file and the formula first"),
        (["week ~ group + y", *STACK], "--stack y week"),
        (["week1 ~ group", "--label", "Group", "Arm"], "Did you mean 'group'?"),
        (["y ~ group * week", *STACK], "add (1 | who) to the formula"),
        (
            ["y ~ group * week", *STACK, "--correlation", "ar1(week | who)"],
            "C(week, levels=['week1', 'week2', 'week3'])",
        ),
    ],
)
def test_the_message_names_the_remedy(sheet, capsys, arguments, advice):
    try:
        main([sheet, *arguments, "--classical"])
    except SystemExit as refusal:
        assert refusal.code == 2
    assert advice in capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments",
    [
        ["y ~ group * week + (1 | who)"],
        ["y ~ who + week", "--adjust", "Tukey", "--label", "week1", "First"],
        ["y ~ group", "--by", "week"],
        [
            "y ~ group * C(week, levels=['week1', 'week2', 'week3'])",
            *("--correlation", "ar1(week | who)"),
        ],
    ],
)
def test_a_model_that_knows_the_rows_of_a_wide_sheet_gets_no_warning(sheet, capsys, arguments):
    assert main([sheet, *arguments, *STACK, "--classical"]) == 0
    assert not capsys.readouterr().err


def test_a_remark_on_one_response_is_not_made_of_all(sheet, tmp_path):
    fits = casanova.analyze("week1 + np.log(week2) ~ group", pd.read_csv(sheet))
    assert "For week2: Back-transformed from the log scale" in fits.plot_means("group").get_label()
    fits.save(tmp_path / "report.md")
    assert "Means of transformed responses were" in (tmp_path / "report.md").read_text("utf-8")


def test_the_command_says_how_it_counts_the_rows(tmp_path, capsys):
    (path := tmp_path / "gap.csv").write_text("g,y\na,1\na,\na,2\nb,4\nb,6\n")
    assert main([str(path), "y ~ g", "--classical"]) == 0
    assert "(index 2). The first row under the header has index 1." in capsys.readouterr().out


def test_responses_that_lack_different_levels_share_one_order():
    data = pd.DataFrame({"g": np.repeat(["T1", "T2", "T3", "T10"], 2), "y": np.arange(8.0) ** 2})
    data = data.assign(u=data["y"].mask(data["g"] == "T2"), v=data["y"].mask(data["g"] == "T3"))
    lines = casanova.analyze("u + v ~ g", data).table("g").as_text().splitlines()
    assert [line.split()[0] for line in lines if line[:1] == "T"] == ["T1", "T2", "T3", "T10"]

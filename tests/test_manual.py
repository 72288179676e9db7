"""The manual's commands, links and lists. Its Python examples run as doctests."""

import ast
import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

import casanova
from casanova.cli import main
from casanova.penalized.doubts import ABOUT_GROUPS

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
# A block of shell commands, and the block of output that may follow it.
SHELL = re.compile(r"```sh\n(.*?)```(?:\s+```text\n(.*?)```)?", re.DOTALL)
# These install the package and start the tests, which .ci/run does from a fresh copy.
SET_UP = {"python3", "pip", "pytest"}


def read(page):
    return page.read_text(encoding="utf-8")


def commands():
    for page in PAGES:
        for block, shown in SHELL.findall(read(page)):
            for command in re.split(r" && |\n", block.strip()):
                program, *arguments = shlex.split(command)
                if Path(program).name not in SET_UP:
                    yield pytest.param(program, arguments, shown, id=f"{page.stem}: {arguments[0]}")


@pytest.mark.parametrize(("program", "arguments", "shown"), list(commands()))
def test_each_command_runs_as_shown(program, arguments, shown, example_folder, capsys):
    shutil.copytree(ROOT / "casanova/datasets", "casanova/datasets")
    assert Path(program).name == "cas-anova"
    assert main(arguments) == 0
    printed, warnings = capsys.readouterr()
    assert printed and not warnings and "Doubt:" not in printed
    assert doctest.OutputChecker().check_output(shown or "...", printed, doctest.ELLIPSIS)
    for flag in {"--output", "--plot"}.intersection(arguments):
        assert (example_folder / arguments[arguments.index(flag) + 1]).stat().st_size > 1000


def anchors(page):
    headings = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere_and_python_examples_are_doctests(page):
    assert "```python" not in read(page)
    for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", read(page)):
        # The site's build copies the notebooks into docs/.
        target = (ROOT if name.startswith("notebooks") else page.parent) / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_api_page_has_every_public_name():
    listed = set(re.findall(r":: casanova\.(\w+)", read(DOCS / "api.md")))
    assert set(casanova.__all__) <= listed


def test_the_table_of_doubts_has_exactly_those_in_the_code():
    raised = set(ABOUT_GROUPS)
    for path in (ROOT / "casanova").rglob("*.py"):
        source = read(path)
        for call in ast.walk(ast.parse(source if "Doubt(" in source else "")):
            if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "Doubt":
                names = [*call.args[:1], *(k.value for k in call.keywords if k.arg == "name")]
                raised |= {name.value for name in names if isinstance(name, ast.Constant)}
    first_cells = re.findall(r"^\| (`.*?`) \|", read(DOCS / "doubts.md"), re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(first_cells))) == raised

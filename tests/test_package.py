"""Rules for the package as a whole."""

import ast
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import casanova

ROOT = Path(casanova.__file__).parent
# Each part of the package, and the others that it may import besides the two at the bottom.
LAYERS = {
    "linear": set(),
    "solvers": {"linear"},
    "groupings": {"linear", "solvers"},
    "datasets": set(),
    "report": set(),
    "files": set(),
    "design": {"linear"},
    "models": {"design", "linear"},
    "inference": {"groupings", "models", "design", "linear", "report"},
    "results": {"groupings", "inference", "models", "design", "linear", "report"},
    "classical": {"results", "inference", "models", "design", "linear", "report"},
}
LAYERS["penalized"] = LAYERS["classical"] | {"classical", "groupings", "solvers"}
LAYERS["analysis"] = LAYERS["classical"] | {"classical", "files"}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def imported(folder):
    return (name for path in (ROOT / folder).rglob("*.py") for name in imports_of(path))


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_run_one_way(folder):
    used = {name[1] for name in imported(folder) if name[0] == "casanova"}
    assert used <= LAYERS[folder] | {folder, "arrays", "exceptions"}


def test_the_stages_of_a_penalized_fit_import_only_earlier_ones():
    stages = ["penalty", "groups", "posterior", "tuning"]
    for at, stage in enumerate(stages):
        used = {name[2] for name in imported(f"penalized/{stage}") if name[1:2] == ["penalized"]}
        assert used <= set(stages[: at + 1]), stage


def test_there_is_no_import_circle_even_inside_a_function():
    modules = {
        ("casanova", *path.relative_to(ROOT).with_suffix("").parts): path
        for path in ROOT.rglob("*.py")
    }

    def module(name):
        found = (
            key for n in (len(name), len(name) - 1) for key in (name[:n], (*name[:n], "__init__"))
        )
        return next((key for key in found if key in modules), None)

    graph = {
        key: {module(tuple(name)) for name in imports_of(path)} - {None}
        for key, path in modules.items()
    }
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()  # Raises CycleError, with the circle.


@pytest.mark.parametrize("folder", ["linear", "solvers", "penalized/posterior"])
def test_numerical_code_knows_no_tables(folder):
    assert not {name[0] for name in imported(folder)} & {"pandas", "tabulate", "patsy"}


def test_importing_loads_nothing_heavy():
    heavy = {"cvxpy", "matplotlib", "numba", "statsmodels.api"}
    code = f"import sys, casanova; print(*{heavy!r} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()


def public():
    for name in casanova.__all__:
        item = getattr(casanova, name)
        yield name, item
        if inspect.isclass(item) and not issubclass(item, Exception):
            members = (member for member in dir(item) if not member.startswith("_"))
            yield from ((f"{name}.{member}", getattr(item, member)) for member in members)


@pytest.mark.parametrize(("name", "item"), dict(public()).items(), ids=dict(public()))
def test_public_names_are_documented(name, item):
    text = inspect.getdoc(item)
    assert text
    if inspect.isroutine(item) and not hasattr(item, "func"):
        assert ">>>" in text
        named = [p for p in inspect.signature(item).parameters if p != "self"]
        assert all(parameter in text.partition("Parameters")[2] for parameter in named)

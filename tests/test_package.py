"""Rules for the package as a whole."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys
from collections import Counter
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
LAYERS["cli"] = {*LAYERS}
ABOVE_MODELS = ("inference", "results", "classical", "penalized", "analysis", "cli")
# What code above models/ may import from there: the interface, and no particular model.
MODEL_INTERFACE = {
    "model",
    "fitted",
    "kinds",
    "facts",
    "components",
    "strata",
    "sampling",
    "robust",
    "deviance",
    "curved_deviance",
}
# Attributes whose value tells the kind of model, so that no condition above models/ may read them.
TELLS_THE_KIND = re.compile(
    r"design\.(random|residuals)\b(?![.\[])|\bfamily\.(normal|name|quasi|binomial|counts)\b"
)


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
    used = {name[1] for name in imported(folder) if name[0] == "casanova" and name[1:]}
    # Reports and the command may state the package's version.
    assert used <= LAYERS[folder] | {folder, "arrays", "exceptions", "__version__"}


def test_every_folder_has_a_layer():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(LAYERS)


def conditions(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.If | ast.IfExp | ast.While | ast.Assert):
            yield node.test
        elif isinstance(node, ast.comprehension):
            yield from node.ifs
        elif isinstance(node, ast.BoolOp | ast.Compare) or (
            isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("bool", "isinstance")
        ):
            yield node


@pytest.mark.parametrize("folder", ABOVE_MODELS)
def test_code_above_the_models_never_asks_for_their_kind(folder):
    used = {name[2] for name in imported(folder) if name[:2] == ["casanova", "models"]}
    assert used <= MODEL_INTERFACE
    asking = {
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in (ROOT / folder).rglob("*.py")
        for node in conditions(path)
        # A loop over the random terms treats them as data.
        if TELLS_THE_KIND.search(re.sub(r"\bin (enumerate\(|zip\()?[\w.]+", "", ast.unparse(node)))
    }
    assert not asking


def test_each_class_name_has_one_meaning():
    names = Counter(
        node.name
        for path in ROOT.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_stages_of_a_penalized_fit_import_only_earlier_ones():
    stages = ["penalty", "groups", "tuning"]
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


@pytest.mark.parametrize("folder", ["linear", "solvers", "groupings"])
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

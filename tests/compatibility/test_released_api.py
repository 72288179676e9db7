"""A program written against a released version still gets the answers that it got."""

import json
import math
import re
from pathlib import Path

import pytest

from tests.compatibility import recording, version_0_1, version_0_2

# Version 0.2.0 added fits by iteration, whose last digits depend on where the iteration stops.
TOLERANCE = {version_0_1: 1e-7, version_0_2: 1e-4}
RELEASED = {version: json.loads(version.RECORD.read_text()) for version in TOLERANCE}
CASES = {
    f"{version.RECORD.stem} {case}": (version, case)
    for version, cases in RELEASED.items()
    for case in cases
}


def differences(old, new, where, tolerance=1e-7):
    """Yield what a program would miss. Tables may gain columns, and dicts keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        if not where.endswith("keywords") and [key for key in new if key in old] != list(old):
            yield f"{where}: had {list(old)}, has {list(new)}"
        for key in old:
            yield from differences(old[key], new.get(key, "nothing"), f"{where} / {key}", tolerance)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for i, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{where}[{i}]", tolerance)
    elif not same(old, new, tolerance):
        yield f"{where}: was {old!r}, is {new!r}"


def same(old, new, tolerance):
    if type(old) in (int, float) and type(new) in (int, float):
        return math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance / 100)
    return type(old) is type(new) and old == new


@pytest.mark.filterwarnings("ignore::casanova.CasanovaWarning")
@pytest.mark.parametrize(("version", "case"), CASES.values(), ids=CASES)
def test_answers_are_those_released(version, case):
    questions, found = version.CASES[case](), []
    for question, old in RELEASED[version][case].items():
        new = recording.plain(questions[question]())
        found += differences(old, new, question, TOLERANCE[version])
    assert not found, "\n".join(found[:20])


def test_the_comparison_allows_additions_and_nothing_else():
    old = {"F": [1.0, "nan"], "p": [True]}
    assert not list(differences(old, {"F": [1 + 1e-9, "nan"], "new": [], "p": [True]}, ""))
    for new in (
        {"p": [True], "F": [1.0, "nan"]},
        {"F": [1.0, "nan"]},
        {"F": [1.00001, "nan"], "p": [True]},
        {"F": [1.0, 0.0], "p": [True]},
        {"F": [1.0], "p": [True]},
        {"F": [1.0, "nan"], "p": [1]},
    ):
        assert list(differences(old, new, ""))


@pytest.mark.parametrize("version", RELEASED)
def test_every_case_is_recorded_and_names_no_inner_module(version):
    assert list(RELEASED[version]) == list(version.CASES)
    assert all(RELEASED[version].values())
    for path in (Path(version.__file__), version.RECORD):
        assert not re.search(r"from casanova|casanova\.(?!datasets)[a-z_]+\.", path.read_text())

"""A program written against version 0.1.0 still gets the answers that it got."""

import json
import math
import re
from pathlib import Path

import pytest

from tests.compatibility import script

RELEASED = json.loads(script.RECORD.read_text())


def differences(old, new, where):
    """Yield what a program would miss. Tables may gain columns, and dicts keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        if not where.endswith("keywords") and [key for key in new if key in old] != list(old):
            yield f"{where}: had {list(old)}, has {list(new)}"
        for key in old:
            yield from differences(old[key], new.get(key, "nothing"), f"{where} / {key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for i, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{where}[{i}]")
    elif not same(old, new):
        yield f"{where}: was {old!r}, is {new!r}"


def same(old, new):
    if type(old) in (int, float) and type(new) in (int, float):
        return math.isclose(old, new, rel_tol=1e-7, abs_tol=1e-9)
    return type(old) is type(new) and old == new


@pytest.mark.filterwarnings("ignore::casanova.CasanovaWarning")
@pytest.mark.parametrize("case", RELEASED)
def test_answers_are_those_released(case):
    questions, found = script.CASES[case](), []
    for question, old in RELEASED[case].items():
        found += differences(old, script.plain(questions[question]()), question)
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


def test_every_case_is_recorded_and_names_no_inner_module():
    assert list(RELEASED) == list(script.CASES)
    assert all(RELEASED.values())
    for path in (Path(script.__file__), script.RECORD):
        assert not re.search(r"from casanova|casanova\.(?!datasets)[a-z_]+\.", path.read_text())

"""Trouble with numba or its cache never stops a loop, and never runs old code."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest

from casanova import CasanovaWarning
from casanova.solvers import cache, compiled

numba = pytest.importorskip("numba")

FILES = {
    "__init__": "",
    "constants": "STEP = 1",
    "helper": """
from casanova.solvers.compiled import jit
from toy.constants import STEP
@jit
def step(x):
    return x + STEP
""",
    "loop": """
from casanova.solvers.compiled import loop
from toy.helper import step
@loop(lambda x: x[1] if len(x) > 1 else 1e9)
def advance(x):
    x[0] = step(x[0])
    if x[0] < 0:
        raise ValueError("negative")
    return x[0]
""",
}


def forget():
    compiled._process.python_seconds = 0.0
    cache._read.cache_clear()
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


def start():
    """Import the loop as a new process would."""
    forget()
    importlib.invalidate_caches()
    return importlib.import_module("toy.loop").advance


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    # The solvers of this process are left as they are.
    monkeypatch.setattr(compiled, "_process", compiled._Process())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path / "toy"
    forget()


def cached(advance, pattern):
    return list(Path(advance.dispatcher.stats.cache_path).glob(pattern))


@pytest.mark.parametrize(
    ("name", "old", "new"), [("constants", "1", "100"), ("helper", "+ STEP", "+ 100 * STEP")]
)
def test_a_change_in_any_compiled_file_takes_effect(toy, name, old, new):
    assert start()(np.zeros(1)) == 1
    (toy / f"{name}.py").write_text(FILES[name].replace(old, new))
    advance = start()
    assert advance(np.zeros(1)) == 100
    assert len(cached(advance, "*.nbi")) == 1


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_replaced(toy, pattern, share):
    advance = start()
    advance(np.zeros(1))
    [file] = cached(advance, pattern)
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert start()(np.zeros(1)) == 1
    advance = start()
    assert advance(np.zeros(1)) == 1
    assert advance.dispatcher.stats.cache_hits


@pytest.mark.parametrize("broken", ["os.replace", "tempfile.TemporaryFile"])
def test_a_cache_that_cannot_be_written_is_left_out(toy, monkeypatch, broken):
    def full(*args, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(broken, full)
    advance = start()
    assert advance(np.zeros(1)) == 1
    assert advance.dispatcher.signatures
    assert not list(toy.rglob("*.nb[ci]"))


def test_a_private_option_may_disappear(toy, monkeypatch):
    monkeypatch.setattr(compiled, "_PRIVATE", {"_gone": False})
    advance = start()
    assert advance(np.zeros(1)) == 1
    assert advance.dispatcher.signatures


def test_what_cannot_be_compiled_runs_as_python(toy):
    (toy / "helper.py").write_text(FILES["helper"].replace("+ STEP", "+ eval('STEP')"))
    advance = start()
    with pytest.warns(CasanovaWarning, match="runs as Python"):
        assert advance(np.zeros(1)) == 1
    assert advance(np.ones(1)) == 2


def test_a_loop_that_raises_is_not_run_again(toy):
    x = np.array([-5.0])
    with pytest.raises(ValueError, match="negative"):
        start()(x)
    assert x[0] == -4


def steps(seconds):
    """Return an argument with which the toy loop expects to take so long as Python."""
    return np.array([0.0, seconds / compiled.SECONDS_PER_STEP])


def test_a_loop_compiles_only_for_much_work_and_loads_from_the_cache_for_less(toy):
    between = (compiled.LOAD_AFTER + compiled.COMPILE_AFTER) / 2
    advance = start()
    assert advance(steps(0)) == 1 and advance.dispatcher is None
    assert advance(steps(between)) == 1 and advance.dispatcher is None
    assert advance(steps(2 * compiled.COMPILE_AFTER)) == 1 and advance.dispatcher.signatures
    advance = start()
    assert advance(steps(0)) == 1 and advance.dispatcher is None
    assert advance(steps(between)) == 1 and advance.dispatcher.stats.cache_hits


def test_many_small_calls_add_up(toy, monkeypatch):
    clock = iter(range(1000))
    monkeypatch.setattr(compiled.time, "thread_time", lambda: next(clock) / 2)
    advance, x = start(), steps(0)
    assert [advance(x) for _ in range(4)] == [1, 2, 3, 4] and advance.dispatcher is None
    assert [advance(x) for _ in range(6)][-1] == 10 and advance.dispatcher.signatures


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_announced_on_a_terminal_and_loading_is_not(
    toy, monkeypatch, capsys, terminal
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    start()(np.zeros(1))
    assert ("compiling" in capsys.readouterr().err) == terminal
    compiled._process.announced = False
    start()(np.zeros(1))
    assert not capsys.readouterr().err

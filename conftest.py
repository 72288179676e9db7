import gc
import os
import shutil
import sys
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "agg")
# The tests run in parallel, on matrices too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """Spare the garbage collector from walking thousands of collected tests again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def example_folder(tmp_path, monkeypatch):
    """Work as a reader of the manual would: in a new folder that holds the example sheets."""
    for sheet in Path(__file__).parent.glob("docs/examples/*.csv"):
        shutil.copy(sheet, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(autouse=True)
def pages_run_in_the_example_folder(request):
    if request.node.path.suffix == ".md":
        request.getfixturevalue("example_folder")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")

import os
import shutil
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "agg")
# The tests run in parallel, on matrices too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def tutorial_folder(request):
    """Run the tutorial as a reader would: in a folder of its own, beside its spreadsheet."""
    if request.node.path.name == "tutorial.md":
        folder = request.getfixturevalue("tmp_path")
        shutil.copy(request.node.path.with_name("trial.csv"), folder)
        request.getfixturevalue("monkeypatch").chdir(folder)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")

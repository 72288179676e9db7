"""Draw the manual's pictures from its own examples. Run ``python docs/images/draw.py``."""

import contextlib
import doctest
import shutil
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1]
# Each picture is the first figure that its page names `figure`.
PAGES = {
    "groups.png": "../README.md",
    "traits.png": "tutorial.md",
    "field.png": "designs.md",
    "oats.png": "plots.md",
}


def first_figure(page: Path) -> Figure:
    """Run a page's examples until one of them has drawn a figure."""
    variables: dict = {}
    for example in doctest.DocTestParser().get_examples(page.read_text(encoding="utf-8")):
        exec(example.source, variables)
        if "figure" in variables:
            break
    return variables["figure"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(DOCS / "examples", folder, dirs_exist_ok=True)
        for picture, page in PAGES.items():
            first_figure(DOCS / page).savefig(DOCS / "images" / picture, dpi=110)

"""Settings for the Sphinx site."""

import shutil
from pathlib import Path
from typing import Any

import casanova

project = "casanova"
release = casanova.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["notebooks.css"]
html_show_copyright = False
default_role = "py:obj"
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
autodoc_default_options = {"members": True, "inherited-members": True}
autodoc_typehints = "none"
napoleon_use_ivar = True
nb_execution_mode = "off"  # The notebooks hold their outputs.


def setup(app: Any) -> None:
    """Copy the notebooks in, since Sphinx reads only its own folder."""
    copy = Path(app.srcdir, "notebooks")
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(copy.parents[1] / "notebooks", copy, ignore=shutil.ignore_patterns(".*"))

"""The manual's site. `python -m sphinx -W docs docs/_build` builds it, with no network."""

import sys
from pathlib import Path

import geonmss

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "geonmss"
release = geonmss.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "examples",
    "reference",
]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"  # Each argument's type stands beside its meaning.
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
maximum_signature_line_length = 90
smartquotes = False  # They would turn the two hyphens of a flag into a dash.

html_theme = "furo"
html_title = f"geonmss {release}"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["manual.css"]

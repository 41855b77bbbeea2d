"""The manual's configuration. Build it with ``sphinx-build -W docs build/docs``."""

import sys
from pathlib import Path

import sbt_bayes

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = html_title = "sbt-bayes"
release = sbt_bayes.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "generated",
    "mathml",
]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath", "amsmath"]
myst_heading_anchors = 3
# Options such as --out must not become dashes.
smartquotes = False
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
python_maximum_signature_line_length = 88
html_math_renderer = "mathml"
html_theme = "furo"
html_show_copyright = False

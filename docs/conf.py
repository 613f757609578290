"""Sphinx's settings. `make docs` builds the site."""

import re
import sys
from pathlib import Path

from eit_dolfinx import __version__

sys.path.insert(0, str(Path(__file__).with_name("_sphinx")))

project, release = "eit-dolfinx", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "equations", "reference"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only, since values in quotes are copied from the pages

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", project
html_math_renderer = "svg"
html_show_copyright = html_copy_source = False


def _keep_percentages_whole(_app, _name, source):
    """A narrow column would otherwise break the line between a number and its sign."""
    source[0] = re.sub(r"(?<=\d) %(?=[\s,.;)])", "\N{NO-BREAK SPACE}%", source[0])


def setup(app):
    app.connect("source-read", _keep_percentages_whole)

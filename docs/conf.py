"""The settings of `make docs`. Neither the build nor the site needs the network."""

import sys
from pathlib import Path

from flowcert import __version__

sys.path.insert(0, str(Path(__file__).with_name("_tools")))

project = "flowcert"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "docstrings"]

myst_heading_anchors = 4
smartquotes = False  # In x' the quote is a prime.
suppress_warnings = ["misc.highlighting_failure"]  # Excerpts of JSON have "…" in them.

autodoc_default_options = {"members": True, "special-members": "__call__"}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
add_module_names = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"flowcert {release}"
html_show_copyright = False

"""Sphinx's settings for `make docs`. The sources are the README and docs/, as they stand."""

import sys
from pathlib import Path

import sctorch

sys.path.insert(0, str(Path(__file__).parent))
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "site_pages", "site_api"]

project = "sctorch"
release = sctorch.__version__

root_doc = "README"
include_patterns = ["README.md", "docs/**"]
exclude_patterns = [".*", "build", "outputs", "multirun"]  # large folders, which need not be searched
myst_heading_anchors = 6  # headings of every level have the anchors that GitHub gives them
smartquotes_action = "D"  # dashes only: a quotation mark may be code, or a prime

add_module_names = False  # a page is of one module, and where a returned class lives is internal
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # aliases such as `Numeric` would be spelt out, and bury the arguments
autodoc_preserve_defaults = True
napoleon_numpy_docstring = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"sctorch {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # excerpts are fetched, which a browser refuses for local files

"""How Sphinx makes the site, from the README, these pages and the notebooks."""

import sys
from pathlib import Path

import kwant_paracrystal

SITE = Path(__file__).parent / "_site"
sys.path.insert(0, str(SITE))

project = "kwant_paracrystal"
release = kwant_paracrystal.__version__
author = copyright = "The kwant_paracrystal developers"

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
    # Ours, in _site:
    "contents",
    "docstrings",
    "links",
]

# The source folder is the whole repository, so that one relative link serves both.
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/reference/*", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]
templates_path = [str(SITE / "templates")]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"

smartquotes_action = "De"  # not quotes, since "disk" in a docstring is code
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
add_module_names = False
toc_object_entries_show_parents = "hide"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = project
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_search_summary = False  # it needs a server
copybutton_exclude = ".linenos, .gp, .go"

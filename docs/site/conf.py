"""Sphinx's settings for the manual. `make docs` builds it, with the repository's root as the source."""

import logging
import sys
from dataclasses import fields, is_dataclass
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
logging.basicConfig(level=logging.WARNING)  # or else the theme's colour library turns on every library's chatter

project = "bayes_reserve"
release = installed_version(project)
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "contents",
    "mathml",
    "name_links",
    "source_pages",
]

root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "docs/reference/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "**/.*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
highlight_language = "text"
smartquotes_action = "D"  # dashes only, so that an option's quoted values can be copied

default_role = "py:obj"
autodoc_default_options = {
    "members": True,
    "exclude-members": "again,explanation,from_stored,layout_type,simulation,tables,title,to_stored",  # not public
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, in words
autodoc_preserve_defaults = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_show_sphinx = False
html_copy_source = False
html_show_copyright = False


def block_signature(app, what, name, obj, options, signature, returns):
    """A block's `__new__` takes anything, so show its settings instead."""
    if what == "class" and signature == "(*_, **__)":
        settings = [f"{field.name}={field.default!r}" for field in fields(obj)] if is_dataclass(obj) else []
        return f"({', '.join(['*', *settings])})" if settings else "()", None


def setup(app):
    app.connect("autodoc-process-signature", block_signature)

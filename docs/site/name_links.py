"""Links each name in the first column of the API page's tables to its docstring, and warns if it has none."""

import re

from docutils import nodes
from sphinx.addnodes import pending_xref


def link_names(app, doctree):
    if app.env.docname != "docs/api":
        return
    for row in doctree.findall(nodes.row):
        owner = ""  # a row names its class or module once, as in `Claims.as_of(date)`, `.to_frame()`
        for code in list(row[0].findall(nodes.literal)):
            name = re.match(r"[\w.]*", code.astext())[0]
            prefix, _, member = name.rpartition(".")
            owner = prefix or owner or (member if "." in row[0].astext() and name[0].isupper() else "")
            is_member = owner not in ("", name) and (name.startswith(".") or prefix or owner.islower())
            target = f"bayes_reserve.{owner}.{member}" if is_member else f"bayes_reserve.{name}"
            link = pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", reftarget=target, refwarn=True)
            code.replace_self(link)


def setup(app):
    app.connect("doctree-read", link_names)

"""Gives a page to each Python file that the manual links to."""

import re
from pathlib import Path

from docutils import nodes
from sphinx.parsers import Parser


class SourceParser(Parser):
    supported = ("python",)

    def parse(self, inputstring, document):
        env = document.settings.env
        env.metadata[env.docname].update({"orphan": True, "no-search": True})
        title = nodes.title(text=f"{env.docname}.py")
        document += nodes.section(
            "", title, nodes.literal_block(inputstring, inputstring, language="python"), ids=["top"]
        )


def include_linked_files(app, config):
    root = Path(app.srcdir)
    for page in [root / "README.md", *root.glob("docs/**/*.md"), *root.glob("notebooks/*.ipynb")]:
        for link in re.findall(r"\]\(([^):]+\.py)\)", page.read_text(encoding="utf-8")):
            config.include_patterns.append((page.parent / link).resolve().relative_to(root).as_posix())


def setup(app):
    app.add_source_suffix(".py", "python")
    app.add_source_parser(SourceParser)
    app.connect("config-inited", include_linked_files)

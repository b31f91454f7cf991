"""Takes the site's order from the README's table, so that the pages need no markup of Sphinx's own."""

import re
import shutil
from pathlib import Path

ROW = re.compile(r"^\| ([^|]+) \| (\[.+) \|$", re.M)
LINK = re.compile(r"\[([^]]+)\]\(([^)]+)\)")
PAPER_NOTEBOOK = re.compile(r"\]\(([^)]+\d{4}\.ipynb)\)")  # named for its authors and year


def toctree(entries, caption=""):
    options = [":hidden:", *[f":caption: {caption}"] * bool(caption)]
    return "\n".join(["", "", "```{toctree}", *options, "", *entries, "```"])


def linked_pages(text):
    return [f"{title[0].upper()}{title[1:]} <{path}>" for title, path in LINK.findall(text)]


def add_contents(app, name, source):
    if name == "README":
        for caption, links in ROW.findall(source[0].partition("\n## Manual\n")[2]):
            source[0] += toctree(linked_pages(links), caption)
    elif name == "docs/api":
        source[0] += toctree(f"reference/{path.stem}" for path in sorted(Path(app.srcdir, "docs/reference").iterdir()))
    elif name.startswith("docs/models/") and (notebook := PAPER_NOTEBOOK.search(source[0])):
        source[0] += toctree([f"The notebook <{notebook[1]}>"])


def add_front_page(app, error):
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_front_page)

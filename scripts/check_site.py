"""Fail if a built site loads a file from outside itself, or links to a file or an anchor that it lacks."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup

IN_STYLES = re.compile(r"""(?:url\(\s*|@import\s+(?=["']))["']?([^"')]+)""")
# A script's addresses cannot be told from its text, so any that is quoted counts. XML's namespaces are only names.
IN_SCRIPTS = re.compile(r"""["'`]((?:https?:|wss?:)?//(?!www\.w3\.org/)\w[^"'`\s]*)""")
INLINE_DATA = re.compile(r"""url\(\s*(["'])data:.*?\1\s*\)""")


def in_styles(text: str) -> list[str]:
    return IN_STYLES.findall(INLINE_DATA.sub("", text))


def loaded_by(page: BeautifulSoup) -> Iterator[str]:
    for tag in page.find_all(True):
        names = ["src", "data", "poster"] + ["href", "xlink:href"] * (tag.name != "a")
        yield from (tag[name] for name in names if tag.has_attr(name))
        yield from (choice.split()[0] for choice in tag.get("srcset", "").split(",") if choice.strip())
        yield from in_styles(tag.get("style", ""))
        if tag.name in ("style", "script"):
            yield from (in_styles if tag.name == "style" else IN_SCRIPTS.findall)(tag.string or "")


def problems(site: Path) -> Iterator[str]:
    site = site.resolve()
    if not (site / "index.html").is_file():
        yield f"{site} has no index.html"
    anchors, addresses = {}, []
    for path in sorted(site.rglob("*.html")):
        page = BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")
        anchors[path] = {"", "top", *(tag["id"] for tag in page.find_all(id=True))}
        addresses += [(path, address) for address in loaded_by(page)]
        addresses += [(path, link["href"]) for link in page.find_all("a", href=True) if not is_outside(link["href"])]
    for pattern, find in [("*.css", in_styles), ("*.js", IN_SCRIPTS.findall)]:
        for path in site.rglob(pattern):
            addresses += [(path, address) for address in find(path.read_text(encoding="utf-8"))]

    for path, address in dict.fromkeys(addresses):
        parts, name = urlsplit(address), path.relative_to(site)
        if parts.scheme == "data":
            continue
        target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
        if is_outside(address) or not target.is_relative_to(site):
            yield f"{name} needs {address}, which is outside the site"
        elif not target.is_file():
            yield f"{name} needs {address}, which is missing"
        elif target in anchors and unquote(parts.fragment) not in anchors[target]:
            yield f"{name} links to {address}, which has no such anchor"


def is_outside(address: str) -> bool:
    parts = urlsplit(address)
    return bool(parts.scheme or parts.netloc)


if __name__ == "__main__":
    sys.exit("\n".join(problems(Path(sys.argv[1]))) or None)

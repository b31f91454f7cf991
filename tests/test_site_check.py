"""The check that `make docs` runs on the built site."""

import pytest

from scripts.check_site import problems

SOUND = """<link href="a.css"><h1 id="here"></h1><a href="#here"></a><a href="https://example.org/">a link</a>
<img src="data:image/png;base64,AAAA">"""


@pytest.mark.parametrize(
    ("name", "text", "found"),
    [
        ("b.html", '<a href="index.html#here">', None),
        ("b.html", '<script src="https://example.org/a.js"></script>', "outside"),
        ("b.html", '<link rel="stylesheet" href="//example.org/a.css">', "outside"),
        ("b.html", '<img srcset="a.css 1x, https://example.org/a.png 2x">', "outside"),
        ("b.html", "<style>@import 'https://example.org/a.css';</style>", "outside"),
        ("b.html", "<script>fetch('https://example.org/stars')</script>", "outside"),
        ("b.html", '<a href="../models/a.py">', "outside"),
        ("b.css", "@font-face { src: url(https://example.org/a.woff) }", "outside"),
        ("b.js", 'import("https://example.org/a.js")', "outside"),
        ("b.html", '<img src="absent.png">', "missing"),
        ("b.html", '<a href="index.html#there">', "no such anchor"),
    ],
)
def test_it_finds_outside_files_and_broken_links(tmp_path, name, text, found):
    for path, content in {"index.html": SOUND, "a.css": "", name: text}.items():
        (tmp_path / path).write_text(content)
    assert [found in problem for problem in problems(tmp_path)] == [True] * bool(found)

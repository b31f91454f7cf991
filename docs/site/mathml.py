"""Typesets TeX as MathML while the site is built, so that a page needs no script or font for its equations."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util.logging import getLogger


def typeset(node, display):
    markup = convert(node.astext(), display=display)
    if unknown := re.findall(r"\\[a-zA-Z]+", markup):
        getLogger(__name__).warning("cannot typeset %s", ", ".join(unknown), location=node)
    # TeX leaves a thin space after a function's name, unless a bracket follows; browsers leave none.
    return re.sub(r"(<mi>[a-z]{3,}</mi>)(?!<mo)", r'\1<mspace width="0.17em"/>', markup)


def visit_inline(writer, node):
    writer.body.append(typeset(node, "inline"))
    raise nodes.SkipNode


def visit_block(writer, node):
    writer.body.append(f'<div class="equation">{typeset(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))

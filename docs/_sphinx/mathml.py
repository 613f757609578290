"""Equations as MathML, which browsers draw without fetching a script."""

from docutils import nodes
from latex2mathml.converter import convert


def _visit(translator, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_visit, None), (_visit, None))

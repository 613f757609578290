"""Equations as SVG, which needs neither a script from the network nor a font for mathematics."""

import html
import io

import matplotlib
from docutils import nodes
from matplotlib.mathtext import math_to_image

STYLE = {"mathtext.fontset": "cm", "font.size": 13, "savefig.transparent": True}


def visit(translator, node):
    source, drawing = " ".join(node.astext().split()), io.StringIO()
    with matplotlib.rc_context(STYLE):
        depth = math_to_image(f"${source}$".replace(r"\frac", r"\,\dfrac"), drawing, format="svg")
    start = (
        f'<svg role="img" aria-label="{html.escape(source)}" fill="currentColor" '
        f'style="vertical-align: {-depth}pt; max-width: 100%; overflow: visible"'
    )
    svg = start + drawing.getvalue().partition("<svg")[2]
    is_block = isinstance(node, nodes.math_block)
    translator.body.append(f'<p style="text-align: center">{svg}</p>' if is_block else svg.strip())
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("svg", (visit, None), (visit, None))

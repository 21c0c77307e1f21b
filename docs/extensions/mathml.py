"""Mathematics as MathML, which browsers draw themselves, so the site needs no network."""

import html
import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

#: What the converter leaves of a command that it does not know.
UNKNOWN = re.compile(r"<mi>\\\w+</mi>")


def converted(formula, display, node):
    """The MathML of a formula. One that cannot be converted stays as text, with a warning."""
    try:
        markup = convert(formula, display=display)
    except Exception:  # the converter's errors have no base of their own
        markup = None
    if markup is None or UNKNOWN.search(markup):
        logging.getLogger(__name__).warning(f"MathML cannot show {formula}", location=node)
        return html.escape(formula)
    return markup


def inline(writer, node):
    writer.body.append(converted(node.astext(), "inline", node))
    raise nodes.SkipNode


def displayed(writer, node):
    writer.body.append(writer.starttag(node, "div", CLASS="math"))
    for formula in node.astext().strip().split("\n\n"):
        writer.body.append(converted(formula, "block", node))
    writer.body.append("</div>")
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline, None), (displayed, None))
    return {"parallel_read_safe": True}

"""Mathematics as MathML, which browsers draw themselves, so the site needs no network."""

import html
import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

#: What the converter leaves of a command that it does not know.
UNKNOWN = re.compile(r"<mi>\\\w+</mi>")
#: A name such as log, before a letter. TeX leaves a thin space there, and the converter does not.
FUNCTION_NAME = re.compile(r"<mi>[a-z]{3}</mi>(?=<mi>|<msub><mi>)")


def converted(formula, display, node):
    """The MathML of a formula. One that cannot be converted stays as text, with a warning."""
    try:
        markup = convert(formula, display=display)
    except Exception:  # the converter's errors have no base of their own
        markup = None
    if markup is None or UNKNOWN.search(markup):
        logging.getLogger(__name__).warning(f"MathML cannot show {formula}", location=node)
        return html.escape(formula)
    markup = FUNCTION_NAME.sub(r'\g<0><mspace width="0.17em"/>', markup)
    return markup.replace("<mo>&#x0002F;</mo>", '<mo lspace="0" rspace="0">/</mo>')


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

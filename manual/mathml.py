"""A Sphinx extension that writes LaTeX as MathML, which a browser shows without a script."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

_logger = logging.getLogger(__name__)

# Where the converter's markup would not be set as TeX sets it.
_MENDS = {
    r"<mo>(&#x02016;|&#x0007C;|&#x0002F;)</mo>": r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>',  # ‖, | and /
    r"<mi>&#x0007E;</mi>": "<mo>∼</mo>",
    r"<mi>(log|exp)</mi>(?=<m[is])": r'<mo lspace="0.1em" rspace="0.17em">\1</mo>',
    r"<msup>(<mi>[^<]*</mi><mi>&#x02032;</mi>)</msup>": r"<mrow>\1</mrow>",  # a prime is raised already
}


def mathml(latex: str, display: str) -> str:
    markup = convert(latex.replace("{aligned}", "{align*}"), display=display)  # it knows only that name
    for pattern, replacement in _MENDS.items():
        markup = re.sub(pattern, replacement, markup)
    return markup


def _checked(node: nodes.Element, display: str) -> str:
    markup = mathml(node.astext(), display)
    for command in re.findall(r"\\[A-Za-z]+", markup):  # the converter passes on what it does not know
        _logger.warning("the LaTeX command %s has no MathML", command, location=node)
    return markup


def _visit_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(_checked(node, "inline"))
    raise nodes.SkipNode


def _visit_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="equation">{_checked(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (_visit_inline, None), (_visit_block, None))
    return {"parallel_read_safe": True}

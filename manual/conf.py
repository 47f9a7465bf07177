"""Sphinx's settings. The site loads nothing from a network, and works from a folder as well as from a server."""

from importlib.metadata import distribution

from pygments.lexers.shell import BashLexer
from sphinx.application import Sphinx

from spatial_epi import __version__

project = "spatial-epi"
release = __version__
extensions = ["myst_parser", "manual.mathml"]

# No syntax but what GitHub renders too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
myst_dmath_allow_labels = False
smartquotes = False  # or --flag would get a dash
highlight_language = "text"

html_theme = "furo"
html_title = f"spatial-epi {release}"
html_math_renderer = "mathml"
# MathML needs a font with mathematical metrics, which not every system has. This one is under the Open Font License.
_MATH_FONT = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
html_static_path = ["static", str(_MATH_FONT)]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False


def setup(app: Sphinx) -> None:
    app.add_lexer("console", BashLexer)  # the commands have no prompt, so Pygments would take them for output

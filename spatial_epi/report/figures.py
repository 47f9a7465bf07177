"""A figure as PNG and as SVG. The SVG's text stays text, so whoever shows it sets names in their own fonts."""

from __future__ import annotations

import io
import re
import unicodedata
from collections.abc import Iterable
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from spatial_epi.report.style import DPI, FONT

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def lay_out(figure: Figure) -> None:
    """Once for all formats. Left to itself, `savefig` would draw the figure an extra time for each."""
    figure.set_dpi(DPI)
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            needed = [_family_with(character) or FONT for character in text.get_text()]
            text.set_fontfamily(list(dict.fromkeys([FONT, *needed, "sans-serif"])))
    if layout := figure.get_layout_engine():
        layout.execute(figure)
        figure.set_layout_engine(None)


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return image.getvalue()


def as_svg(figure: Figure) -> bytes:
    image = io.StringIO()
    figure.savefig(image, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return _NOT_IN_XML.sub("\ufffd", image.getvalue()).encode()


def without_a_font(characters: Iterable[str]) -> list[str]:
    """Those that a PNG made on this machine shows as boxes."""
    return sorted(each for each in set(characters) if _family_with(each) is None)


@cache
def _family_with(character: str) -> str | None:
    """The usual font if it has the character, and else any on this machine that does."""
    usual = font_manager.get_font(font_manager.findfont(FONT))
    if usual.get_char_index(ord(character)) or unicodedata.category(character).startswith("C"):
        return FONT
    for path, font in _system_fonts().items():
        if font.get_char_index(ord(character)):
            font_manager.fontManager.addfont(path)  # Matplotlib's own list is as old as its first use
            return font.family_name
    return None


@cache
def _system_fonts() -> dict[str, FT2Font]:
    """Upright ones of normal weight, those without serifs first."""
    fonts = {}
    for path in sorted(font_manager.findSystemFonts(), key=lambda path: ("sans" not in path.lower(), path)):
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue
        if font.scalable and not font.style_flags and "last" not in font.family_name.lower():  # Last Resort has boxes
            fonts[path] = font
    return fonts

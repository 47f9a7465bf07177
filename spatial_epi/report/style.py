"""One look for every figure. Colours are Okabe and Ito's, which readers with any common colour blindness tell apart."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY = "#1A1A1A", "#8A8A8A"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)
DPI = 130
FONT = "DejaVu Sans"

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a dollar sign in a region's name is not mathematics
    "font.size": 10,
    "font.sans-serif": [FONT, "Verdana"],  # as wide, for a browser that lacks the first
    "svg.fonttype": "none",
    "svg.hashsalt": "spatial-epi",  # or every run's SVG would differ
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # or every title's place is searched for at every layout
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "legend.frameon": False,
    "legend.fontsize": 9,
    "savefig.dpi": DPI,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Figures are to be both drawn and saved inside this block."""
    with matplotlib.rc_context(_SETTINGS):
        yield


def panel(title: str = "", size: tuple[float, float] = (5.0, 3.5)) -> tuple[Figure, Axes]:
    """A figure of one panel, small enough to stay legible on a phone."""
    figure = Figure(size, layout="constrained")
    return figure, figure.add_subplot(title=title)


def panels(
    count: int, columns: int = 4, size: tuple[float, float] = (2.5, 1.9), *, quick: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` small panels, each of the given size in inches.

    Fitting the layout of dozens of panels is slow; `quick` has fixed margins, with room for ticks and a title.
    """
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width, height = size[0] * columns, size[1] * rows
    figure = Figure((width, height), layout=None if quick else "constrained")
    if quick:
        figure.subplots_adjust(0.75 / width, 0.3 / height, 1 - 0.2 / width, 1 - 0.3 / height, wspace=0.35, hspace=0.55)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def number(value: float) -> str:
    """Three significant digits, or a whole number with separators."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def sentence(text: str) -> str:
    """With a capital first, and the rest as it is."""
    return text[:1].upper() + text[1:]


def short_number(value: float, _position: object = None) -> str:
    """A tick's label, such as 12k or 1.5M."""
    for limit, suffix in ((1e6, "M"), (1e3, "k")):
        if limit <= abs(value) < 1e12:
            return f"{value / limit:.4g}{suffix}"
    return f"{value:.3g}"


def date_axis(axes: Axes, ticks: int = 6) -> None:
    """Dates along the bottom, and short numbers up the side."""
    locator = dates.AutoDateLocator(minticks=2, maxticks=ticks)
    locator.intervald[dates.DAILY] = [1, 2, 4, 7, 14, 31]
    axes.xaxis.set_major_locator(locator)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%d %b"]  # a lone tick gets the last, which is meant for seconds
    axes.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(locator, formats=formats, zero_formats=["", "%Y", *formats[2:]], show_offset=False)
    )
    axes.yaxis.set_major_formatter(FuncFormatter(short_number))


def log_scale(axes: Axes) -> None:
    """On the vertical axis, with plain numbers as labels."""
    axes.set_yscale("log")
    axes.autoscale(axis="y")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1,) if high > 60 * low else (1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(short_number))
    axes.yaxis.set_minor_formatter(NullFormatter())

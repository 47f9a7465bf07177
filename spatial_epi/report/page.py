"""The report: one HTML page that holds its own pictures and needs no network."""

from __future__ import annotations

import base64
import html
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2

from spatial_epi.data.exports import safe_file_name
from spatial_epi.files import write_text, written_whole
from spatial_epi.parallel import share_tasks
from spatial_epi.report.style import DPI, house_style, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDE_INCHES = 6.5


@dataclass(frozen=True)
class Verdict:
    """A conclusion for the top of the page. `good` is None for one that is neither good nor bad."""

    subject: str
    outcome: str
    detail: str = ""
    good: bool | None = None


@dataclass(frozen=True)
class Picture:
    """A figure, which is also saved as figures/NAME.png."""

    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Table:
    """Numbers among the cells are rounded for reading. A `folded` table opens at a click."""

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    folded: bool = False


Block = str | Table | Picture


@dataclass(frozen=True)
class Section:
    """Paragraphs, tables and pictures under a title. Sections stand in order of `rank`, the lowest first."""

    title: str
    blocks: Sequence[Block]
    rank: int = 50


def write_page(
    folder: Path,
    title: str,
    description: str,
    warnings: Sequence[str],
    verdicts: Sequence[Verdict],
    sections: Iterable[Section],
    beside: Sequence[Callable[[], None]] = (),
) -> None:
    """Write report.html and figures/. The cores share the drawing, and the writing of any files `beside` them."""
    with house_style():
        sections = list(sections)
        pictures = [block for section in sections for block in section.blocks if isinstance(block, Picture)]
        tasks: list[Callable[[], bytes | None]] = [*beside, *(partial(_png, picture.figure) for picture in pictures)]
        images = list(share_tasks(lambda task: task() or b"", tasks))[len(beside) :]
    for name, image in zip(_file_names(pictures), images, strict=True):
        with written_whole(folder / "figures" / f"{name}.png") as scratch:
            scratch.write_bytes(image)
    unused = iter(images)
    drawn = [(each.rank, each.title, [_rendered(block, unused) for block in each.blocks]) for each in sections]
    pages = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    pages.filters["dated"] = _dated
    page = pages.get_template("report.html").render(
        title=title,
        description=description,
        warnings=warnings,
        verdicts=verdicts,
        sections=sorted(drawn, key=lambda section: section[0]),
    )
    write_text(folder / "report.html", page)


def _rendered(block: Block, images: Iterator[bytes]) -> dict[str, object]:
    if isinstance(block, str):
        return {"text": block}
    if isinstance(block, Table):
        rows = [[(_cell(cell), isinstance(cell, Real)) for cell in row] for row in block.rows]
        return {"table": block, "rows": rows, "numeric": [is_number for _, is_number in rows[0]] if rows else []}
    wide = block.figure.get_figwidth() > _WIDE_INCHES
    return {"image": base64.b64encode(next(images)).decode(), "caption": block.caption, "wide": wide}


def _png(figure: Figure) -> bytes:
    """Left to itself, `savefig` would draw the figure twice, once only to lay it out."""
    figure.set_dpi(DPI)
    if layout := figure.get_layout_engine():
        layout.execute(figure)
        figure.set_layout_engine(None)
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None})
    return image.getvalue()


def _file_names(pictures: Iterable[Picture]) -> Iterator[str]:
    seen = Counter[str]()
    for picture in pictures:
        name = safe_file_name(picture.name)
        seen[name] += 1  # two stages may draw a picture of one name
        yield f"{name}-{seen[name]}" if seen[name] > 1 else name


def _dated(text: str) -> str:
    """The text escaped, with its dates marked so that no line breaks within one."""
    return re.sub(r"\b\d{4}-\d\d-\d\d\b", r"<time>\g<0></time>", html.escape(text))


def _cell(cell: object) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return number(float(cell)) if isinstance(cell, Real) else "" if cell is None else str(cell)

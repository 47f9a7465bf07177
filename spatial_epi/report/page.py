"""The report: one HTML page that holds its own pictures, data and script, and needs no network."""

from __future__ import annotations

import base64
import hashlib
import html
import json
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from numbers import Real
from pathlib import Path
from urllib.parse import urlencode

import jinja2

from spatial_epi.data.exports import safe_file_name
from spatial_epi.data.messages import listed
from spatial_epi.files import write_text, written_whole
from spatial_epi.parallel import share_tasks
from spatial_epi.progress import say
from spatial_epi.report import figures
from spatial_epi.report.blocks import FIRST_DIAGNOSTIC, Block, Link, Picture, Section, Table
from spatial_epi.report.brief import Brief
from spatial_epi.report.explorer.packing import payload
from spatial_epi.report.explorer.topics import Topic
from spatial_epi.report.style import house_style, number, sentence

_WIDE_INCHES = 6.5
_DATE = re.compile(r"\b\d{4}-\d\d-\d\d\b")


@dataclass(frozen=True)
class Page:
    """`sections` and `topics` are made when the page is."""

    title: str
    description: str
    brief: Brief
    sections: Callable[[], Iterable[Section]]
    topics: Callable[[], Sequence[Topic]] = tuple


def write_page(folder: Path, page: Page, beside: Sequence[Callable[[], None]] = ()) -> None:
    """Write report.html and figures/. The cores share the drawing, and the writing of any files `beside` them."""
    write_text(folder / "report.html", page_text(page, folder / "figures", beside))


def page_text(page: Page, folder: Path | None = None, beside: Sequence[Callable[[], None]] = ()) -> str:
    """The HTML. With a `folder`, each picture is saved there too."""
    with house_style():
        sections = list(page.sections())
        pictures = [block for section in sections for block in section.blocks if isinstance(block, Picture)]
        names = [folder and folder / name for name in _file_names(pictures)]
        tasks: list[Callable[[], bytes | None]] = [partial(_data, page), *beside]
        tasks += [partial(_drawn, picture, name) for picture, name in zip(pictures, names, strict=True)]
        data, *results = share_tasks(lambda task: task() or b"", tasks)
    images = results[len(beside) :]
    if folder and (boxes := figures.without_a_font(b"".join(images).decode())):
        say(f"warning: no font here has {listed(boxes, 3)}, so PNGs show boxes. The page and the SVGs do not.")
    unused = iter(images)
    drawn = [(each, [_rendered(block, unused) for block in each.blocks]) for each in sections]
    drawn.sort(key=lambda pair: pair[0].rank)
    script = (resources.files(__package__) / "templates" / "explorer.js").read_text("utf-8") if data else ""
    return _template().render(
        page=page,
        brief=page.brief,
        results=[pair for pair in drawn if pair[0].rank < FIRST_DIAGNOSTIC],
        diagnostics=[pair for pair in drawn if pair[0].rank >= FIRST_DIAGNOSTIC],
        data=data.decode(),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader(__package__)
    pages = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.filters |= {"dated": _dated, "address": _address, "heading": _heading}
    return pages.get_template("report.html")


def _data(page: Page) -> bytes:
    """JSON in which no name can end the element that holds it."""
    if not (topics := page.topics()):
        return b""
    return json.dumps(payload(topics), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c").encode()


def _drawn(picture: Picture, stem: Path | None) -> bytes:
    """As SVG."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # said once, with what to do
        figures.lay_out(picture.figure)
        svg = figures.as_svg(picture.figure)
        for suffix, image in {".svg": svg, ".png": figures.as_png(picture.figure)}.items() if stem else ():
            with written_whole(f"{stem}{suffix}") as scratch:
                scratch.write_bytes(image)
    return svg


def _rendered(block: Block, images: Iterator[bytes]) -> dict[str, object]:
    if isinstance(block, str):
        return {"text": block}
    if isinstance(block, Table):
        rows = [[(_dated(_cell(cell)), isinstance(cell, Real)) for cell in row] for row in block.rows]
        return {"table": block, "rows": rows, "numeric": [is_number for _, is_number in rows[0]] if rows else []}
    width, height = block.figure.get_size_inches()
    size = {"width": round(100 * width), "height": round(100 * height), "wide": width > _WIDE_INCHES}
    return {"image": base64.b64encode(next(images)).decode(), "caption": block.caption, **size}


def _file_names(pictures: Iterable[Picture]) -> Iterator[str]:
    seen = Counter[str]()
    for picture in pictures:
        name = safe_file_name(picture.name)
        seen[name] += 1  # two stages may draw a picture of one name
        yield f"{name}-{seen[name]}" if seen[name] > 1 else name


def _dated(text: str) -> str:
    """The text escaped, with its dates marked so that no line breaks within one."""
    return _DATE.sub(r"<time>\g<0></time>", html.escape(text))


def _heading(subject: str) -> str:
    """The path of a file keeps its case."""
    return subject if "/" in subject else sentence(subject)


def _address(place: Link) -> str:
    return "#" + urlencode({"place": place.id, "level": place.level})


def _cell(cell: object) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return number(float(cell)) if isinstance(cell, Real) else "" if cell is None else str(cell)

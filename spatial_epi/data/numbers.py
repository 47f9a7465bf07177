"""Numbers as people write them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.messages import check_option, listed, quoted
from spatial_epi.errors import InputError, Note

_MISSING = re.compile(
    r"|[-–—.…:?*]+|n[./]?[adr]\.?|n\.?v\.?|k\.?a\.?|nan|null|none|missing|unknown|x|\[[cxz]\]|suppressed\**"
    r"|not (available|reported)|no data|<na>|\\n|#[a-z/0]+[!?]?"
    r"|n? ?[<≤]=? ?\d+\**|[01] ?(-|to) ?([2-9]|10)",
    re.IGNORECASE,
)
_SPACED = r"\d{1,3}(?:[ '’]\d{3})+"
_WITH_DECIMAL = {
    ".": re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}}|{_SPACED})(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
    ),
    ",": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+|{_SPACED})(?:,\d*)?|,\d+)(?:[eE][+-]?\d+)?"),
}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def is_missing(text: str) -> bool:
    """Whether a cell says that there is no number."""
    return bool(_MISSING.fullmatch(text))


def is_number(text: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return text.isdecimal() or any(form.fullmatch(_plain(text)) for form in _WITH_DECIMAL.values())


def _plain(text: str) -> str:
    """Without a footnote's mark, and with a minus sign for the other ways to write one."""
    if text.isascii() and text[-1:].isdigit():
        return text
    text = unicodedata.normalize("NFKC", text.rstrip("*†‡¹²³ ")).replace("−", "-").replace("–", "-")
    return "-" + text[1:-1] if text.startswith("(") and text.endswith(")") else text


def parse_numbers(
    texts: Sequence[str], place: Callable[[int], str], decimal: str | None, delimiter: str | None
) -> tuple[Array, list[Note]]:
    """The numbers that distinct texts spell, NaN where missing. `place` says where the text at an index stands."""
    values = np.fromiter((float(text) if text.isdecimal() else np.nan for text in texts), float, len(texts))
    rest = {index: _plain(texts[index]) for index in np.flatnonzero(np.isnan(values)).tolist()}
    markers = [index for index in rest if is_missing(texts[index])]
    for index in markers:
        del rest[index]
    notes = []
    if words := [texts[index] for index in markers if texts[index]]:
        notes.append(Note(f"Cells that hold {listed(words)} were read as missing, not as zero."))
    if decimal is None:
        decimal = _decimal_mark(rest, values[~np.isnan(values)], place, delimiter, notes)
    check_option("decimal", decimal, (".", ","))
    for index, text in rest.items():
        if not _WITH_DECIMAL[decimal].fullmatch(text):
            cause = f"is not a number with the decimal mark {decimal!r}" if is_number(text) else "is not a number"
            raise InputError(
                f"{place(index)}: {quoted(texts[index])} {cause}. Correct it, or empty it if unknown. "
                "In a table of counts, a mark that hides one can be listed in `suppressed`."
            )
        values[index] = float(text.translate(_TO_PLAIN[decimal]))
    for index in np.flatnonzero(np.abs(values) > 1e15)[:1]:
        raise InputError(f"{place(index)}: {quoted(texts[index])} is too large to be a count of people. Correct it.")
    return values, notes


def _decimal_mark(
    texts: dict[int, str], whole: Array, place: Callable[[int], str], delimiter: str | None, notes: list[Note]
) -> str:
    """The decimal mark that some number proves. Failing that, 1,234 is a whole count if nothing speaks against it."""
    doubtful = {}
    for index, text in texts.items():
        if _EITHER.fullmatch(text):
            doubtful[index] = text
        elif len(marks := [mark for mark, form in _WITH_DECIMAL.items() if form.fullmatch(text)]) == 1:
            return marks[0]
    if not doubtful:
        return "."
    index, example = next(iter(doubtful.items()))
    mark = example[-4]
    foreign = mark == ("." if delimiter == ";" else ",")
    # Had these three digits been decimals, a last zero would have been cut, or else whole numbers padded.
    padded = whole.size > 0 and any(text.endswith("0") for text in doubtful.values())
    all_zeros = all(text.endswith("000") for text in doubtful.values())
    if (whole < 1000).all() and (padded or (foreign and not (all_zeros and mark == "."))):
        meant = example.replace(mark, "")
        notes.append(Note(f"{mark!r} was read as a thousands separator: {example} is {meant}. If not, set `decimal`."))
        return "," if mark == "." else "."
    if (whole >= 1000).any() and foreign and mark == ",":
        notes.append(
            Note(f"',' was read as a thousands separator, as in {example}. If not, set `decimal`.", warning=True)
        )
        return "."
    if not foreign and ((whole >= 1000).any() or (all_zeros and not whole.size)):
        return mark
    raise InputError(
        f"{place(index)}: in {example!r}, {mark!r} may mark decimals or thousands. Set `decimal` to '.' or ','."
    )

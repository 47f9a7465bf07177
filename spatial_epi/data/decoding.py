"""From a file to its bytes, unpacked, and from bytes in any encoding to UTF-8."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from spatial_epi.data import limits
from spatial_epi.data.messages import listed
from spatial_epi.errors import InputError, Note

_BLOCK = 1 << 20
_PACKINGS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LATIN_PAGES = ("cp1252", "cp1250", "cp850", "mac_roman")
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gb18030", "koi8_r"]
DAMAGE = (EOFError, OSError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


def unpacked_bytes(path: Path) -> bytes:
    """The contents of a file, out of its gzip, bzip2, xz or zip wrapping. A workbook stays whole."""
    try:
        if not path.is_file():
            cause = "is not an ordinary file" if path.exists() else "does not exist"
            raise InputError(f"{path}: {cause}. Give the path of a CSV file or a spreadsheet.")
        limits.check(str(path), path.stat().st_size, limits.FILE_BYTES, "bytes")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its path and permissions.") from error
    try:
        if content.startswith(b"PK\x03\x04"):
            return _unzipped(content, str(path))
        for signature, opener in _PACKINGS.items():
            if content.startswith(signature):
                # Measured first, with nothing kept: the size that a packed file declares may be false.
                with opener(io.BytesIO(content)) as stream:
                    while stream.read(_BLOCK):
                        limits.check(str(path), stream.tell(), limits.UNPACKED_BYTES, "bytes when unpacked")
                    stream.seek(0)
                    return stream.read()
    except DAMAGE as error:
        raise InputError(f"{path}: is damaged or cut short ({error}). Download or save it again.") from error
    return content


def _unzipped(content: bytes, source: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.check(source, size, limits.UNPACKED_BYTES, "bytes when unpacked")
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return content
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) != 1:
            raise InputError(f"{source}: holds {len(names)} files ({listed(names)}). Unpack it and name the table.")
        return archive.read(names[0])


def as_utf8(content: bytes, source: str, encoding: str | None) -> tuple[bytes, list[Note]]:
    """The same text in UTF-8, with a warning if its encoding had to be guessed."""
    notes: list[Note] = []
    encoding = _marked_encoding(content) or encoding
    if not encoding and len(re.findall(rb"[\x01-\x08\x0e-\x19]|\0+", content[:4096])) > max(
        len(content[:4096]) / 20, 2
    ):
        raise InputError(f"{source}: is neither text nor a spreadsheet. Save the table as CSV or xlsx.")
    if encoding is None:
        if _is_utf8(content):
            return content, notes
        encoding, examples = _code_page(content, source)
        text = f"The file is not UTF-8 and was read as {encoding}, giving {examples}. If that is wrong, set `encoding`."
        notes.append(Note(text, warning=True))
    try:
        return content.decode(encoding).encode(), notes
    except LookupError as error:
        raise InputError(f"{source}: the encoding {encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from error
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{source}, line {line}: is not {encoding}. Set `encoding`, or save it as UTF-8.") from error


def _marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 4 and low.count(0) < len(low) / 20:
            return encoding
    return None


def _is_utf8(content: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _BLOCK):
            decoder.decode(content[start : start + _BLOCK], final=start + _BLOCK >= len(content))
    except UnicodeDecodeError:
        return False
    return True


def _code_page(content: bytes, source: str) -> tuple[str, str]:
    """The likeliest legacy encoding, and a few words as it spells them."""
    first = re.search(rb"[\x80-\xff]", content)
    start = max(first.start() - 40, 0) if first else 0
    runs = dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]+", content[start : start + _BLOCK]))
    sample = b" ".join([run for run in runs if not run.isascii()][:2000])
    if sum(map(_is_utf8, sample.split(b" "))) >= len(sample.split(b" ")) / 2:
        line = content.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise InputError(f"{source}, line {line}: is not UTF-8 like the rest. Retype its accents, or set `encoding`.")
    page = min(_LATIN_PAGES, key=lambda page: _oddities(sample.decode(page, errors="replace")))
    if not _mostly_latin(sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_OTHER_PAGES).best()
        page = best.encoding if best else page
    return page, listed(sample.decode(page, errors="replace").split(" ")[:3])


def _mostly_latin(sample: bytes) -> bool:
    """Whether the bytes outside ASCII stand mostly alone, as accented letters do and other scripts do not."""
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    return in_runs < 0.3 * len(sample)


def _oddities(text: str) -> float:
    """How many characters are unlikely in names: symbols, capitals inside a word and, less so, rare letters."""
    odd = 0.1 * sum(c in "ûîïÿ" for c in text)
    odd += sum(not (c.isascii() or (c.isalpha() and c not in "ƒˆµªº") or c in "\xa0°’–—€£") for c in text)
    odd += len(re.findall(r"[A-Za-z][°–—€£][a-z]", text)) + 100 * text.count("\ufffd")
    return odd + sum(a.islower() and b.isupper() and not (a + b).isascii() for a, b in itertools.pairwise(text))

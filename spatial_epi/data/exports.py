"""Keeping a user's label as text when it goes into a spreadsheet or a file name."""

from __future__ import annotations

import hashlib
import re

_SIGNED_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")
_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def spreadsheet_safe(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would run it as a formula."""
    formula = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return "'" + text if formula and not _SIGNED_NUMBER.fullmatch(text) else text


def safe_file_name(text: str) -> str:
    """One harmless file name on any system. A text that had to change gains a hash, so that two never share a name."""
    name = re.sub(r"[^\w-]+", "_", text).strip("_-").encode()[:100].decode(errors="ignore")
    if name and name == text and not _DEVICE.fullmatch(name):
        return name
    return f"{name or 'region'}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"

"""A study file in the making: its keys, a comment for some of them, and its text."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from spatial_epi.errors import InputError, Note

_GROUPS = ("data",)
"""Sections whose entries are sections too. Any other table within a section is written on one line."""


@dataclass
class Draft:
    """`comments` are by dotted key. `notes`, and the `account` of each table, are for the terminal."""

    content: dict[str, Any]
    comments: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    account: list[str] = field(default_factory=list)

    def offer(self, key: str, value: Any, comment: str = "") -> None:
        """Set a dotted key, unless the user has."""
        *parents, last = key.split(".")
        section = self.content
        for parent in parents:
            if not isinstance(section := section.setdefault(parent, {}), dict):
                return  # the user's fault, which checking the study will name
        if last not in section:
            section[last] = value
            self.comments[key] = comment

    def text(self) -> str:
        heading = "# Run this with `spatial-epi run FILE`. docs/your-data.md says what to check first."
        return "\n".join([heading, *self._lines(self.content, ())]) + "\n"

    def _lines(self, section: dict[str, Any], path: tuple[str, ...]) -> Iterator[str]:
        nested = not path or (len(path) == 1 and path[0] in _GROUPS)
        inner = {key: value for key, value in section.items() if nested and isinstance(value, dict)}
        for key in (key for key in section if key not in inner):
            comment = _one_line(self.comments.get(".".join((*path, key)), ""))
            yield f"{_key(key)} = {_value(section[key])}" + (f"  # {comment}" if comment else "")
        for key, value in inner.items():
            if path or key not in _GROUPS:
                yield ""
                if comment := self.comments.get(".".join((*path, key)), ""):
                    yield f"# {_one_line(comment)}"
                yield f"[{'.'.join(map(_key, (*path, key)))}]"
            yield from self._lines(value, (*path, key))


@contextmanager
def options_of(section: str) -> Iterator[None]:
    """If a mistake in the block names options as its remedy, say how `init` takes those of this section."""
    try:
        yield
    except InputError as error:
        options = list(dict.fromkeys(re.findall(r"`(\w+)`", str(error))))
        if not options:
            raise
        settings = " or ".join(f'--set "{section}.{option}=..."' for option in options)
        raise InputError(f"{error}\nWith `init`, that is {settings}.") from None


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, str):
        escaped = value.replace("\\", "\\\\").replace('"', '\\"')
        return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in escaped) + '"'
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value).lower()

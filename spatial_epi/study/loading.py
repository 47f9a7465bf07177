"""From a study file, or an example's name, to a checked study; and errors that say where the fault is."""

from __future__ import annotations

import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from spatial_epi.errors import InputError, suggest
from spatial_epi.study.schema.study import Study

EXAMPLES = Path(__file__).with_name("examples")
LARGEST_BYTES = 10_000_000
_MOST_FAULTS = 5


def example_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"), key=lambda path: path.stem)}


def find_study(name: Path | str) -> Path:
    """The file of that name, or else the built-in study."""
    if Path(name).is_file():
        return Path(name)
    examples = example_paths()
    if str(name) not in examples:
        nearby = map(str, sorted(Path(name).parent.glob("*.toml")))
        raise InputError(f"{name}: is no study file and no built-in study. {suggest(str(name), [*nearby, *examples])}")
    return examples[str(name)]


def load_study(path: Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """`overrides` are values by dotted key, such as {"calibration.draws": 100}; None removes a key or a section."""
    text = _text(path)
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " Write a Windows path with / or in 'single quotes'." if "\\" in text else ""
        hint += ' Use straight quotes ("), not curly ones.' if re.search("[“”]", text) else ""
        hint += " Retype the no-break spaces, which pasted text often has." if "\xa0" in text else ""
        raise InputError(f"{path}: is not valid TOML: {error}.{hint}{_if_data(path)}") from None
    content.pop("provenance", None)  # a run folder's resolved study records it, and can be run again
    for key, value in (overrides or {}).items():
        override(content, key, value)
    if isinstance(version := content.get("format_version"), int) and version > 1:
        raise InputError(f"{path}: has format version {version}, from a later release. Upgrade spatial-epi.")
    return check_study(content, path, text, overrides)


def check_study(
    content: dict[str, Any], path: Path | str, text: str = "", overrides: Mapping[str, Any] | None = None
) -> Study:
    """The study that `content` holds. The file's `text` and the `overrides` serve to say where a fault is."""
    try:
        return Study.model_validate(content)
    except ValidationError as error:
        faults: dict[tuple[str, ...], str] = {}
        for fault in sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden"):
            keys = _keys(fault["loc"], content, missing=fault["type"] == "missing")
            faults.setdefault(keys, f"{path}{_place(text, keys, overrides or {})}: {_explained(fault, keys)}")
        raise InputError("\n".join(list(faults.values())[:_MOST_FAULTS])) from None


def parse_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE, with the value read as TOML, or else as text. With no value, the key is to be removed."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{setting!r} is not KEY=VALUE, as in calibration.draws=100.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"] if value else None
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def _if_data(path: Path) -> str:
    return "" if path.suffix == ".toml" else " If it is a table or a map, `spatial-epi init` writes a study of it."


def _text(path: Path) -> str:
    try:
        if path.stat().st_size > LARGEST_BYTES:
            hint = _if_data(path) or " Is it the right file?"
            raise InputError(f"{path}: is over {LARGEST_BYTES:,} bytes, too large for a study.{hint}")
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: is not UTF-8 text. Save the study as UTF-8.{_if_data(path)}") from None
    return re.sub("\r\n?", "\n", text)


def override(content: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, or with None remove it."""
    *parents, last = key.split(".")
    for parent in parents:
        if not isinstance(content := content.setdefault(parent, {}), dict):
            raise InputError(f"{key}: cannot be set, since {parent!r} is a value and not a section. Set that whole.")
    if value is not None:
        content[last] = value
    elif content.pop(last, None) is None:
        raise InputError(f"{key}: is not in the study, so it cannot be removed. {suggest(last, content)}")


def _keys(location: Sequence[int | str], content: Any, missing: bool) -> tuple[str, ...]:
    """The part of pydantic's location that is in the file, without the names of the types that it tried."""
    keys = []
    for part in location:
        if part in (range(len(content)) if isinstance(content, list) else content if isinstance(content, dict) else ()):
            content = content[part]
        elif not (missing and part == location[-1]):
            break
        keys.append(str(part))
    return tuple(keys)


def _place(text: str, keys: tuple[str, ...], overrides: Mapping[str, Any]) -> str:
    """The line on which the longest start of the keys is set."""
    if ".".join(keys) in overrides:
        return ", as set on the command line"
    lines: dict[tuple[str, ...], int] = {}
    table: tuple[str, ...] = ()
    for number, line in enumerate(text.split("\n"), start=1):
        if found := re.match(r"\s*(\[+)?([^][=#]+)[]=]", line):
            parts = tuple(part.strip(" \t\"'") for part in found[2].split("."))
            table = parts if found[1] else table
            lines.setdefault(parts if found[1] else table + parts, number)
    return next((f", line {lines[keys[:n]]}" for n in range(len(keys), 0, -1) if keys[:n] in lines), "")


def _explained(fault: Any, keys: tuple[str, ...]) -> str:
    name = ".".join(keys)
    if fault["type"] == "extra_forbidden":
        return f"{name} is no key. {suggest(keys[-1], _known_keys(keys[:-1]))}"
    if fault["type"] == "missing":
        return f"{name} is needed."
    if fault["type"] == "value_error":
        return f"{name + ': ' if name else ''}{str(fault['ctx']['error']).rstrip('.')}.".replace("?.", "?")
    if fault["type"] == "literal_error" and isinstance(fault["input"], str):
        choices = re.findall("'([^']*)'", fault["ctx"]["expected"])
        return f"{name} cannot be {fault['input']!r}. {suggest(fault['input'], choices)}"
    if fault["type"] in ("model_type", "dict_type"):
        return f"{name} must be a section, or a table in braces, not {str(fault['input'])[:60]!r}."
    return f"{name} cannot be {str(fault['input'])[:60]!r}: {fault['msg'].replace('Input', 'it', 1)}."


def sections_in(annotation: Any) -> list[type[BaseModel]]:
    """The sections that a field's type mentions."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for argument in typing.get_args(annotation) for section in sections_in(argument)]


def _known_keys(parents: Sequence[str]) -> list[str]:
    section: type[BaseModel] = Study
    for key in parents:
        if key in section.model_fields:
            section = next(iter(sections_in(section.model_fields[key].annotation)), section)
    return list(section.model_fields)

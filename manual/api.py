"""docs/api.md, from the public names and their docstrings."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from typing import Any

import spatial_epi
from manual.signatures import attribute_docs, fields_of, signature
from manual.subjects import SUBJECTS

_HEAD = """# Python API

These names of `spatial_epi` keep working in later releases. Submodules are internal and may change. Units are km, days
and people, and an array's shape is given as (draws, places). [Python](python.md) shows the names at work. This page is
generated from the docstrings.
"""


def page() -> str:
    lines = [_HEAD, "| subject | names |", "| --- | --- |"]
    anchors = _anchors()
    for subject, names in SUBJECTS.items():
        links = ", ".join(f"[`{name}`](#{anchors[name]})" for name in names)
        lines.append(f"| {subject} | {links} |")
    lines.append("")
    for subject, names in SUBJECTS.items():
        lines.append(f"## {subject}\n")
        for name in names:
            lines += _entry(name)
    return "\n".join(lines).rstrip() + "\n"


def _anchors() -> dict[str, str]:
    """Each name's anchor. A heading that differs from an earlier one only in case gets a number, as on GitHub."""
    anchors, seen = {}, []
    for subject, names in SUBJECTS.items():
        seen.append(subject.lower())
        for name in names:
            earlier = seen.count(name.lower())
            anchors[name] = f"{name.lower()}-{earlier}" if earlier else name.lower()
            seen.append(name.lower())
    return anchors


def _entry(name: str) -> Iterator[str]:
    value = getattr(spatial_epi, name)
    yield f"### `{name}`\n"
    if not callable(value):
        module = import_module(f"spatial_epi.{spatial_epi._MODULES[name]}")
        yield _prose(attribute_docs(module)[name]) + "\n"
        return
    yield f"```text\n{signature(name, value)}\n```\n"
    yield _prose(inspect.getdoc(value) or "") + "\n"
    if inspect.isclass(value) and (members := [*_fields(value), *_members(value)]):
        yield "\n".join(members) + "\n"


def _fields(kind: type) -> Iterator[str]:
    """Those that have a description. The signature shows all."""
    for name, description in fields_of(kind).items():
        yield _item(name, description)


def _members(kind: type) -> Iterator[str]:
    """Methods and properties that have a docstring. Those of a public base class are left to its own entry."""
    public = [getattr(spatial_epi, name) for name in spatial_epi.__all__]
    bases = [base for base in kind.__mro__[1:] if base.__module__.startswith("spatial_epi") and base not in public]
    members: dict[str, Any] = {}
    for owner in (*reversed(bases), kind):
        members |= vars(owner)
    for name, member in members.items():
        documented = inspect.getdoc(getattr(kind, name, None)) and not name.startswith("_")
        if not (documented or name == "__call__"):
            continue
        if isinstance(member, property | cached_property):
            yield _item(name, inspect.getdoc(member) or "")
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            method = getattr(kind, name)
            label = name if inspect.isfunction(member) else f"{kind.__name__}.{name}"
            description = inspect.getdoc(method) if method.__doc__ or name != "__call__" else ""
            yield _item(signature(label, method, typed=False), description or "")


def _item(label: str, description: str) -> str:
    return f"- `{label}`: {_prose(' '.join(description.split()))}" if description else f"- `{label}`"


def _prose(docstring: str) -> str:
    """A docstring as Markdown: outside its code, a star or a leading underscore is no emphasis."""
    parts = re.split(r"(`[^`]*`|^    .*$)", docstring, flags=re.MULTILINE)
    parts[::2] = [re.sub(r"([*$<]|\b_)", r"\\\1", part) for part in parts[::2]]
    return "".join(parts)

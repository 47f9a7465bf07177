"""docs/reference.md, from the schema. `scripts/docs` writes it."""

from __future__ import annotations

import ast
import dataclasses
import inspect
import json
import typing
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from spatial_epi.inference.samplers.base import ChainSampler
from spatial_epi.inference.samplers.library import SAMPLERS
from spatial_epi.models.library import MODELS
from spatial_epi.study.loading import sections_in
from spatial_epi.study.schema.model import ParameterKeys
from spatial_epi.study.schema.study import Study

_HEAD = """# The study file

A study is a TOML file. Units are km, days and people, and dates are written as 2020-06-01. A file is sought under
`--data-dir`, then beside the study. `--set KEY=VALUE` changes any key for one run, as in `--set mesh.vertices=1000`.
`spatial-epi examples NAME` prints a built-in study to start from. This page is generated from the schema.
"""
_TYPES = {"str": "text", "int": "whole number", "float": "number", "bool": "true or false", "date": "date"}


def page() -> str:
    return "\n".join([_HEAD, *_section(Study, "", set()), *_models(), *_samplers()]).rstrip() + "\n"


def _section(section: type[BaseModel], path: str, seen: set[type]) -> Iterator[str]:
    yield f"## `[{path}]`\n" if path else "## Above the first section\n"
    yield inspect.cleandoc(section.__doc__ or "") + "\n"
    inner = {key: field for key, field in section.model_fields.items() if sections_in(field.annotation)}
    inherited = {key for base in seen if issubclass(section, base) for key in getattr(base, "model_fields", ())}
    meanings = _meanings(section)
    seen.add(section)
    yield "| key | value | default | meaning |\n| --- | --- | --- | --- |"
    for key, field in section.model_fields.items():
        if key in meanings and key not in inherited:
            yield f"| `{key}` | {_type(field.annotation)} | {_default(field)} | {meanings[key]} |"
    yield ""
    for key, field in inner.items():
        named = ".NAME" if any(typing.get_origin(each) is dict for each in _options(field.annotation)) else ""
        for nested in (nested for nested in sections_in(field.annotation) if nested not in seen):
            heading = f"{path}.{key}{named}".lstrip(".")
            yield from _section(
                nested, f"[{heading}]" if typing.get_origin(field.annotation) is list else heading, seen
            )


def _meanings(section: type[BaseModel]) -> dict[str, str]:
    """The string below each key. Pydantic could find these, but would then read the source at every start."""
    found = {}
    for base in reversed(section.__mro__[: section.__mro__.index(BaseModel)]):
        (declaration,) = ast.parse(inspect.getsource(base)).body
        for pair in pairwise(getattr(declaration, "body", ())):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[key] = " ".join(text.split())
    return found


def _options(annotation: Any) -> list[Any]:
    """The alternatives of a type, without None."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _options(arguments[0])
    if getattr(origin, "__name__", "") in ("Union", "UnionType"):
        return [option for argument in arguments for option in _options(argument)]
    return [] if annotation is type(None) else [annotation]


def _type(annotation: Any) -> str:
    words = []
    for option in _options(annotation):
        origin = typing.get_origin(option)
        if origin is typing.Literal:
            words += [f"`{json.dumps(choice)}`" for choice in typing.get_args(option)]
        elif option is ParameterKeys:
            words += ["number", "text", "table"]
        else:
            words.append("list" if origin in (list, tuple) else _TYPES.get(getattr(option, "__name__", ""), "table"))
    return ", ".join(dict.fromkeys(words))


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "needed"
    default = field.get_default(call_default_factory=True)
    empty = default is None or isinstance(default, BaseModel) or default in ("", [], {}, ())
    return "" if empty else f"`{json.dumps(default, default=str)}`"


def _models() -> Iterator[str]:
    yield "## Built-in models\n\nOptions stand beside `name` in `[model]`. [Models](models.md) gives the equations.\n"
    yield "| name | options |\n| --- | --- |"
    for name, declare in MODELS.items():
        options = inspect.signature(declare).parameters.values()
        yield f"| `{name}` | {', '.join(f'`{option.name}` ({json.dumps(option.default)})' for option in options)} |"
    yield ""


def _samplers() -> Iterator[str]:
    yield "## Samplers\n\nSettings stand beside `sampler` in its section. [Methods](methods.md) helps to choose.\n"
    yield (
        "Markov chains share these settings. "
        + inspect.cleandoc(ChainSampler.__doc__ or "").partition("\n\n")[2]
        + "\n"
    )
    for name, sampler in SAMPLERS.items():
        settings = [
            f"`{field.name}`"
            + (f" ({json.dumps(field.default)})" if isinstance(field.default, int | float | str) else "")
            for field in dataclasses.fields(sampler)
        ]
        yield f"### `{name}`\n\n{inspect.cleandoc(sampler.__doc__ or '')}\n\nSettings: {', '.join(settings)}.\n"

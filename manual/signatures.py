"""Signatures and the descriptions of fields, as text that is the same on every machine."""

import ast
import dataclasses
import inspect
from itertools import pairwise
from types import ModuleType
from typing import Any

_WIDTH = 88


class _Shown(str):
    """Text that `inspect` prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def signature(name: str, value: Any, typed: bool = True) -> str:
    """How a function or a class is called. With types, a long one has a line for each parameter."""
    if inspect.isclass(value) and (issubclass(value, Exception) or getattr(value, "_is_protocol", False)):
        return f"class {name}({value.__bases__[0].__name__})"
    found = inspect.signature(value)
    parameters = [_parameter(each, value, typed) for each in found.parameters.values() if each.name != "self"]
    parts = _parts(parameters)
    result = ""
    if inspect.isclass(value):
        name = f"class {name}"
    elif found.return_annotation is not found.empty:
        result = f" -> {_type(found.return_annotation)}"
    line = f"{name}({', '.join(parts)}){result}"
    if len(line) <= _WIDTH or not typed:
        return line
    return "\n".join([f"{name}(", *(f"    {part}," for part in parts), f"){result}"])


def fields_of(kind: type) -> dict[str, str]:
    """The description of each field that has one, in a class or its bases."""
    descriptions: dict[str, str] = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("spatial_epi"):
            descriptions |= attribute_docs(base)
    return descriptions


def attribute_docs(owner: type | ModuleType) -> dict[str, str]:
    """The string below each public assignment of a class or a module."""
    body = ast.parse(inspect.getsource(owner)).body
    if inspect.isclass(owner):
        body = getattr(body[0], "body", [])
    found = {}
    for pair in pairwise(body):
        match pair:
            case (
                ast.AnnAssign(target=ast.Name(id=name)) | ast.Assign(targets=[ast.Name(id=name)]),
                ast.Expr(value=ast.Constant(value=str(text))),
            ) if not name.startswith("_"):
                found[name] = inspect.cleandoc(text)
    return found


def _parts(parameters: list[inspect.Parameter]) -> list[str]:
    parts = [str(parameter) for parameter in parameters]
    kinds = [parameter.kind for parameter in parameters]
    if inspect.Parameter.KEYWORD_ONLY in kinds and inspect.Parameter.VAR_POSITIONAL not in kinds:
        parts.insert(kinds.index(inspect.Parameter.KEYWORD_ONLY), "*")
    return parts


def _parameter(parameter: inspect.Parameter, owner: Any, typed: bool) -> inspect.Parameter:
    annotation, default = parameter.empty, parameter.default
    if dataclasses.is_dataclass(owner) and (field := owner.__dataclass_fields__.get(parameter.name)):
        default = default if field.default_factory is dataclasses.MISSING else field.default_factory()
    shown = default if default is parameter.empty else _Shown(_default(default))
    if typed and parameter.annotation is not annotation:
        return parameter.replace(annotation=_Shown(_type(parameter.annotation)), default=shown)
    return parameter.replace(annotation=annotation, default=shown)


def _type(annotation: Any) -> str:
    return annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)


def _default(value: Any) -> str:
    """A default as one would type it, with no address in memory."""
    if inspect.isclass(value) or inspect.isroutine(value):
        return value.__name__
    text = repr(value)
    if len(text) > 50 or " at 0x" in text:
        return f"{type(value).__name__}(...)"
    return text

"""What all sections of a study file share."""

from __future__ import annotations

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
Formula = Annotated[str, BeforeValidator(lambda value: repr(value) if type(value) in (int, float) else value)]
Where = dict[str, str | int | float | list[str | int | float]]


class Keys(BaseModel):
    """A key's description is the string below it. A key named `file` or `..._file` is an input, and is hashed."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

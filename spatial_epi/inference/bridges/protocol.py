"""A problem's log likelihood in the UM-Bridge protocol, version 1.0 (Seelinger et al. 2023, doi:10.21105/joss.04748).

The model has one input, the point, and one output, a single number.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.engines.forward import Differentiable
from spatial_epi.errors import suggest
from spatial_epi.inference.problem import Problem

NAME = "likelihood"
INFO = {"protocolVersion": 1.0, "models": [NAME]}
FAILED = "SolveFailed"
Message = dict[str, Any]

_DESCRIPTIONS = ("InputSizes", "OutputSizes", "ModelInfo")
_SOLVES = {
    "Evaluate": (),
    "Gradient": ("outWrt", "inWrt", "sens"),
    "ApplyJacobian": ("outWrt", "inWrt", "vec"),
    "ApplyHessian": ("outWrt", "inWrt1", "inWrt2", "sens", "vec"),
}
"""What each needs beside the input."""


class Refusal(Exception):
    """An error of one of the protocol's `kind`s, with its HTTP `status`."""

    def __init__(self, text: str, kind: str = "InvalidInput", status: int = 400) -> None:
        super().__init__(text)
        self.status, self.message = status, {"error": {"type": kind, "message": text}}


class LikelihoodModel:
    """The answers to requests. `check` and `describe` solve nothing, so any thread may call them at any time."""

    def __init__(self, problem: Problem) -> None:
        problem.require("A server", exact=True)
        self.size, self._problem = problem.size, problem
        differentiable = isinstance(problem.forward, Differentiable)
        self._support = {action: differentiable or action == "Evaluate" for action in _SOLVES}
        # A Newton step asks for many Hessian actions at one point.
        self._hessian: Callable[[bytes], Callable[[Array], Array]] = lru_cache(maxsize=1)(
            lambda point: problem.hessian(np.frombuffer(point))
        )

    def check(self, action: str, request: Any) -> None:
        if action not in (*_DESCRIPTIONS, *_SOLVES):
            hint = suggest(action[:40], [*_DESCRIPTIONS, *_SOLVES])
            raise Refusal(f"There is no request {action[:40]!r}. {hint}", "UnsupportedFeature", 404)
        if not isinstance(request, dict):
            raise Refusal("A request must be a JSON object.")
        if request.get("name") != NAME:
            raise Refusal(f"The one model here has the name {NAME!r}.", "ModelNotFound")
        config = request.get("config") or {}
        if not isinstance(config, dict) or set(config) - {"failed"} or not all(map(_is_number, config.values())):
            raise Refusal("The config may hold only `failed`: the number to give for a solve that fails.")
        if action in _SOLVES:
            self._check_solve(action, request)

    def describe(self, action: str) -> Message | None:
        """None if the answer takes a solve."""
        answers: list[Message] = [{"inputSizes": [self.size]}, {"outputSizes": [1]}, {"support": self._support}]
        return dict(zip(_DESCRIPTIONS, answers, strict=True)).get(action)

    def solve(self, action: str, request: Message) -> Message:
        """Every rank must make this call."""
        point, failed = np.array(request["input"], dtype=float), (request.get("config") or {}).get("failed")
        if action == "Evaluate":
            output = self._problem.log_likelihood(point)[None]
            output = output if failed is None else np.where(np.isfinite(output), output, failed)
        elif action == "Gradient":
            output = request["sens"][0] * self._problem.score(point)[0]
        elif action == "ApplyJacobian":
            output = self._problem.score(point) @ np.array(request["vec"], dtype=float)
        else:
            output = -request["sens"][0] * self._hessian(point.tobytes())(np.array([request["vec"]], dtype=float))[0]
        if not np.isfinite(output).all():  # JSON has no word for that
            raise Refusal("At this point the solve fails, or the data are impossible.", FAILED, 422)
        return {"output": output.tolist()}

    def _check_solve(self, action: str, request: Message) -> None:
        if not self._support[action]:
            raise Refusal(f"{action} needs derivatives, and this problem's engine has none.", "UnsupportedFeature")
        inputs = request.get("input")
        if not (isinstance(inputs, list) and len(inputs) == 1 and _is_vector(inputs[0], self.size)):
            raise Refusal(f"`input` must hold one list of {self.size} finite numbers.")
        for key in _SOLVES[action]:
            size = {"sens": 1, "vec": self.size}.get(key)
            if size is None and request.get(key) != 0:
                raise Refusal(f"`{key}` must be 0, as there is one input and one output.")
            if size is not None and not _is_vector(request.get(key), size):
                raise Refusal(f"`{key}` must be a list of finite numbers, of length {size}.")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _is_vector(value: Any, size: int) -> bool:
    return isinstance(value, list) and len(value) == size and all(map(_is_number, value))

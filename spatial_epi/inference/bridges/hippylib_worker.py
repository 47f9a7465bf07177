"""hIPPYlib's pCN kernel, as a program for hIPPYlib's interpreter: a line of JSON asks for one step of every chain.

The caller solves all the proposals as one batch. So it asks twice with one seed: first for the proposals, and then,
with their misfits, for the step. The program remembers nothing, and a run can be resumed from any step.
"""

from __future__ import annotations

import json
import os
import sys
from typing import Any

import numpy as np

from spatial_epi.arrays import Array


class _Solved:
    """A likelihood that is known at the proposals."""

    def __init__(self, size: int, proposals: list[list[float]], misfits: list[float]) -> None:
        self.size, self._misfits = size, dict(zip(map(tuple, proposals), misfits, strict=True))

    def log_likelihood(self, points: Array) -> Array:
        return -np.array([self._misfits[tuple(point)] for point in points])


def answer(request: dict[str, Any]) -> list[Any]:
    """Each chain's proposal or, given the `proposals`, whether it moves there."""
    import hippylib
    from hippylib.mcmc.chain import SampleStruct

    from spatial_epi.inference.bridges.hippylib_parts import black_box_model, put

    hippylib.mcmc.kernels.parRandom = hippylib.Random(seed=request["seed"])
    np.random.seed(request["seed"] + 1)  # noqa: NPY002 (the kernel accepts by the global generator)
    solved = _Solved(len(request["points"][0]), request.get("proposals", []), request.get("proposed_misfits", []))
    kernel, answers = hippylib.pCNKernel(black_box_model(solved)), []
    current, proposed = SampleStruct(kernel), SampleStruct(kernel)
    for point, misfit, step_size in zip(request["points"], request["misfits"], request["step_sizes"], strict=True):
        put(current.m, np.array(point))
        current.cost, kernel.parameters["s"] = misfit, step_size
        if "proposals" in request:
            answers.append(bool(kernel.sample(current, proposed)))
        else:
            answers.append(kernel.proposal(current).get_local().tolist())
    return answers


def main() -> None:
    with os.fdopen(os.dup(1), "w") as answers:
        os.dup2(2, 1)  # whatever FEniCS prints must stay out of them
        for line in sys.stdin:
            print(json.dumps(answer(json.loads(line))), file=answers, flush=True)


if __name__ == "__main__":
    main()

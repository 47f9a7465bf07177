"""The cost of a gradient of the Texas solve, in forward solves: at most 5, however many parameters there are."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.common import best_of, report, threads
from benchmarks.forward import scattered, texas
from spatial_epi.arrays import Named
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.models.variation import PiecewiseLinear, Variation

MOST_SOLVES = 5


def gradient(engine: CompiledEngine, values: Named) -> Named:
    """The gradient of half the sum of the squared outputs, forward solve included."""
    solved = engine.linearise(values)
    return solved.pull(solved.outputs)


def main() -> None:
    constant, values = texas()
    varying = replace(constant, variations={"beta": Variation(PiecewiseLinear(np.linspace(0, 19.1, 10)), space=True)})
    worst = 0.0
    for simulation in (constant, varying):
        engine = CompiledEngine(simulation)
        parameters = sum(map(math.prod, simulation.shapes.values()))
        for rows in (1, 16):
            batch = scattered({name: np.full(shape, values[name]) for name, shape in simulation.shapes.items()}, rows)
            with threads(1):
                solve, both = (
                    1e3 * best_of(work, 15) / rows
                    for work in (partial(engine, batch), partial(gradient, engine, batch))
                )
            label = f"gradient, {parameters:,} parameters, " + ("alone" if rows == 1 else f"in a batch of {rows}")
            report(label, both, "ms", solve, "forward solve")
            worst = max(worst, both / solve)
    print(f"The aim of at most {MOST_SOLVES} forward solves is {'met' if worst <= MOST_SOLVES else 'MISSED'}.")

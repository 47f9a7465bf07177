"""An experiment's choice of engine."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.fem.engine import FemEngine
from spatial_epi.engines.forward import Forward
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.stochastic import StochasticEngine
from spatial_epi.errors import InputError, suggest

_NAMES = ("compiled", "fem", "stochastic")


@dataclass(frozen=True)
class Engine:
    """What solves an experiment, with at least so many `steps_per_day`. `options` are those of `FemEngine`."""

    name: Literal["compiled", "fem", "stochastic"] = "compiled"
    steps_per_day: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.name not in _NAMES:
            raise InputError(f"There is no engine {self.name!r}. {suggest(self.name, _NAMES)}")
        if self.options and self.name != "fem":
            raise InputError(f"The {self.name} engine takes no options. Remove them, or choose the fem engine.")

    @property
    def deterministic(self) -> Engine:
        """What to take gradients with: fem if this is fem, and else the compiled engine with its own steps."""
        return self if self.name == "fem" else Engine()

    def build(self, simulation: Simulation, *, alone: bool = False) -> Forward:
        """For one solve `alone`, fem shares its mesh among all the ranks and explains a failure."""
        if self.name == "stochastic":
            return StochasticEngine(simulation, self.steps_per_day)
        if self.name == "compiled":
            return CompiledEngine(simulation, self.steps_per_day)
        steps = self.steps_per_day or FemEngine.steps_per_day
        return FemEngine(simulation, steps, partitioned=alone, on_failure="raise" if alone else "nan", **self.options)

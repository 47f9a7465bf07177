"""An experiment's choice of engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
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

    def builder(self, *, alone: bool = False) -> Callable[[Simulation], Forward]:
        """A class with its settings, which is what a saved problem can hold.

        For one solve `alone`, fem shares its mesh among all the ranks and explains a failure.
        """
        if self.name != "fem":
            kind = StochasticEngine if self.name == "stochastic" else CompiledEngine
            return partial(kind, steps_per_day=self.steps_per_day)
        steps, on_failure = self.steps_per_day or FemEngine.steps_per_day, "raise" if alone else "nan"
        settings: dict[str, Any] = {"steps_per_day": steps, "partitioned": alone, "on_failure": on_failure}
        return partial(FemEngine, **settings, **self.options)

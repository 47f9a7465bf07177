"""The sections that say what is solved: the model, its start, its parameters and the engine."""

from __future__ import annotations

import datetime
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, model_validator

from spatial_epi.inference.spectral import MOST_MODES
from spatial_epi.study.schema.base import Formula, Keys, Positive

When = float | datetime.date


class FlowKeys(Keys):
    """People moving between compartments."""

    source: str | None = None
    """Where they come from; outside if not given."""
    target: str | None = None
    """Where they go; outside if not given."""
    rate: Formula
    """People per km² per day."""
    tally: str | None = None
    """A name for the running total of all who take this flow."""
    contact: bool | None = None
    """Whether commuters run this risk where they visit; found from the rate if not given."""


class GroupKeys(Keys):
    """Divides the people into groups, such as age bands. Each compartment and observable gets a copy `NAME_GROUP`."""

    shares: dict[str, Positive]
    """Each group's share of the population, by name; they add up to 1."""
    contacts: list[list[float]] | None = None
    """A row for each group: the contacts that one member has with each group. By default people mix evenly."""
    separate: list[str] = []
    """The parameters that have a value `NAME_GROUP` for each group."""


class ModelKeys(Keys):
    """A built-in model, whose options (such as `transmission` or `diffusion`) are further keys; or one of your own."""

    model_config = ConfigDict(extra="allow")

    name: str
    """A built-in model's name, or with `compartments` any name."""
    compartments: list[str] | None = None
    """Declares a model of your own. The first holds everyone who is in no other."""
    flows: list[FlowKeys] = []
    """Its flows; they are added to those of a built-in model."""
    diffusivities: dict[str, Formula] | None = None
    """Each moving compartment's diffusivity in km² per day, in place of the built-in ones."""
    observables: dict[str, Formula] | None = None
    """Sums of compartments and tallies that can be counted, in place of the built-in ones."""
    start: dict[str, Formula] | None = None
    """Rules for the start in terms of the initial fields, in place of the built-in ones."""
    definitions: dict[str, Formula] = {}
    """Names for formulas; they are added to those of a built-in model."""
    endemic: Formula | None = None
    """Infections from outside the model, per susceptible person per day."""
    groups: GroupKeys | None = None


class InitialKeys(Keys):
    """Who is in each compartment on the first day."""

    method: Literal["overlap", "gaussian", "mesh"] = "overlap"
    """Spread each region's people evenly over it, or as a Gaussian on its centre; or take the mesh file's fields."""
    fields: dict[str, Formula | dict[str, Annotated[float, Field(ge=0)]]] | None = None
    """For each compartment: a formula of `population`, a table's name (its count on the first day) and `recent_` before
    a table's name; or a number of people, shared out like the population; or people by region. With the method "mesh",
    a formula of the mesh's fields. By default `i`, `r` and `d` come from the tables `cases`, `deaths` and `active`."""
    recent_days: int = Field(default=10, gt=0)
    """`recent_cases` is the number of new cases in this many days up to the first."""


class InTime(Keys):
    """How a parameter varies in time. Days count from the study's start, and dates may stand for them."""

    form: Literal["polynomial", "linear", "steps", "window"]
    """Powers of time; straight lines between breaks; a new level from each break; or zero outside two breaks."""
    degree: int = Field(default=1, ge=0, le=20)
    """Of a polynomial."""
    span_days: Positive = 100.0
    """A polynomial's coefficients are those of powers of t / span_days."""
    breaks: list[When] = []
    """Days or dates. A window with one break never ends."""
    every_days: Positive | None = None
    """Puts breaks at this spacing from the first of `breaks` to the last; with none, for as long as the model runs."""
    range_days: Positive | str | None = None
    """Makes the prior a Gaussian process with this correlation time, or that of a parameter so named."""


class InSpace(Keys):
    """How a parameter varies in space."""

    form: Literal["matern", "region", "district"]
    """A smooth random field, or an independent value for each region or district."""
    range_km: Positive | str | None = None
    """The distance over which a Matérn field's correlation falls to 0.14, or the name of a parameter that gives it."""
    modes: int = Field(default=MOST_MODES, gt=0)
    """How many Karhunen-Loève modes a Matérn field keeps, if its sd or a range is a parameter."""


_NEEDS = {
    "lognormal": ({"median", "sd"}, {"mode", "sd"}),
    "logitnormal": ({"median", "sd"},),
    "normal": tuple({"mean", "sd", *ends} for ends in ((), ("low",), ("high",), ("low", "high"))),
    "uniform": ({"low", "high"},),
    None: ({"value"}, {"formula"}),
}


class ParameterKeys(Keys):
    """A number fixes a parameter, and a formula in quotes ties it to others. A table has these keys."""

    prior: Literal["lognormal", "normal", "uniform", "logitnormal"] | None = None
    """The kind of prior."""
    median: float | None = None
    """Of a log-normal or logit-normal prior."""
    mode: float | None = None
    """Of a log-normal prior, in place of its median."""
    mean: float | None = None
    """Of a normal prior."""
    sd: Positive | str | None = None
    """The standard deviation of the value, its logarithm or its log odds; or the name of a parameter that gives it."""
    low: float | None = None
    """The least value of a uniform or normal prior. A normal prior is cut at 0 unless this is given."""
    high: float | None = None
    """The greatest."""
    value: float | list[float] | dict[str, float] | None = None
    """In place of a prior: a number, a coefficient for each function of time, or a number for each place."""
    formula: str | None = None
    """In place of a prior: ties the parameter to others."""
    range: tuple[float, float] | None = None
    """The interval over which a sensitivity analysis varies it, in place of the prior's."""
    time: InTime | None = None
    """Makes it a function of time."""
    space: InSpace | None = None
    """Makes it a function of place."""

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, given: Any) -> Any:
        return given if isinstance(given, dict | cls) else {"formula" if isinstance(given, str) else "value": given}

    @model_validator(mode="after")
    def _complete(self) -> ParameterKeys:
        keys = ("median", "mode", "mean", "sd", "low", "high", "value", "formula")
        if {key for key in keys if getattr(self, key) is not None} not in _NEEDS[self.prior]:
            ways = ", or ".join(" and ".join(sorted(way)) for way in _NEEDS[self.prior][:2])
            raise ValueError(f"a {self.prior} prior takes {ways}" if self.prior else f"give a prior, or {ways}")
        if self.formula is not None and (self.time or self.space):
            raise ValueError("a tied parameter varies as its formula does, so it takes no `time` or `space`")
        if isinstance(self.sd, str) and (self.mode, self.low, self.high) != (None, None, None):
            raise ValueError("a prior whose sd is a parameter takes no `mode`, `low` or `high`")
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("a range runs from the lower number to the higher")
        return self


class EngineKeys(Keys):
    """What solves the model."""

    name: Literal["compiled", "fem", "stochastic"] = "compiled"
    """The compiled engine is the quickest on most meshes; fem takes stiff diffusion, and shares a mesh among ranks.
    The stochastic engine moves whole people, in one place or on a network."""
    steps_per_day: Positive | None = None
    """The fewest steps in a day. The fem engine takes 10; the compiled one as many as accuracy and positivity need."""
    method: Literal["newton", "picard"] = "newton"
    """How fem solves each step."""
    tolerance: Positive = 1e-7
    """The relative residual at which a step of fem has converged."""
    max_iterations: int = Field(default=50, gt=0)
    """The most iterations in a step of fem."""
    quadrature_degree: int = 4
    """The degree of fem's quadrature."""
    lumped: bool = False
    """Whether fem integrates at the vertices, as the compiled engine does."""
    petsc_options: dict[str, str | bool | int | float] = {}
    """Options for PETSc, named without the dash."""
    step_tolerance: Positive | None = None
    """If given, fem halves a step until its error is at most this share of every state."""
    ranks_per_solve: int = Field(default=1, gt=0)
    """How many MPI ranks share the mesh in each of a batch's fem solves. The teams work side by side."""
    checkpoint_megabytes: float = Field(default=256.0, ge=0)
    """The states that each rank keeps for fem's adjoint. The others are solved again."""

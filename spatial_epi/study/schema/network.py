"""The sections for networks, and for what any model may be given: travel, seeding, interventions and reporting."""

from __future__ import annotations

import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from spatial_epi.engines.network import DESTINATIONS, TIME_AWAY
from spatial_epi.study.schema.base import Keys, Where
from spatial_epi.study.schema.model import ParameterKeys, When

_OF_THE_TABLE = {"origin", "destination", "value", "where", "sheet", "encoding", "decimal", "rename"}


class MoversTable(Keys):
    """The keys of a table of movers."""

    origin: str | None = None
    """The table's column of origins; found if not given."""
    destination: str | None = None
    """Its column of destinations; found if not given."""
    value: str | None = None
    """Its column of people; found if not given."""
    where: Where | None = None
    """Keep the rows that have this value, or one of these, in each named column."""
    sheet: str | int | None = None
    """Which sheet of a workbook."""
    encoding: str | None = None
    """The text's encoding; found if not given."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark; found if not given."""
    rename: dict[str, str] | None = None
    """The map's label for each label of the table that differs from it."""

    def options(self) -> dict[str, Any]:
        """The arguments of the table's reader."""
        return self.model_dump(include=_OF_THE_TABLE)


class _Commuting(Keys):
    """A base of its own, since the order of a section's keys is part of a run's identity and these come first."""

    file: str | None = None
    """A table of daily movers, such as flepiMoP's `ori,dest,amount`. Without one, movers follow a gravity law."""
    time_away: float = Field(default=TIME_AWAY, ge=0, le=1)
    """The share of the day that movers spend at their destination."""
    commuting_share: float = Field(default=0.1, ge=0, le=1)
    """Gravity: the share of each region's people who move each day."""
    decay: float = Field(default=2.0, ge=0, le=10)
    """Gravity: a destination draws movers in proportion to its population over this power of the distance."""
    max_destinations: int = Field(default=DESTINATIONS, gt=0)
    """Gravity: how many of its strongest destinations each region keeps."""
    districts: dict[str, list[str]] | None = None
    """The regions in each district, in place of a column of the map."""


class NetworkKeys(MoversTable, _Commuting):
    """Regions coupled by commuting, in place of a mesh. With no [boundaries], they are the rows of [population]."""

    @model_validator(mode="after")
    def _one_coupling(self) -> NetworkKeys:
        changed = set(self.model_dump(exclude_defaults=True))
        for key in sorted(changed & ({"commuting_share", "decay", "max_destinations"} if self.file else _OF_THE_TABLE)):
            raise ValueError(f"`{key}` has no effect {'with' if self.file else 'without'} a `file`; remove it")
        return self


def _within(least: float, most: float, remedy: str) -> AfterValidator:
    """Refuses a parameter that can lie outside an interval. A formula is left to the engine, whose solve fails."""

    def check(entry: ParameterKeys) -> ParameterKeys:
        if entry.prior:
            top = 1.0 if entry.prior == "logitnormal" else float("inf")
            ends = [entry.low or 0.0, top if entry.high is None else entry.high]
        elif isinstance(entry.value, dict | list):
            ends = list(entry.value.values() if isinstance(entry.value, dict) else entry.value)
        else:
            ends = [entry.value or 0.0]
        if not all(least <= end <= most for end in ends) and not (entry.time and entry.time.form == "polynomial"):
            raise ValueError(remedy)
        return entry

    return AfterValidator(check)


_ENDLESS = float("inf")
_CUT = "a prior needs `high`, or else to be logit-normal"


class TravelKeys(MoversTable):
    """Travel between regions, beside any diffusion. `strength` and `decay` become travel_strength and travel_decay."""

    file: str | None = None
    """A table of daily movers by origin and destination, and perhaps by date. Without one they follow the `law`."""
    law: Literal["gravity", "radiation"] = "gravity"
    """How each region's travellers choose among the others on the map."""
    strength: Annotated[ParameterKeys, _within(0, 1, f"must lie from 0 to 1; {_CUT}")] | None = None
    """The share of their contacts that movers make at their destination, written as in [parameters]. Under a law
    everyone is a mover. It is inferred by default, about 0.5 with a table and 0.1 with a law."""
    decay: Annotated[ParameterKeys, _within(0, _ENDLESS, "must be at least 0")] | None = None
    """Gravity: the power of the distance by which a destination's pull falls. It is inferred by default, about 2."""
    max_destinations: int = Field(default=DESTINATIONS, gt=0)
    """Under a law, how many of its strongest destinations each region keeps."""
    date: str | None = None
    """The table's column of dates; found if a pair has several rows. Each date's rows hold until the next date."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order within a date, where that is ambiguous."""
    known_ahead: bool = False
    """Whether its rows after the last day fitted may be used, as those of a timetable may."""

    @model_validator(mode="after")
    def _one_source(self) -> TravelKeys:
        changed, of_the_table = set(self.model_dump(exclude_defaults=True)), {"date", "date_order", "known_ahead"}
        for key in sorted(
            changed & ({"law", "decay", "max_destinations"} if self.file else _OF_THE_TABLE | of_the_table)
        ):
            raise ValueError(f"`{key}` has no effect {'with' if self.file else 'without'} a `file`; remove it")
        if self.decay and self.law != "gravity":
            raise ValueError("only the gravity law has a `decay`; remove it")
        return self


class SeedingKeys(Keys):
    """People who bring the infection in. `day` and `amount` become the parameters NAME_day and NAME_amount."""

    target: str
    """The compartment that they enter."""
    source: str | None = None
    """The compartment that they leave: the first (of their group) by default, or "outside"."""
    day: Annotated[ParameterKeys, _within(0, _ENDLESS, "must not come before the study's start; move `start` back")]
    """When, written as in [parameters]. Dates may stand for days."""
    amount: Annotated[ParameterKeys, _within(0, _ENDLESS, "must be at least 0")]
    """How many people in each region, written as in [parameters]."""
    regions: list[str] | None = Field(default=None, min_length=1)
    """The regions or districts that are seeded; all by default."""


class InterventionKeys(Keys):
    """From `start` until `end`, a parameter is multiplied by 1 - effect. The effect becomes the parameter NAME."""

    parameter: str | Annotated[list[str], Field(min_length=1)] = "beta"
    """What it acts on: a parameter of the flows or diffusivities, or several."""
    start: When
    """The day or date from which it acts."""
    end: When | None = None
    """The day or date at which it ends; never, by default."""
    effect: Annotated[ParameterKeys, _within(-_ENDLESS, 1, f"must be at most 1, which stops all; {_CUT}")]
    """Written as in [parameters]. A negative effect is an increase."""
    regions: list[str] | None = Field(default=None, min_length=1)
    """The regions or districts where it acts; all by default."""


class ReportKeys(Keys):
    """An observable made of a share of events, reported late. It takes the place of any other of its name.

    `probability` and `delay` become the parameters NAME_probability and NAME_delay.
    """

    of: str | None = None
    """The events: a running total, such as a tally. By default the model's observable of this name."""
    probability: Annotated[ParameterKeys, _within(0, 1, f"must lie from 0 to 1; {_CUT}")] = ParameterKeys(value=1.0)
    """The chance that an event is reported, written as in [parameters]."""
    delay: Annotated[ParameterKeys, _within(0, _ENDLESS, "must be at least 0")] = ParameterKeys(value=0.0)
    """The mean delay in days: a number or a prior."""
    spread: float = Field(default=0.0, ge=0)
    """The standard deviation of the gamma-distributed delay, as a share of its mean."""


class PlanKeys(Keys):
    """One scenario: what is done differently from the study as it was fitted."""

    interventions: dict[str, InterventionKeys] = {}
    """Further interventions. An effect with a prior is drawn anew for each posterior draw."""
    lift: dict[str, When] = {}
    """A new end for any of the study's own interventions. One at or before its start undoes it."""

    @model_validator(mode="after")
    def _changes_something(self) -> PlanKeys:
        if not (self.interventions or self.lift):
            raise ValueError("give `interventions`, `lift` or both; the scenario 'unchanged' is always run")
        return self


class ScenariosKeys(Keys):
    """Project named plans from the same draws and random numbers, and count what each averts."""

    until: datetime.date
    """The last day projected."""
    plans: dict[str, PlanKeys] = Field(min_length=1)
    """The scenarios, by name."""
    baseline: str = "unchanged"
    """The plan against which the others are counted; by default the study as it was fitted."""
    observables: list[str] | None = Field(default=None, min_length=1)
    """What to count; by default every running total."""
    draws: int = Field(default=400, ge=8)
    """How many posterior draws to run forward. With no [calibration] they come from the priors."""


def seeding_in_days(sections: Any, start: datetime.date | None) -> Any:
    """[seeding] as it was written, with the dates in each `day` turned into days from the start."""

    def in_days(given: Any) -> Any:
        if isinstance(given, dict):
            return {key: in_days(value) for key, value in given.items()}
        if type(given) is not datetime.date:
            return given
        if start is None:
            raise ValueError("a date needs the study's `start`")
        return (given - start).days

    if not isinstance(sections, dict):
        return sections
    return {
        name: {**keys, "day": in_days(keys["day"])} if isinstance(keys, dict) and "day" in keys else keys
        for name, keys in sections.items()
    }

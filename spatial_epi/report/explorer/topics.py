"""What a chapter offers to be looked up by place and date."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.experiment.domain import Domain, Places
from spatial_epi.prediction.quantiles import Quantiles

Role = Literal["data", "fit", "nowcast", "forecast", "past", "scenario", "outcome", "measure"]
"""The first four make a place's main chart and its maps of counts. Any `past` forecasts are drawn over that chart, and
each `scenario` beside the others, as is each `outcome`. A `measure` is one more thing to map."""

_COUNTS: tuple[Role, ...] = ("data", "fit", "nowcast", "forecast")


class Values(NamedTuple):
    """`values` (1, dates, places), for what has no quantiles."""

    places: Places
    dates: Array
    values: Array


@dataclass(frozen=True)
class Scale:
    """How a measure is coloured: about its `centre` if it has one, and between its `limits` or as its values need."""

    centre: float | None = None
    limits: tuple[float, float] | None = None
    logarithmic: bool = False
    percent: bool = False
    higher_is_better: bool = False


CHANCE = Scale(limits=(0, 1), percent=True)


@dataclass(frozen=True, eq=False)
class Layer:
    """One quantity, in `parts` that may each have other places and dates. Quantiles are those of `FAN`.

    A measure has a `key` for links, a sentence `about` it, and if it is `charted` a chart of its own for each place.
    Its `timing` is the date that is shown at first, unless it sums up all dates.
    """

    role: Role
    parts: Sequence[Quantiles | Values]
    label: str = ""
    _: KW_ONLY
    key: str = ""
    about: str = ""
    scale: Scale = Scale()
    charted: bool = True
    timing: Literal["first", "last", "all"] = "last"


@dataclass(frozen=True, eq=False)
class Field:
    """People per km² (dates, vertices) on the domain's mesh."""

    label: str
    dates: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Topic:
    """One choice among the counts, such as "New cases a week", with all that is known of it from data up to `until`.

    `period` names the span of a new count. A topic that `joins` is folded into any other of its title, and the map
    `opens` on the measure with that key.
    """

    title: str
    layers: Sequence[Layer]
    domain: Domain | None = None
    _: KW_ONLY
    until: np.datetime64 | None = None
    period: str = ""
    proportion: bool = False
    fields: Sequence[Field] = ()
    opens: str = ""
    joins: bool = False


def data_of(fans: Sequence[Quantiles]) -> Layer:
    return Layer("data", [Values(fan.places, fan.dates, fan.observed[None]) for fan in fans])


def gathered(by_chapter: Mapping[str, Sequence[Topic]]) -> list[Topic]:
    """Every chapter's topics, each under a title of its own."""
    topics: dict[str, Topic] = {}
    offered = [(chapter, topic) for chapter, own in by_chapter.items() for topic in own]
    for chapter, topic in sorted(offered, key=lambda pair: pair[1].joins):
        other = topics.get(topic.title)
        if other is None:
            topics[topic.title] = topic
        elif topic.joins:
            added = [layer for layer in topic.layers if layer.role not in _COUNTS]
            topics[topic.title] = replace(other, layers=[*other.layers, *added], opens=other.opens or topic.opens)
        else:
            title = f"{topic.title} ({chapter})"
            topics[title] = replace(topic, title=title)
    return list(topics.values())

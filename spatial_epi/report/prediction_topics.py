"""A prediction as topics for the page's map and charts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from spatial_epi.prediction.prediction import Prediction
from spatial_epi.prediction.quantiles import Quantiles
from spatial_epi.report.explorer.topics import Field, Layer, Scale, Topic, Values, data_of
from spatial_epi.report.style import sentence

_RT = "The effective reproduction number: how many people each case infects. Above 1 the epidemic grows."
_GROWTH = "The posterior probability that the reproduction number is above 1."


def prediction_topics(prediction: Prediction, nowcast: Prediction | None = None, *, joins: bool = False) -> list[Topic]:
    """One for each observable."""
    shared, fields, topics = list(_rt_layers(prediction)), list(_fields(prediction)), []
    for name in prediction.draws:
        fans, fitted = ([fan for fan in each if fan.name == name] for each in (prediction.fans, prediction.fitted_fans))
        layers = count_layers(fans, prediction.until, fitted)
        if nowcast and name in nowcast.draws and nowcast[name].attrs["days"] == fans[0].days:
            layers.append(Layer("nowcast", [fan for fan in nowcast.fans if fan.name == name]))
        elif nowcast and name in nowcast.draws:  # daily reports, beside a weekly forecast
            topics.append(_nowcast_topic(nowcast, name))
        topic = Topic(
            sentence(fans[0].title),
            [*layers, *shared],
            prediction.domain,
            until=prediction.until,
            period=span(fans[0]),
            proportion=fans[0].proportion,
            fields=fields,
            joins=joins,
        )
        topics.insert(list(prediction.draws).index(name), topic)
    return topics


def count_layers(fans: Sequence[Quantiles], until: np.datetime64, fitted: Sequence[Quantiles] = ()) -> list[Layer]:
    """The data, the fit and the forecast. Unless it is given apart, the fit is what the `fans` have up to `until`."""
    past = Layer("fit", fitted or [fan.until(until) for fan in fans])
    return [data_of(fans), past, Layer("forecast", [fan.after(until) for fan in fans])]


def span(fan: Quantiles) -> str:
    """Of each of its new counts, in words."""
    return fan.period.name if fan.period else {None: "", 1: "day"}.get(fan.days, f"{fan.days} days")


def _nowcast_topic(nowcast: Prediction, name: str) -> Topic:
    fans = [fan for fan in nowcast.fans if fan.name == name]
    layers = [data_of(fans), Layer("nowcast", fans)]
    return Topic(f"Nowcast of {fans[0].title}", layers, nowcast.domain, until=nowcast.until, period=span(fans[0]))


def _rt_layers(prediction: Prediction) -> Iterator[Layer]:
    if prediction.rt is None:
        return
    fans = [prediction.rt_quantiles(level) for level in prediction.levels]
    yield Layer("measure", fans, "Rt", key="rt", about=_RT, scale=Scale(1, logarithmic=True))
    chances = [Values(fan.places, fan.dates, prediction.chances_of_growth(fan.level)[None]) for fan in fans]
    scale = Scale(0.5, (0, 1), percent=True)
    yield Layer("measure", chances, "Chance of growth", key="growing", about=_GROWTH, scale=scale, charted=False)


def _fields(prediction: Prediction) -> Iterator[Field]:
    """The infectious, or in a model that has none, each compartment."""
    densities = prediction.densities
    if densities is None or "_date" not in densities.coords or prediction.domain.mesh is None:
        return
    dates = densities["_date"].values.astype("datetime64[D]")
    if infectious := densities.attrs.get("infectious"):
        yield Field("Infectious people", dates, np.sum([densities[name].values for name in infectious], axis=0))
    else:
        yield from (Field(f"Compartment {name}", dates, each.values) for name, each in densities.items())

"""Quantile forecasts as a table, and the Forecast Hubs' formats for it.

In memory it is a DataFrame with the index `KEYS` and a column for each level. A point forecast has only the level 0.5.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY, Array
from spatial_epi.errors import InputError
from spatial_epi.prediction.prediction import Prediction, dates_of

HUB_QUANTILES = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)
KEYS = ["model", "target", "location", "reference_date", "horizon"]
HUB_TARGETS = {"cases": "wk inc case", "deaths": "wk inc death"}
MODEL = "spatial-epi"
ONE_WEEK = pd.Timedelta(days=7)


def hub_quantiles(prediction: Prediction) -> tuple[np.datetime64, dict[str, Array]]:
    """A weekly forecast's reference date, and each target's quantiles (HUB_QUANTILES, the domain's ids, horizons)."""
    if not prediction.is_weekly_forecast:
        raise InputError(
            f"A forecast must be of the new counts in each of the weeks after {prediction.until}. "
            "`ModelForecast` makes one from a model, and `weekly_prediction` from arrays."
        )
    reference, quantiles = dates_of(next(iter(prediction.draws.values())))[0] - 7 * DAY, {}
    for name in prediction.draws:
        finest = prediction.quantiles(name, prediction.levels[-1], HUB_QUANTILES)
        quantiles[name] = finest.after(reference).values.swapaxes(1, 2)
        if quantiles[name].shape[1] != len(prediction.domain.ids):
            raise InputError(f"The forecast of {name} must be for each of the domain's regions.")
    return reference, quantiles


def hubverse_table(prediction: Prediction) -> pd.DataFrame:
    """A weekly forecast as the rows of a hubverse model output file."""
    return to_hubverse(quantile_table(MODEL, prediction.domain.ids, *hub_quantiles(prediction)))


def quantile_table(
    model: str, locations: Sequence[str], reference_date: np.datetime64, quantiles: Mapping[str, Array]
) -> pd.DataFrame:
    """From `quantiles[target]` (HUB_QUANTILES, locations, horizons). A location whose quantiles are NaN is left out."""
    values = np.stack(list(quantiles.values()), axis=1)
    labels = [[model], list(quantiles), locations, [pd.Timestamp(reference_date)], range(1, values.shape[-1] + 1)]
    index = pd.MultiIndex.from_product(labels, names=KEYS)
    return pd.DataFrame(values.reshape(len(HUB_QUANTILES), -1).T, index, HUB_QUANTILES).dropna()


def to_hubverse(forecasts: pd.DataFrame) -> pd.DataFrame:
    """One model's forecasts as the rows of a hubverse model output file."""
    rows = forecasts.rename_axis(columns="output_type_id").stack().rename("value").reset_index()
    rows["target"] = rows["target"].replace(HUB_TARGETS)
    rows["target_end_date"] = rows["reference_date"] + ONE_WEEK * rows["horizon"]
    rows["output_type"] = "quantile"
    first = ["reference_date", "target", "horizon", "location", "target_end_date"]
    return rows[[*first, "output_type", "output_type_id", "value"]]


def describe(key: tuple[object, ...]) -> str:
    model, _, location, date, horizon = key
    return f"the forecast of {model!r} for {location!r}, {str(date)[:10]}, horizon {horizon}"

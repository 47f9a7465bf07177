"""Quantile forecasts as a table, and the Forecast Hubs' formats for it.

In memory it is a DataFrame with the index `KEYS` and a column for each level. A point forecast has only the level 0.5.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data.periods import MONTH
from spatial_epi.errors import InputError
from spatial_epi.prediction.prediction import Prediction

HUB_QUANTILES = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)
KEYS = ["model", "target", "location", "reference_date", "horizon"]
HUB_TARGETS = {"cases": "wk inc case", "deaths": "wk inc death"}
MONTHLY_TARGETS = {"cases": "month inc case", "deaths": "month inc death"}
MODEL = "spatial-epi"
ONE_WEEK = pd.Timedelta(days=7)


def hub_quantiles(prediction: Prediction) -> tuple[np.datetime64, dict[str, Array]]:
    """A forecast's reference date, and each target's quantiles (HUB_QUANTILES, the domain's ids, horizons)."""
    if prediction.period is None:
        raise InputError(
            f"A forecast must be of the new counts in each of the weeks after {prediction.until}, or the months. "
            "`ModelForecast` makes one from a model, and `weekly_prediction` from arrays."
        )
    reference, quantiles = prediction.period.end(prediction.until), {}
    for name in prediction.draws:
        finest = prediction.quantiles(name, prediction.levels[-1], HUB_QUANTILES)
        quantiles[name] = finest.after(reference).values.swapaxes(1, 2)
        if quantiles[name].shape[1] != len(prediction.domain.ids):
            raise InputError(f"The forecast of {name} must be for each of the domain's regions.")
    return reference, quantiles


def hubverse_table(prediction: Prediction) -> pd.DataFrame:
    """A forecast as the rows of a hubverse model output file."""
    forecasts = quantile_table(MODEL, prediction.domain.ids, *hub_quantiles(prediction))
    return to_hubverse(forecasts, monthly=prediction.period == MONTH)


def quantile_table(
    model: str, locations: Sequence[str], reference_date: np.datetime64, quantiles: Mapping[str, Array]
) -> pd.DataFrame:
    """From `quantiles[target]` (HUB_QUANTILES, locations, horizons). A location whose quantiles are NaN is left out."""
    values = np.stack(list(quantiles.values()), axis=1)
    labels = [[model], list(quantiles), locations, [pd.Timestamp(reference_date)], range(1, values.shape[-1] + 1)]
    index = pd.MultiIndex.from_product(labels, names=KEYS)
    return pd.DataFrame(values.reshape(len(HUB_QUANTILES), -1).T, index, HUB_QUANTILES).dropna()


def to_hubverse(forecasts: pd.DataFrame, *, monthly: bool = False) -> pd.DataFrame:
    """One model's forecasts as the rows of a hubverse model output file."""
    rows = forecasts.rename_axis(columns="output_type_id").stack().rename("value").reset_index()
    rows["target"] = rows["target"].replace(MONTHLY_TARGETS if monthly else HUB_TARGETS)
    rows["target_end_date"] = later(rows["reference_date"], rows["horizon"], monthly)
    rows["output_type"] = "quantile"
    first = ["reference_date", "target", "horizon", "location", "target_end_date"]
    return rows[[*first, "output_type", "output_type_id", "value"]]


def later(dates: pd.Series, periods: pd.Series, monthly: bool) -> pd.Series:
    """The dates so many weeks later, or the ends of so many months later."""
    if monthly:
        return pd.Series(MONTH.ends(dates.to_numpy(), periods.to_numpy()), dates.index).astype(dates.dtype)
    return dates + ONE_WEEK * periods


def describe(key: tuple[object, ...]) -> str:
    model, _, location, date, horizon = key
    return f"the forecast of {model!r} for {location!r}, {str(date)[:10]}, horizon {horizon}"

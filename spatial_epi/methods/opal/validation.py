"""The measure by which OPAL judges a model against data that it was not calibrated on."""

from __future__ import annotations

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.inference.likelihood import Stream


def relative_error(stream: Stream, predictions: Array) -> float:
    """How far the mean of predictions (draws, points) lies from a stream's data, for all of its places together.

    For totals and censuses this is the root mean square over days of the relative error, as in Jha, Cao and Oden
    (2020). New counts are too noisy for that, so it is the relative error of their sum. A count of 0 is taken as 1.
    """
    _, day = np.unique(stream.time if stream.since is None else np.zeros(len(stream.time)), return_inverse=True)
    data, predicted = np.bincount(day, stream.data), np.bincount(day, np.nanmean(predictions, axis=0))
    return float(np.sqrt(np.mean(((predicted - data) / np.maximum(np.abs(data), 1)) ** 2)))

"""Short-term forecasts from one series of case counts, by the model of Safta et al. (2020)."""

from spatial_epi.methods.incubation.fit import WaveFit, fit_waves, rank_fits
from spatial_epi.methods.incubation.model import WaveModel
from spatial_epi.methods.incubation.prediction import Coverage, WavePrediction, predict_waves
from spatial_epi.methods.incubation.series import CaseSeries
from spatial_epi.models.incubation import Incubation

__all__ = [
    "CaseSeries",
    "Coverage",
    "Incubation",
    "WaveFit",
    "WaveModel",
    "WavePrediction",
    "fit_waves",
    "predict_waves",
    "rank_fits",
]

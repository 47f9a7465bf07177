"""Short-term forecasts from case counts alone, by the model of Safta et al. (2020)."""

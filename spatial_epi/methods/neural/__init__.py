"""Coefficients and predictions from neural networks: section 5 of Wang et al. (2020). Needs the extra `neural`."""

"""Coefficients and predictions from neural networks: section 5 of Wang et al. (2020). Needs the extra `neural`."""

from spatial_epi.methods.neural.learning import Learned, learn

__all__ = ["Learned", "learn"]

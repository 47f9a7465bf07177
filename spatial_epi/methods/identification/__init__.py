"""Variational system identification (VSI): a model's terms from its compartments' history (Wang et al. 2020)."""

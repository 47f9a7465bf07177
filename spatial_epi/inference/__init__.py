"""Bayesian inference on any forward map. Nothing here knows of epidemics."""

"""Penalised inversion for functions of time, and the posterior around its optimum (Chen, Wu and Ghattas 2020)."""

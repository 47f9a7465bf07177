"""Forecasts of weekly cases and deaths, their backtests and their scores."""

"""Spatial epidemic models: from a boundary file and a table of counts to a validated forecast."""

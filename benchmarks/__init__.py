"""Measurements of speed, memory and skill, each beside a baseline. Run them with scripts/benchmark [NAME]."""

"""The study file, its stages and the run folder."""

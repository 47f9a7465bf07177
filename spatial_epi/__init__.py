"""From a boundary file and a table of counts to a validated epidemic forecast, with maps."""

__version__ = "0.1.0"

"""Draws by observable, place and date, whichever method made them; their quantiles, scores and backtests."""

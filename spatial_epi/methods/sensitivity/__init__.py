"""Which parameters matter, before any is calibrated."""

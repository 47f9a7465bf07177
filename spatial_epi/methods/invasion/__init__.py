"""An outbreak that is still reaching new places: its counts by region, and when and from where it will arrive."""

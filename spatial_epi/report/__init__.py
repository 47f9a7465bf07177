"""Figures, maps, the HTML page and the exported files."""

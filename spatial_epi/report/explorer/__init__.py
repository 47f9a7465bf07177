"""The report's linked map, charts and table: what they are given, and how it is packed for the page's script."""

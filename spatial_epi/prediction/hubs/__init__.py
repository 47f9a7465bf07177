"""Submissions to hubverse hubs: what a hub allows, a forecast in those terms, and its check."""

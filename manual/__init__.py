"""What builds the manual: its generated pages, the gallery's pictures and the site. `scripts/docs` runs it."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"

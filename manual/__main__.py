"""Write the manual's generated pages anew, and build the site. Any warning fails."""

import argparse
import sys
from pathlib import Path

from manual import DOCS, ROOT, pictures, site
from manual.generated import GENERATED

parser = argparse.ArgumentParser(prog="scripts/docs", description=__doc__)
parser.add_argument("--pictures", type=Path, metavar="RUNS", help="also remake the gallery's pictures from RUNS/NAME")
arguments = parser.parse_args()

for name, page in GENERATED.items():
    (DOCS / name).write_text(page(), encoding="utf-8")
if arguments.pictures:
    pictures.remake(arguments.pictures)
if warnings := site.build(ROOT / "site"):
    sys.exit(warnings)
print(ROOT / "site" / "index.html")

"""Run the `main()` of the named modules of this folder, or of all of them."""

from __future__ import annotations

import argparse
import ast
import importlib
import sys
from pathlib import Path

from benchmarks.common import MissingDataError


def available() -> list[str]:
    """The modules here that define `main`, found without importing them."""
    return [
        path.stem
        for path in sorted(Path(__file__).parent.glob("[!_]*.py"))
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in ast.parse(path.read_bytes()).body)
    ]


def main() -> int:
    known = available()
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description="Measure spatial-epi against baselines.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)} (default: all)")
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(known)}")
    del sys.argv[1:]  # a benchmark with options of its own must not take the names for them
    status = 0
    for name in names:
        print(f"== {name}", flush=True)
        try:
            importlib.import_module(f"benchmarks.{name}").main()
        except MissingDataError as error:
            print(f"Not run. {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())

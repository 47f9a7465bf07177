"""Read 3,000 regions by 1,000 days in each layout, and ten times as many regions, beside `pandas.read_csv`.

Then read a line list of five million cases.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Usage, report, run_child
from spatial_epi.arrays import Array

REGIONS, DAYS, CASES = 3000, 1000, 5_000_000
DATES = (np.datetime64("2020-03-01") + np.arange(DAYS)).astype(str).tolist()
IMPORTS = "import sys, numpy, pandas; from spatial_epi.data import read_counts"
OURS = f"{IMPORTS}; assert read_counts(sys.argv[1]).values.sum() == int(sys.argv[2])"
PANDAS = f"{IMPORTS}; pandas.read_csv(sys.argv[1])"


def long(totals: Array) -> Iterator[str]:
    yield "date,county,fips,cases\n"
    labels = [f"Place {region},{region + 1:05}" for region in range(len(totals))]
    for date, column in zip(DATES, totals.T, strict=True):
        yield "".join(f"{date},{label},{total}\n" for label, total in zip(labels, column.tolist(), strict=True))


def wide(totals: Array) -> Iterator[str]:
    yield ",".join(["county", "fips", *DATES]) + "\n"
    for region, row in enumerate(totals):
        yield f"Place {region},{region + 1:05},{','.join(map(str, row.tolist()))}\n"


def line_list(generator: np.random.Generator) -> Iterator[str]:
    yield "case_id,age,sex,onset_date,report_date,outcome,county\n"
    for first in range(0, CASES, 100_000):
        draws = generator.integers(0, [100, DAYS - 10, 10, REGIONS], (100_000, 4)).tolist()
        yield "".join(
            f"C{first + row:08},{age},{'FM'[row % 2]},{DATES[day]},{DATES[day + delay]},recovered,Place {region}\n"
            for row, (age, day, delay, region) in enumerate(draws)
        )


def cost(program: str, path: Path, total: int, idle: Usage, repeats: int = 3) -> tuple[float, float]:
    """CPU seconds and peak megabytes of the quickest run, beyond those of starting Python and importing."""
    runs = [run_child([sys.executable, "-c", program, path, str(total)]) for _ in range(repeats)]
    used = min(runs, key=lambda run: run.cpu_seconds)
    return used.cpu_seconds - idle.cpu_seconds, used.peak_megabytes - idle.peak_megabytes


def main() -> None:
    generator = np.random.default_rng(0)
    totals = generator.poisson(generator.lognormal(2, 1.5, (10 * REGIONS, 1)), (10 * REGIONS, DAYS)).cumsum(axis=1)
    idle = run_child([sys.executable, "-c", IMPORTS])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "counts.csv")
        for layout in (long, wide):
            costs = []
            for regions in (REGIONS, 10 * REGIONS):
                with path.open("w") as stream:
                    stream.writelines(layout(totals[:regions]))
                costs.append(cost(OURS, path, int(totals[:regions].sum()), idle, 3 if regions == REGIONS else 1))
                if regions == REGIONS:
                    plain = cost(PANDAS, path, 0, idle)
            (seconds, megabytes), (more_seconds, more_megabytes) = costs
            label = f"{layout.__name__}, {REGIONS:,} regions by {DAYS:,} days"
            report(f"{label}: time", seconds, "s", 5, "target")
            report(f"{label}: time", seconds, "s", plain[0], "pandas.read_csv")
            report(f"{label}: memory", megabytes, "MB", plain[1], "pandas.read_csv")
            report(f"{layout.__name__}, ten times the regions: time", more_seconds, "s", 10 * seconds, "in proportion")
            report(
                f"{layout.__name__}, ten times the regions: memory",
                more_megabytes,
                "MB",
                10 * megabytes,
                "in proportion",
            )
        with path.open("w") as stream:
            stream.writelines(line_list(generator))
        used = run_child([sys.executable, "-c", OURS, path, str(CASES)])
        report(f"line list of {CASES:,} cases: time", used.cpu_seconds, "s", 30, "target")
        report(f"line list of {CASES:,} cases: memory", used.peak_megabytes, "MB", 2000, "target")

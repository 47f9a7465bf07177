"""One forecast of 3,108 counties on a map the size of the conterminous United States, from simulated counts.

The counties are Voronoi cells, smaller in the east, with populations as uneven as the real ones. To use the Census
Bureau's instead: python -m benchmarks.nation --boundaries cb_2019_us_county_5m.shp
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely

from benchmarks.common import report
from benchmarks.forecast import run_study
from benchmarks.page import measure_page

COUNTIES, PEOPLE, DAYS, VERTICES = 3108, 3.3e8, 120, 20_000
ELSEWHERE = ("02", "15", "60", "66", "69", "72", "78")
STUDY = f"""
boundaries = {{ file = "counties.gpkg", id = "GEOID" }}
population.file = "population.csv"
data.cases.file = "cases.csv"
data.deaths.file = "deaths.csv"
mesh.vertices = {VERTICES}
[forecast]
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--boundaries", type=Path, help="the Census Bureau's counties")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_study(folder, parser.parse_args().boundaries)
        counties = geopandas.read_file(folder / "counties.gpkg")
        usage = run_study(folder / "nation.toml", folder / "run", folder)
        measure_page("the nation", folder / "run" / "report.html", 15)
        rows = pd.read_csv(folder / "run" / "forecast.csv").query("level == 'region'")
    assert len(rows) == 8 * len(counties) and rows["q0.5"].notna().all()
    label = f"{len(counties):,} counties, {VERTICES:,} vertices"
    report(f"{label}: wall", usage.wall_seconds, "s", 1200, "limit")
    report(f"{label}: CPU", usage.cpu_seconds, "s", 2400, "limit on two cores")
    report(f"{label}: peak memory", usage.peak_megabytes, "MB", 8000, "limit")


def write_study(folder: Path, boundaries: Path | None = None) -> Path:
    generator = np.random.default_rng(0)
    counties = _drawn(generator) if boundaries is None else _census(boundaries)
    counties.to_file(folder / "counties.gpkg")
    _write_counts(counties, folder, generator)
    (folder / "nation.toml").write_text(STUDY)
    return folder / "nation.toml"


def _census(path: Path) -> geopandas.GeoDataFrame:
    counties = geopandas.read_file(path)
    return counties[~counties["STATEFP"].isin(ELSEWHERE)].to_crs(5070)[["GEOID", "geometry"]]


def _drawn(generator: np.random.Generator) -> geopandas.GeoDataFrame:
    outline = shapely.box(-2.0e6, 0.8e6, 2.0e6, 2.8e6)
    x, y = 4e6 * generator.random(COUNTIES) ** 0.6 - 2e6, generator.uniform(0.8e6, 2.8e6, COUNTIES)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(np.c_[x, y]), extend_to=outline))
    ids = {"GEOID": [f"{1001 + k:05}" for k in range(COUNTIES)]}
    return geopandas.GeoDataFrame(ids, geometry=shapely.intersection(cells, outline), crs=5070)


def _write_counts(counties: geopandas.GeoDataFrame, folder: Path, generator: np.random.Generator) -> None:
    """A wave that crosses the map, with local levels, quiet weekends and overdispersed noise."""
    people = generator.lognormal(0, 1.5, len(counties))
    people = np.ceil(PEOPLE * people / people.sum())
    ids, days = pd.Index(counties["GEOID"], name="GEOID"), pd.date_range(end="2020-11-14", periods=DAYS)
    pd.DataFrame({"population": people}, ids).to_csv(folder / "population.csv")
    phase = (counties.centroid.x / 1e6 + counties.centroid.y / 2e6).to_numpy()[:, None]
    level = people[:, None] * generator.lognormal(0, 0.4, (len(people), 1)) * np.where(days.day_of_week > 4, 0.6, 1.16)
    for name, rate, lag in (("cases", 1.5e-4, 0), ("deaths", 2.5e-6, 18)):
        mean = rate * level * np.exp(np.sin((np.arange(DAYS) - lag) / 25 + phase))
        new = generator.poisson(generator.gamma(5, mean / 5))
        pd.DataFrame(new.cumsum(axis=1), ids, days.strftime("%Y-%m-%d")).to_csv(folder / f"{name}.csv")


if __name__ == "__main__":
    main()

"""Write the tutorial's three files: a map, daily cases and populations. The island and its outbreak are invented.

python examples/practice_files.py practice
"""

import argparse
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely

# Each district's centre, in km east and north of the island's, and its people.
DISTRICTS = {
    "Alder": (-52, 6, 310_000),
    "Birch": (-36, -17, 95_000),
    "Cedar": (-29, 21, 120_000),
    "Elm": (-17, 0, 64_000),
    "Hazel": (-8, -25, 41_000),
    "Holly": (-1, 24, 58_000),
    "Larch": (9, -2, 180_000),
    "Maple": (22, -24, 36_000),
    "Oak": (26, 20, 72_000),
    "Pine": (36, -3, 49_000),
    "Rowan": (52, 13, 27_000),
    "Willow": (54, -14, 140_000),
}
CENTRES = np.array([district[:2] for district in DISTRICTS.values()], dtype=float)
PEOPLE = np.array([district[2] for district in DISTRICTS.values()])
DAYS = pd.date_range("2024-09-01", "2024-11-30")
REPORTED_BY_WEEKDAY = 0.05 * np.array([1.3, 1.15, 1.1, 1.05, 1.0, 0.75, 0.65])  # from Monday


def island() -> geopandas.GeoDataFrame:
    """Each district is the land nearest to its centre. The island lies in open sea, at 0° N, 0° E."""
    angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    radius = 1 + 0.08 * np.sin(3 * angle) + 0.05 * np.cos(7 * angle)
    coast = shapely.Polygon(np.column_stack([70 * radius * np.cos(angle), 38 * radius * np.sin(angle)]))
    cells = shapely.voronoi_polygons(shapely.MultiPoint(CENTRES), extend_to=coast, ordered=True)
    shapes = [cell.intersection(coast) for cell in cells.geoms]
    districts = geopandas.GeoDataFrame({"district": list(DISTRICTS)}, geometry=shapes, crs="+proj=laea +units=km")
    return districts.to_crs("EPSG:4326")


def daily_cases() -> pd.DataFrame:
    """A stochastic SIR epidemic that starts in the west. One infection in twenty is reported, and fewer at weekends."""
    rng = np.random.default_rng(1)
    distance_km = np.linalg.norm(CENTRES[:, None] - CENTRES, axis=2)
    mixing = PEOPLE * np.exp(-distance_km / 7)
    mixing /= mixing.sum(axis=1, keepdims=True)
    contact_rate = rng.normal(0.4, 0.004, len(PEOPLE))
    infectious = rng.poisson(PEOPLE * 6e-4 * np.exp(-distance_km[0] / 22))
    susceptible = PEOPLE - infectious
    rows = []
    for day in DAYS:
        force_of_infection = contact_rate * (mixing @ (infectious / PEOPLE))
        infected = rng.binomial(susceptible, force_of_infection)
        susceptible = susceptible - infected
        infectious = infectious + infected - rng.binomial(infectious, 1 / 3)
        cases = rng.poisson(infected * REPORTED_BY_WEEKDAY[day.weekday()] * rng.gamma(20, 1 / 20, len(PEOPLE)))
        rows.append(pd.DataFrame({"date": day, "district": list(DISTRICTS), "cases": cases}))
    return pd.concat(rows)


def write(folder: Path) -> None:
    folder.mkdir(parents=True)
    (folder / "districts.geojson").write_text(island().to_json(drop_id=True))
    daily_cases().to_csv(folder / "cases.csv", index=False)
    pd.DataFrame({"district": list(DISTRICTS), "population": PEOPLE}).to_csv(folder / "people.csv", index=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="a new folder for the files")
    folder = parser.parse_args().folder
    if folder.exists():
        parser.error(f"{folder} exists already. Name a new folder.")
    write(folder)

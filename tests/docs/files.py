"""The files that each page's commands take the reader to have. All but the hub's are made from the practice files."""

import runpy
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from tests.docs.pages import ROOT

_PRACTICE = runpy.run_path(str(ROOT / "examples" / "practice_files.py"))
_WITH_COUNTIES = (
    "README.md",
    "bridges.md",
    "commands.md",
    "fem.md",
    "forecasts.md",
    "hubs.md",
    "maps.md",
    "your-data.md",
)
_FORECAST = """
boundaries.file = "counties.shp"
population.file = "people.csv"
data.cases.file = "cases.csv"
forecast.disease = "influenza"
"""
_CALIBRATION = """
start = 2020-07-25
boundaries.file = "counties.shp"
population.file = "people.csv"
data.cases.file = "cases.csv"
model = { name = "sir", transmission = "frequency", diffusivities = { i = "2" } }
initial.fields.i = 1000
parameters = { beta = { prior = "lognormal", median = 0.35, sd = 0.1 }, gamma_r = 0.33 }
calibration.until = 2020-07-27
"""


def provide(page: str, data_dir: Callable[[], Path]) -> None:
    """Fill the working folder. It has the checkout's own folders too."""
    for name in ("shapefiles", "meshes", "examples", ".venv-hippylib"):
        Path(name).symlink_to(ROOT / name)
    Path("web").mkdir()
    if page == "own-model.md":
        _PRACTICE["write"](Path("practice"))
        shutil.copytree("practice", ".", dirs_exist_ok=True)
    elif page in _WITH_COUNTIES:
        _maps_and_tables()
    if page in ("fem.md", "bridges.md"):
        Path("study.toml").write_text(_CALIBRATION)
    elif page == "forecasts.md":
        Path("study.toml").write_text(_FORECAST)
    elif page == "hubs.md":
        _hub(data_dir())


def _maps_and_tables() -> None:
    """The island as twelve counties of one state, whose outbreak recurs from May 2020 to July 2021."""
    counties = _PRACTICE["island"]()
    codes = {name: str(35001 + 2 * row) for row, name in enumerate(counties["district"])}
    counties.to_file("provinces.geojson")
    counties.assign(GEOID=list(codes.values()), STATEFP="35").to_file("counties.shp")
    pd.DataFrame({"district": list(codes), "population": _PRACTICE["PEOPLE"]}).to_csv("people.csv", index=False)

    wave = _PRACTICE["daily_cases"]()
    cases = pd.concat([wave] * 5)
    cases["date"] = np.repeat(pd.date_range("2020-05-03", periods=len(cases) // len(codes)), len(codes))
    cases.to_csv("cases.csv", index=False)
    cases.assign(fips=cases["district"].map(codes)).to_csv("counts.csv", index=False)

    totals = cases.pivot(index="district", columns="date", values="cases").cumsum(axis=1)
    totals.columns = totals.columns.strftime("%Y-%m-%d")
    for name, table in (("confirmed.csv", totals), ("deaths.csv", totals // 50)):
        table.reset_index().assign(Province_State="New Mexico").to_csv(name, index=False)

    for name, median in (("hubverse.csv", 80), ("other-team.csv", 40)):
        _quantiles(list(codes), "2020-08-01", "wk inc case", median).to_csv(name, index=False)


def _hub(data: Path) -> None:
    """FluSight's own files as its repository has them, and two models' invented forecasts."""
    copies = {
        "hub/target-data/target-hospital-admissions.csv": "target-hospital-admissions-2024-01-03.csv",
        "hub/auxiliary-data/locations.csv": "locations.csv",
        "hub/hub-config/tasks.json": "tasks.json",
        "admissions.csv": "truth.csv",
    }
    for name, source in copies.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(data / "flu" / source, name)
    for model, median in (("FluSight-baseline", 200), ("team-model", 300)):
        folder = Path("hub/model-output", model)
        folder.mkdir(parents=True)
        forecasts = _quantiles(["01", "02"], "2024-01-06", "wk inc flu hosp", median)
        forecasts.to_csv(folder / f"2024-01-06-{model}.csv", index=False)


def _quantiles(locations: list[str], date: str, target: str, median: float) -> pd.DataFrame:
    """A forecast of one week in the hubverse format."""
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    rows = pd.MultiIndex.from_product([locations, levels], names=["location", "output_type_id"]).to_frame(index=False)
    return rows.assign(
        reference_date=date,
        target=target,
        horizon=1,
        target_end_date=str(np.datetime64(date) + np.timedelta64(7, "D")),
        output_type="quantile",
        value=2 * median * rows["output_type_id"],
    )

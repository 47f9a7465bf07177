"""What each built-in study gives at short settings. `python -m tests.baseline.record DATA [NAME ...]` stores it anew.

Store it anew only for a result that was changed on purpose, and say which in the commit.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import spatial_epi as se

HERE = Path(__file__).parent


def chains(section, **more):
    settings = {"warmup": 12, "draws": 8, "max_draws": 8, **more}
    return {f"{section}.{key}": value for key, value in settings.items()}


TEMPERING = {"incubation.sampler": "smc", "incubation.particles": 128, "incubation.chains": 32}
INVERSION = {"inversion.particles": 16, "inversion.iterations": 2, "inversion.search_iterations": 4}
CANDIDATES = [
    f"{model}-{transmission}{diffusion}"
    for model in ("sir", "sird", "seir", "seird")
    for transmission in ("density", "frequency")
    for diffusion in ("", "-diffusion")
]
KEPT = ("sir-frequency", "seird-density-diffusion")

# Searches and chains are cut very short, before they can magnify a processor's own rounding.
SHORT = {
    "countries": TEMPERING | {"incubation.series": ["Italy", "Spain"], "incubation.earlier": ["2020-04-28"]},
    "demo": chains("calibration") | {"prediction.draws": 24, "numerical_error.check": False},
    "demo-field": {"mesh.vertices": 300, "prediction.draws": 24, "numerical_error.check": False},
    # Trees turn a difference in rounding into another split.
    "dengue": {"mesh.vertices": 200, "forecast.draws": 20, "forecast.partner": 0},
    "flusight": {"mesh.vertices": 200, "forecast.draws": 20, "forecast.partner": 0, "forecast.histories": {}},
    "italy": {"mesh.vertices": 200, "forecast.draws": 200, "arrival.draws": 200, "forecast.until": "2020-02-29"},
    "ltc-nj": INVERSION,
    "ltc-tx": INVERSION,
    "michigan": {"mesh.vertices": 200, "identification.search_iterations": 3, "identification.levels": []},
    "michigan-neural": {"neural.steps": 20, "neural.draws": 4, "neural.levels": [], "neural.until": "2020-06-11"},
    "new-jersey-network": {"calibration.chains": 8, "calibration.steps": 10, "calibration.warm_start": False},
    "new-mexico": chains("incubation", thin=1, noise=["multiplicative"]),
    "texas": chains("calibration")
    | {"mesh.vertices": 300, "sensitivity.samples": 60, "prediction.draws": 16, "prediction.until": "2020-07-08"},
    "texas-counties": {"mesh.vertices": 300, "forecast.draws": 20},
    # The search that precedes hmc magnifies rounding at once.
    "texas-field": chains("calibration", sampler="pcn", chains=4)
    | {"mesh.vertices": 100, "forecast.window_weeks": 4, "forecast.draws": 20, "numerical_error.check": False},
    "texas-models": chains("calibration")
    | {f"selection.models.{label}": None for label in CANDIDATES if label not in KEPT}
    | {"mesh.vertices": 300, "selection.particles": 64, "selection.chains": 16, "numerical_error.check": False},
}


def results(name, data_dir, folder):
    """The summary's numbers, verdicts and files, and a digest of each table, by path."""
    summary = se.run(name, folder, data_dir=data_dir, overrides=SHORT[name])
    unstable = ("seconds", "identity", "lineage", "warnings", "notes")
    found = dict(flattened({key: value for key, value in summary.items() if key not in unstable}))
    found["warnings"], found["notes"] = len(summary["warnings"]), len(summary["notes"])
    for path in sorted(Path(folder).glob("*.csv")):
        found |= {f"{path.name}/{key}": value for key, value in digest(path).items()}
    return found


def flattened(content, path=""):
    if isinstance(content, list) and not any(isinstance(item, dict) for item in content):
        yield path, content
    elif isinstance(content, dict | list):
        for key, value in content.items() if isinstance(content, dict) else enumerate(content):
            yield from flattened(value, f"{path}/{key}".lstrip("/"))
    else:
        yield path, content


def digest(path):
    """Each row has a weight of its own, so a number that moves to another place or date changes the sums."""
    table = pd.read_csv(path, dtype={"region": str, "location": str})
    numbers = table.select_dtypes("number").columns
    table = table.sort_values(list(table.columns.difference(numbers)), kind="stable")
    weights = np.random.default_rng(0).uniform(0.5, 1.5, len(table))
    sums = {column: float(np.nansum(weights * table[column])) for column in numbers}
    return {"columns": list(table.columns), "rows": len(table), "missing": int(table.isna().sum().sum()), **sums}


if __name__ == "__main__":
    for name in sys.argv[2:] or SHORT:
        with tempfile.TemporaryDirectory() as folder:
            lines = [
                f" {json.dumps(key)}: {json.dumps(value)}" for key, value in results(name, sys.argv[1], folder).items()
            ]
        (HERE / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

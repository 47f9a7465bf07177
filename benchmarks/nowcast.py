"""Nowcasts of the last week of each edition of the influenza admissions, against taking its report as final."""

from __future__ import annotations

import numpy as np
import pandas as pd

from benchmarks.common import data_dir, report
from spatial_epi.data import read_counts
from spatial_epi.data.truncation import with_editions
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.observations import Observations
from spatial_epi.prediction.hubverse import HUB_QUANTILES
from spatial_epi.prediction.nowcast import nowcast
from spatial_epi.prediction.quantiles import coverage, covered
from spatial_epi.prediction.scoring import weighted_interval_score

EDITIONS = 16


def main() -> None:
    folder = data_dir() / "flu"
    states = pd.read_csv(folder / "locations.csv", dtype=str).query("location != 'US'")["location"].tolist()
    days = pd.read_csv(folder / "editions.csv")["as_of"]
    options = {"region": "location", "date": "date", "value": "value", "kind": "new"}
    editions = [
        read_counts(folder / "vintages.csv.gz", where={"as_of": day, "location": states}, **options) for day in days
    ]
    domain = Domain(states)
    truth = Observations(domain, {"final": read_counts(folder / "truth.csv", where={"location": states}, **options)})
    final, ours, last_report, inside = truth.by_region("final"), [], [], []
    for index in range(1, len(editions)):
        known = with_editions(editions[index], editions[max(0, index + 1 - EDITIONS) : index])
        fan = nowcast(Observations(domain, {"admissions": known})).quantiles("admissions", "region", HUB_QUANTILES)
        observed = final.values[:, final.dates == fan.dates[-1]][:, 0]
        ours.append(weighted_interval_score(fan.values[:, -1].T, HUB_QUANTILES, observed))
        last_report.append(np.abs(fan.observed[-1] - observed))
        inside.append(covered(*(end[-1] for end in fan.interval()), observed))
    report(f"mean WIS in {len(ours)} editions", np.nanmean(ours), "", np.nanmean(last_report), "the last report")
    report("coverage of the 95% intervals", 100 * coverage(*inside), "%", 95, "nominal")

"""Travel beside diffusion: what a solve costs as the flows grow in number, and whether planted values are recovered."""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

import spatial_epi as se
from benchmarks.common import CHECKOUT, best_of, data_dir, report, threads
from benchmarks.skill import MAPS

MODEL = replace(se.built_in_model("seir", transmission="frequency"), diffusivities={"e": "D", "i": "D"}, start={})
PARAMETERS = {"beta": se.LogNormal(0.5, 0.1), "sigma": 0.3, "gamma_r": 0.25, "D": se.LogNormal(5, 0.7)}
TRAVEL = se.Travel(strength=se.LogitNormal(0.03, 0.7))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    cost()
    recovery(parser.parse_args().trials)


def _experiment(counties: se.Regions, people: np.ndarray, vertices: int) -> se.Experiment:
    return se.Experiment(
        MODEL,
        se.Observations(se.MeshDomain(counties, people, vertices=vertices)),
        "2020-03-07",
        initial={"i": {counties.ids[people.argmax()]: 100}},
        parameters=PARAMETERS,
        likelihoods={"cases": se.ObservationModel(level="region", period=7)},
        travel=TRAVEL,
    )


def cost() -> None:
    """Of eight parameter sets for 60 days, on Texas with 3,000 vertices."""
    counties = se.read_boundaries(CHECKOUT / "shapefiles/texas_counties.zip", id="GEOID")
    people = se.read_values(CHECKOUT / "shapefiles/texas_population.csv", counties.ids, value="population").values
    texas = _experiment(counties, people, 3000)

    def milliseconds(travel: se.Travel | None) -> float:
        experiment = replace(texas, travel=travel)
        engine = experiment.forward(experiment.simulation([60.0]))
        values = {name: np.full(8, value) for name, value in experiment.medians().items()}
        with threads(1):
            return 1000 * best_of(lambda: engine(values)) / 8

    without = milliseconds(None)
    for destinations in (1, 30, 100, 250):
        label = f"a solve with {destinations * len(counties):,} flows"
        report(label, milliseconds(replace(TRAVEL, max_destinations=destinations)), "ms", without, "no travel")


def recovery(trials: int) -> None:
    """Values are drawn from the priors, and fitted to ten weeks of negative binomial counts in Michigan's counties."""
    folder, (code, vertices) = data_dir() / "counties", MAPS["Michigan"]
    counties = se.read_boundaries(folder / "cb_2019_us_county_5m.shp", id="GEOID", where={"STATEFP": code})
    people = se.read_values(folder / "county_census.csv", counties.ids, region="FIPS", value="POPESTIMATE2019").values
    michigan, generator = _experiment(counties, people, vertices), np.random.default_rng(0)
    names, held, widths = ["D", "travel_strength", "travel_decay"], [], []
    for trial in range(trials):
        truth = {name: prior.distribution.value(generator.normal()) for name, prior in michigan.priors.items()}
        observations, _ = se.simulate_observations(michigan, "2020-05-16", truth, seed=trial)
        fit = se.calibrate(replace(michigan, observations=observations), sampler=se.built_in_sampler("laplace"))
        draws = fit.problem.values(fit.posterior.flat)
        low, high = np.quantile([draws[name] for name in names], [0.05, 0.95], axis=1)
        planted = np.array([truth[name] for name in names])
        held.append((low < planted) & (planted < high))
        widths.append((high - low) / planted)
    for name, count, width in zip(names, np.sum(held, axis=0), np.median(widths, axis=0), strict=True):
        print(f"{name}: {count} of {trials} 90% intervals hold it, and their median width is {width:.0%} of it")


if __name__ == "__main__":
    main()

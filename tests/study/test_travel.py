"""Travel, rasters and arrival risk, as a study asks for them."""

from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pytest
from rasterio.transform import Affine

import spatial_epi as se
from spatial_epi.cli import main
from spatial_epi.study.context import Context
from spatial_epi.study.forecast_methods import invasion_forecast
from spatial_epi.study.inputs import open_study
from spatial_epi.study.schema.network import NetworkKeys
from tests.geometry.test_rasters import write

MOVERS = "from,to,since,movers\nAlder,Birch,01/02/2023,100\nBirch,Alder,01/02/2023,9000\nBirch,Alder,03/02/2024,50\n"
ARRIVAL = {"forecast": None, "arrival": {"until": "2024-02-03", "threshold": 150, "draws": 100, "weeks": 3}}


def context(overrides):
    return Context(open_study("own-model.toml", overrides=overrides))


def cases(experiment, day=60):
    simulation = experiment.simulation([day], ["region"])
    return experiment.solve(simulation, experiment.medians(), np.random.default_rng(0))["cases"][0]


def test_a_dated_table_on_a_mesh_or_a_network(towns):
    (towns / "movers.csv").write_text(MOVERS)
    travel = {"file": "movers.csv", "date": "since", "date_order": "dmy", "strength": 0.4, "known_ahead": True}
    seeded = {"travel": travel, "initial.fields.i": {"Alder": 50}}
    on_mesh, on_network = context(seeded).experiment, context(seeded | {"mesh": None, "network": {}}).experiment
    assert on_mesh.as_of("2024-01-20").simulation([1.0]).breaks == [34]
    assert cases(on_network)[1] > 20
    assert cases(on_network)[2] == 0
    assert cases(on_mesh)[1] > 2 * cases(context(seeded | {"travel.strength": 0}).experiment)[1]
    with pytest.raises(se.InputError, match=r"by date.*\[travel\]"):
        (towns / "movers.csv").write_text(MOVERS.replace("/02/2", "/22/2"))
        _ = context({"mesh": None, "network.file": "movers.csv"}).domain


def test_the_laws_and_their_parameters(towns):
    assert set(context({"travel": {}}).experiment.priors) >= {"travel_strength", "travel_decay"}
    fixed = context({"travel": {"decay": 1.5, "max_destinations": 2}, "parameters.travel_strength": 0.2}).experiment
    assert (fixed.fixed["travel_decay"], fixed.fixed["travel_strength"]) == (1.5, 0.2)
    assert fixed.simulation([1.0]).travel.shares.nnz == 6 * 2
    assert "travel_decay" not in context({"travel": {"law": "radiation"}}).experiment.needed


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"travel": {"file": "cases.csv", "law": "radiation"}}, "`law` has no effect with a `file`"),
        ({"travel": {"law": "radiation", "decay": 2}}, "only the gravity law"),
        ({"travel": {"strength": 3}}, "from 0 to 1"),
        ({"travel": {}, "parameters.travel_strength": 3}, "from 0 to 1"),
        ({"travel": {}, "mesh": None, "network.time_away": 0.2}, "takes the place of a network's commuting"),
        ({"travel": {}, "mesh": None, "boundaries": None, "likelihood": None}, "two regions or more"),
        ({"travel.strength": "2 * gamma_r - 1"}, "comes to -0.6 on day 0"),
        ({"travel": {}, "interventions.x": {"parameter": "travel_strength", "start": 3, "effect": -19}}, "2 on day 3"),
        ({"population.file": "people.tif"}, "give a raster as `raster_file`"),
        ({"population.raster_file": "people.tif", "boundaries": None}, r"needs \[boundaries\]"),
    ],
)
def test_mistakes_are_named(towns, overrides, message):
    with pytest.raises(se.InputError, match=message):
        context(overrides).experiment.simulation([1.0])


def test_a_raster_places_the_people_and_init_takes_one(towns):
    cells = np.zeros((2, 100, 200))
    cells[1, :, 4::10] = 10
    cells[1, 85, 20] = 1e6  # at 10.205° E and 50.145° N, in Alder
    write(towns / "people.tif", cells, Affine(0.01, 0, 10, 0, -0.01, 51), "EPSG:4326")
    made = context({"population.raster_file": "people.tif", "population.band": 2})
    density = made.domain.transfer.spread(made.domain.people)
    np.testing.assert_allclose(made.domain.transfer.count(density), pd.read_csv("people.csv")["population"])
    assert density.max() > 10 * made.domain.people[0] / made.domain.boundaries.areas[0]
    assert "people.tif" in made.inputs.hashes
    assert not main(
        [
            "init",
            "map.geojson",
            "cases.csv",
            "--population",
            "people.tif",
            "--set",
            "population.band=2",
            "--out",
            "new.toml",
        ]
    )
    assert Context(open_study("new.toml")).domain.people[:2] == pytest.approx([1e6 + 1750, 1750], rel=0.01)


def test_arrival_risk_is_written_as_a_table_and_maps(towns):
    summary = se.run("forecast.toml", "run", overrides=ARRIVAL | {"start": None, "arrival.mobility": 2.0, "travel": {}})
    table, counts = pd.read_csv("run/arrival.csv"), pd.read_csv("cases.csv")
    so_far = counts.query("date <= '2024-02-03'").groupby("name")["cases"].sum()
    assert dict(zip(table["name"], table["so_far"], strict=True)) == so_far[so_far < 150].to_dict() != {}
    np.testing.assert_allclose(summary["arrival"]["expected_arrivals"], table.loc[:, "chance_1":"chance_3"].sum())
    assert "mobility" not in summary["arrival"]["parameters"]
    assert geopandas.read_file("run/arrival.gpkg")["name"].tolist() == table["name"].tolist()
    assert (towns / "run" / "figures" / "map-arrival-3.png").exists()
    assert summary["warnings"] == []


def test_the_invasion_model_takes_the_studys_travel_or_says_why_not(towns):
    made = context({"travel": {}, "parameters.travel_strength": 0.25, "parameters.travel_decay": "2 * gamma_r"})
    travel = invasion_forecast(made)[0].travel
    assert (travel.strength.number, travel.decay) == (0.25, None)
    assert [note.text[:19] for note in made.notes if note.warning] == ["travel_decay varies"]
    method, observations = invasion_forecast(context({"mesh": None, "network.time_away": 0.2}))
    assert replace(method, draws=20).run(observations).medians["travel_strength"] == 0.2


def test_with_no_region_below_the_threshold_it_says_so(towns):
    settings = {"arrival.threshold": 1, "arrival.diffusion": False, "arrival.travel": False, "travel": {"decay": 1}}
    summary = se.run("forecast.toml", "run", overrides=ARRIVAL | settings)
    assert list(summary["verdicts"].values()) == ["none is below"]
    assert pd.read_csv("run/arrival.csv").empty
    assert any("[mesh], [travel]" in text for text in summary["warnings"])


def test_the_invasion_model_is_backtested_like_any_other(towns):
    settings = {"forecast.method": "invasion", "forecast.weeks": 2, "forecast.draws": 100, "arrival.diffusion": False}
    scores = se.backtest("forecast.toml", "scored", first="2024-02-17", last="2024-02-17", overrides=settings)
    assert len(scores.xs("spatial-epi", level="model")) == 6 * 2
    assert se.read_summary("scored")["backtest"]["method"] == "invasion"


def test_a_networks_keys_keep_the_order_by_which_older_runs_are_known():
    assert list(NetworkKeys.model_fields)[::4] == ["file", "max_destinations", "value", "decimal"]

"""The stages [identification] and [neural], run as a user runs them."""

import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

from spatial_epi import geometry
from spatial_epi.errors import InputError
from spatial_epi.methods.identification import fits
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study
from spatial_epi.study.pipeline import run
from spatial_epi.study.stages.discovery import identification

STUDY = """
start = 2021-01-01
population = { total = 1002000 }
model = { name = "sird", transmission = "frequency" }
identification = { reproduction = "beta / (gamma_r + gamma_d) * s / n" }

[data]
active = { file = "counts.csv", value = "i", kind = "level" }
r = { file = "counts.csv", value = "r", kind = "cumulative" }
deaths = { file = "counts.csv", value = "d", kind = "cumulative" }
"""


@pytest.fixture
def study(known, tmp_path):
    dates = pd.date_range("2021-01-01", periods=81)
    pd.DataFrame({"date": dates, **known.at_point().totals}).round(dict.fromkeys("sird", 0)).to_csv(
        tmp_path / "counts.csv", index=False
    )
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_what_is_identified_is_calibrated_validated_and_forecast(known, study, tmp_path):
    noise = {"counts": "cumulative", "noise": "normal", "relative": 0.02, "absolute": 5, "period": 2}
    stages = {
        "likelihood": dict.fromkeys(["active", "r", "deaths"], noise),
        "calibration": {"until": "2021-02-20"},
        "validation": {"until": "2021-03-02"},
        "prediction": {"until": "2021-03-22", "draws": 50},
    }
    summary, truth = run(study, tmp_path / "run", overrides=stages), known.at_point().totals
    [ode] = summary["identification"]["ode"]
    assert summary["identification"]["until"] == "2021-02-20"
    assert ode["terms"] == pytest.approx(known.rates, rel=0.01)
    peak = np.datetime64("2021-01-01") + np.timedelta64(truth["i"].argmax(), "D")
    assert abs(np.datetime64(ode["below_one"][0]) - peak) <= np.timedelta64(1, "D")
    assert set(summary["calibration"]["parameters"]) == set(known.rates)
    assert [summary["verdicts"][name] for name in ("active", "r", "deaths")] == ["not invalid"] * 3
    assert summary["prediction"]["total"]["deaths"]["q0.5"] == pytest.approx(truth["d"][-1], rel=0.02)

    # The sections that it wrote make a study of their own.
    content = tomllib.loads(STUDY) | tomllib.loads((tmp_path / "run" / "identified.toml").read_text())
    del content["identification"]
    study.write_text(tomli_w.dumps(content))
    assert set(Context(open_study(study)).experiment.full_model.parameters) == set(known.rates)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"data.r": None}, "how many people are in s, r"),
        ({"parameters.omgea": 0}, "Did you mean 'omega'"),
        ({"identification.reproduction": "beta / gamma"}, "'gamma' is no parameter"),
        ({"identification.levels": ["district"]}, "needs a `district`"),
        ({"identification.until": "2021-06-01"}, "End the period earlier"),
        ({"identification.until": "2021-01-06"}, "need at least 10 dates"),
    ],
)
def test_mistakes_are_named(study, tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        run(study, tmp_path / "run", overrides=overrides)


def test_the_neural_stage_says_what_to_install(study, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "optax", None)
    with pytest.raises(InputError, match=r"\.\[neural\]"):
        run(study, tmp_path / "run", overrides={"identification": None, "neural": {}})


def test_michigan(data_dir, tmp_path):
    short = {"mesh.vertices": 250, "identification.search_iterations": 40, "calibration": {}}
    context = Context(open_study("michigan", data_dir, short))
    chapter = identification(context, None)
    state, *regions = chapter.summary["ode"]
    assert len(regions) == 8
    assert max(state["errors"][name] for name in "ird") < 0.05
    uniform, varying = (chapter.summary["pde"][kind]["errors"] for kind in ("uniform", "varying"))
    assert all(varying[name] < uniform[name] / 2 for name in "ird")
    assert (state["left_out"], chapter.summary["pde"]["uniform"]["left_out"]) == (["omega"], ["omega"])
    assert not any("in the table" in warning for warning in chapter.warnings)
    assert 0.1 < chapter.summary["pde"]["uniform"]["detectable"]["D_i"] < 10

    # Later stages get the PDE with its factors, on the whole map: it ends near the 6,157 deaths reported.
    experiment = context.experiment
    assert set(experiment.priors) > set(chapter.summary["pde"]["uniform"]["terms"])
    solved = experiment.solve(experiment.simulation([97.0]), experiment.medians(), np.random.default_rng(0))
    assert solved["deaths"].item() == pytest.approx(6157, rel=0.1)

    pictures = {getattr(block, "name", "") for section in chapter.sections() for block in section.blocks}
    assert {"ode-elimination-flows", "pde-elimination-diffusion", "pde-maps-i", "places-fit"} <= pictures
    for name, write in chapter.files.items():
        write(tmp_path / name)
    table = pd.read_csv(tmp_path / "identification.csv", dtype={"region": str})
    assert table.query("method == 'pde uniform'").region.nunique() == 68
    cases = table.query("level == 'total' and quantity in ['i', 'r', 'd'] and date == '2020-06-28'").value.sum()
    assert cases == pytest.approx(69_947, rel=0.1)
    assert table.query("level == 'total' and quantity == 'r'").data.iloc[-1] == pytest.approx(51_099)


def test_michigan_neural(data_dir, tmp_path):
    short = {"neural.until": "2020-06-11", "neural.steps": 2000, "neural.draws": 10, "neural.levels": []}
    [state] = run("michigan-neural", tmp_path, data_dir=data_dir, overrides=short)["neural"]["places"]
    for method in ("deep", "bayesian", "ode"):
        assert max(state[method]["errors"].values()) < 0.05
        assert set(state[method]["later_errors"]) == set("ird")
    assert pd.read_csv(tmp_path / "neural.csv").date.max() == "2020-07-11"


def test_the_keys_of_the_regression_and_of_the_priors(known, study, tmp_path):
    def identified(name, **keys):
        overrides = {f"identification.{key}": value for key, value in keys.items()}
        [ode] = run(study, tmp_path / name, overrides=overrides)["identification"]["ode"]
        return ode["terms"], tomllib.loads((tmp_path / name / "identified.toml").read_text())["parameters"]

    terms, parameters = identified(
        "constant", **{"degree": 0, "prior_sd": 3.0, "window_days": 8, "selection": "stepwise"}
    )
    assert {name[-3:] for name in terms} == {"_t0"} != {name[-3:] for name in known.rates}
    assert all(parameters[name]["sd"] >= 3 * abs(value) for name, value in terms.items())
    assert identified("nothing", **{"ridge": 1e6, "threshold": 1e9})[0] == {}


def test_the_keys_of_the_pde(data_dir, monkeypatch):
    widths, priors = [], []

    def smoothed(regions, mesh, people, width, smooth=geometry.smoothed_density):
        widths.append(width)
        return smooth(regions, mesh, people, width)

    def in_space(equations, history, *, range_km, spread, refine=fits.refine_in_space, **others):
        priors.append((range_km, spread))
        return refine(equations, history, range_km=range_km, spread=spread, **others)

    monkeypatch.setattr(geometry, "smoothed_density", smoothed)
    monkeypatch.setattr(fits, "refine_in_space", in_space)
    keys = {"smoothing_km": 33, "field_range_km": 90, "field_sd": 0.2, "search_iterations": 1, "levels": []}
    overrides = {"mesh.vertices": 200} | {f"identification.{key}": value for key, value in keys.items()}
    identification(Context(open_study("michigan", data_dir, overrides), ["population", "mesh"]), None)
    assert (widths, priors) == ([33], [(90, 0.2)])

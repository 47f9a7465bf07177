"""The built-in study of a transmission field, on a coarse mesh."""

import numpy as np
import xarray

from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study
from spatial_epi.study.pipeline import run

SHORTER = {"mesh.vertices": 400, "prediction.draws": 32}


def test_demo_field_recovers_and_maps_its_field(tmp_path):
    summary = run("demo-field", tmp_path, overrides=SHORTER)
    assert summary["verdicts"]["calibration"] == "approximate"
    assert summary["failed_solves"] == 0

    context = Context(open_study("demo-field", overrides=SHORTER))
    truth, people = context.truth["beta"], context.experiment.start_fields["s"] * context.domain.space.weights
    draws = xarray.load_dataset(tmp_path / "posterior.nc", group="posterior")["beta"].values[0]
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    covariance = np.cov(truth, median, aweights=people)
    assert covariance[0, 1] / np.sqrt(covariance.diagonal().prod()) > 0.9
    assert np.average((low < truth) & (truth < high), weights=people) > 0.85
    page = (tmp_path / "report.html").read_text()
    assert all(f"beta: {shown}" in page for shown in ("median", "true value", "uncertainty"))

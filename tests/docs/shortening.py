"""Makes the manual's commands quick, from outside: coarse meshes, short chains, few dates, one rank and no drawing."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pytest

import spatial_epi as se
from spatial_epi.report import writing
from spatial_epi.study import inputs
from spatial_epi.study.loading import EXAMPLES, load_study
from spatial_epi.study.schema.study import Study
from tests.baseline.record import SHORT, chains

_SHORTER = {
    "demo": {"mesh.file": None, "mesh.vertices": 100, "calibration.chains": 4},
    "texas": {"mesh.vertices": 100, "calibration.chains": 4, "numerical_error.check": False},
    "texas-counties": {"mesh.vertices": 100, "forecast.window_weeks": 4},
}


def shorten(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(inputs, "load_study", _load_shortened)
    monkeypatch.setattr("spatial_epi.cli.backtest.backtest", _backtest_few_dates)
    monkeypatch.setattr(writing, "write_page", _write_without_drawing)


def _load_shortened(path: Path, overrides: Mapping[str, Any] | None = None) -> Study:
    study = load_study(path, overrides)  # so the manual's own values are checked first
    given = dict(overrides or {})
    short = _short_example(path.stem) if path.parent == EXAMPLES else _short_settings(study)
    short.pop("incubation.noise", None)  # a choice of the page's, not a length
    if "engine.ranks_per_solve" in given:
        short["engine.ranks_per_solve"] = 1
    return load_study(path, given | short)


def _short_example(name: str) -> dict[str, Any]:
    return SHORT[name] | _SHORTER.get(name, {})


def _backtest_few_dates(*arguments: Any, every: int, **options: Any) -> Any:
    return se.backtest(*arguments, every=max(every, 40), **options)


def _short_settings(study: Study) -> dict[str, Any]:
    short: dict[str, Any] = {}
    if study.on_mesh:
        short["mesh.vertices"] = 40
    if study.calibration and study.calibration.sampler != "laplace":
        short |= chains("calibration", chains=2)
    if study.calibration:
        short["numerical_error.check"] = False
    for name in ("prediction", "forecast"):
        if getattr(study, name):
            short[f"{name}.draws"] = 20
    return short


def _write_without_drawing(folder: Path, page: Any, beside: Sequence[Callable[[], None]] = ()) -> None:
    for write in beside:
        write()
    (folder / "report.html").write_text(page.title)

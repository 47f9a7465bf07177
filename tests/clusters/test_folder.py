"""The run folder: reuse, extension, protection, and disks that fail."""

import errno
import fcntl
import resource
import shutil
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest

from spatial_epi.errors import InputError
from spatial_epi.inference.samplers.adaptive import Adaptive
from spatial_epi.report import writing
from spatial_epi.report.folder import locked, read_summary
from spatial_epi.study.pipeline import run
from spatial_epi.study.stages import STAGES, calibration
from tests.clusters.jobs import TINY, report_without_figures

LONGER = {"calibration.draws": 30, "calibration.max_draws": 30}


@pytest.fixture(autouse=True)
def no_figures(left_alone, monkeypatch):
    monkeypatch.setattr(writing, "write_page", report_without_figures)


@pytest.fixture
def finished(left_alone, tmp_path):
    return shutil.copytree(left_alone, tmp_path / "run")


@pytest.fixture
def steps():
    """Counts the sampler's steps. A stage takes 60."""
    with patch.object(Adaptive, "step", autospec=True, side_effect=Adaptive.step) as step:
        yield step


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@contextmanager
def room_for(size):
    """The system refuses to write more than this to any file, as it does on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_finished_run_is_left_as_it_is(finished, left_alone):
    assert run(TINY, finished) == read_summary(left_alone)
    for change in ({"seed": 1}, {"parameters.beta.sd": 0.4}, {"prediction.draws": 40}, {"calibration.thin": 2}):
        with pytest.raises(InputError, match=r"other data or settings.*--overwrite"):
            run(TINY, finished, overrides=change)
    with pytest.raises(InputError, match=r"a longer run, with calibration\.draws = 20"):
        run(TINY, finished, overrides={"calibration.draws": 10})
    assert contents(finished) == contents(left_alone)


def test_a_chain_is_extended_and_equals_one_that_was_long_from_the_start(finished, tmp_path, steps, results):
    run(TINY, finished, overrides=LONGER)
    assert steps.call_count == 10 + 70  # the validation starts from other draws now
    run(TINY, tmp_path / "long", overrides=LONGER)
    assert results(finished) == results(tmp_path / "long")


def test_overwriting_reuses_earlier_stages_and_removes_only_the_runs_own_files(finished, steps):
    (finished / "notes.txt").write_text("mine")
    run(TINY, finished, overrides={"validation.until": "2020-04-06", "prediction": None}, overwrite=True)
    assert steps.call_count == 60
    assert (finished / "notes.txt").exists()
    assert not (finished / "forecast.csv").exists()
    assert len(list(finished.glob("checkpoints/*"))) == 2


def test_changed_data_never_meet_old_checkpoints(tmp_path, steps, capsys):
    table, folder = tmp_path / "people.csv", tmp_path / "run"
    keys = {"population": {"file": str(table)}, "validation": None, "prediction": None}
    table.write_text("region,population\nall,100000\n")
    run(TINY, folder, overrides=keys)
    table.write_text("region,population\nall,100001\n")
    with pytest.raises(InputError, match="other data or settings"):
        run(TINY, folder, overrides=keys)
    for name in [*read_summary(folder)["files"], "summary.json"]:  # as if it had been killed before writing them
        (folder / name).unlink()
    run(TINY, folder, overrides=keys)
    assert steps.call_count == 120
    assert "Starting afresh" in capsys.readouterr().err


def test_a_result_never_replaces_an_input(tmp_path):
    (table := tmp_path / "forecast.csv").write_text("region,population\nall,100000\n")
    with pytest.raises(InputError, match=r"forecast\.csv: is an input"):
        run(TINY, tmp_path, overrides={"population": {"file": str(table)}, "validation": None})
    assert table.read_text().startswith("region,population")


def test_two_runs_cannot_share_a_folder(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="another run is writing here"):
        run(TINY, tmp_path)


def test_a_file_system_without_locks_gets_a_warning(finished, capsys):
    with patch.object(fcntl, "flock", side_effect=OSError(errno.ENOSYS, "no locks")):
        run(TINY, finished)
    assert "without locks" in capsys.readouterr().err


@pytest.mark.parametrize(("overrides", "culprit"), [(LONGER, "checkpoints"), ({"title": "Again"}, r"forecast\.csv")])
def test_a_full_disk_is_named_and_loses_nothing(finished, left_alone, overrides, culprit):
    quiet = patch("spatial_epi.progress.print", create=True)  # pytest keeps what is printed in a file
    with pytest.raises(InputError, match=f"{culprit}.*cannot be written.*Free some space"), quiet, room_for(2000):
        run(TINY, finished, overrides=overrides)
    assert contents(finished) == contents(left_alone)


def test_a_truncated_checkpoint_is_named_and_costs_only_its_own_work(finished, left_alone, steps, results):
    (damaged,) = finished.glob("checkpoints/validation-*")
    whole = damaged.read_bytes()
    for size in (0, 100, len(whole) - 1):
        damaged.write_bytes(whole[:size])
        with pytest.raises(InputError, match=f"{damaged.name}: is damaged or cut short.*Delete this one file"):
            run(TINY, finished, overwrite=True)
    assert results(finished) == results(left_alone)
    damaged.unlink()
    run(TINY, finished, overwrite=True)
    assert steps.call_count == 60
    assert results(finished) == results(left_alone)


def test_a_stage_cannot_take_a_fault_of_the_disk_for_its_own(finished, monkeypatch):
    def forgiving(context, workspace):
        try:
            return calibration.calibration(context, workspace)
        except InputError:
            pytest.fail("the stage caught it")

    monkeypatch.setitem(STAGES, "calibration", STAGES["calibration"]._replace(run=forgiving))
    next(finished.glob("checkpoints/calibration-*")).write_bytes(b"")
    with pytest.raises(InputError, match="is damaged"):
        run(TINY, finished, overwrite=True)


def test_results_that_were_half_moved_in_are_completed_by_the_next_run(finished, steps, results):
    def dying(source, target, replace=Path.replace):
        if target == finished / "report.html":
            raise SystemExit
        return replace(source, target)

    with patch.object(Path, "replace", dying), pytest.raises(SystemExit):
        run(TINY, finished, overrides={"title": "Again"})
    assert (finished / "report.html").read_text() != "new"
    with patch.object(calibration, "calibrate", side_effect=AssertionError):
        summary = run(TINY, finished, overrides={"title": "Again"})
    assert (finished / "report.html").read_text() == "new"
    assert {str(path) for path in contents(finished) if path.parts[0] != "checkpoints"} == {
        *summary["files"],
        "summary.json",
        ".lock",
    }

"""The built-in studies' pinned downloads, from a local server that holds each file in its publisher's form."""

import gzip
import io
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

import spatial_epi as se
from spatial_epi.study.context import Context
from spatial_epi.study.downloads import sha256_of
from spatial_epi.study.inputs import open_study
from spatial_epi.study.loading import example_paths

REAL = sorted(name for name in example_paths() if not name.startswith("demo"))
WITHOUT_MAP = {"flusight": {"boundaries": None, "mesh": None, "forecast.histories": None}}


def published(name, url, data_dir):
    """Local tables that were cut get rows of other places again, and one that lost its index gets that."""
    file = Path(url).name
    if file.endswith("_US.csv"):
        return (data_dir / "counties" / file).read_bytes()
    if file == "all-states-history.csv":
        return gzip.decompress((data_dir / "us_states" / f"{file}.gz").read_bytes())
    if file == "county_census.csv":
        return (data_dir / "counties" / file).read_bytes() + b"40,3,6,1,0,Alabama,Alabama,1,1,1,01000\n"
    content = (data_dir / name).read_bytes()
    if file == "vietnam_monthly.csv":
        return b"".join(b"%d,%s" % pair for pair in enumerate(content.splitlines(keepends=True)))
    return gzip.decompress(content) if name.endswith(".gz") else content


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield folder, f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def locally(study, served, data_dir):
    """The study's downloads, at local addresses. A part of the nation's map stands in for it, with its hashes."""
    (folder, address), downloads, archive = served, {}, io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for name, entry in open_study(study).study.downloads.items():
            downloads[name] = entry.model_dump(exclude_none=True)
            if entry.member:
                packed.write(data_dir / "counties" / entry.member, entry.member)
                downloads[name]["sha256"] = sha256_of(data_dir / "counties" / entry.member)
            elif entry.url:
                (folder / Path(entry.url).name).write_bytes(published(name, entry.url, data_dir))
            if entry.url:
                downloads[name]["url"] = f"{address}/{Path(entry.url).name}"
    (folder / "cb_2019_us_county_5m.zip").write_bytes(archive.getvalue())
    return {"downloads": downloads}


@pytest.mark.parametrize("study", REAL)
def test_every_study_reads_the_same_from_its_downloads(study, served, data_dir, monkeypatch):
    monkeypatch.setenv("SPATIAL_EPI_CACHE", str(served[0] / "cache"))
    changes = WITHOUT_MAP.get(study, {})
    fetched = Context(open_study(study, overrides=locally(study, served, data_dir) | changes))
    if revised := [note for note in fetched.notes if "revised counts" in note.text]:
        files = {"cases": "confirmed", "deaths": "deaths"}
        changes = {f"data.{name}.file": f"counties/time_series_covid19_{kind}_US.csv" for name, kind in files.items()}
    local = Context(open_study(study, data_dir, changes))
    assert len(revised) == 2 * (study in ("texas-counties", "texas-field"))
    assert local.notes == []
    assert fetched.domain.ids == local.domain.ids
    np.testing.assert_array_equal(fetched.domain.population, local.domain.population)
    for name in local.study.data:
        np.testing.assert_array_equal(fetched.tables[name].values, local.tables[name].values)


def test_a_file_that_cannot_be_fetched_says_what_to_do_without_it():
    with pytest.raises(
        se.InputError, match=r"(?s)states\.geojson: cannot be downloaded.*--set boundaries=.*--data-dir"
    ):
        open_study("flusight").path("flu/states.geojson")

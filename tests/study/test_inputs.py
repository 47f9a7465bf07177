import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from spatial_epi.errors import InputError
from spatial_epi.study.inputs import Inputs, open_study
from spatial_epi.study.schema.study import Study

FILES = {"map.shp": b"shapes", "map.dbf": b"names"}


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Inputs whose map is on a local server, and the server's folder."""
    monkeypatch.setenv("SPATIAL_EPI_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (folder := tmp_path / "served").mkdir()
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        downloads = {}
        for name, content in FILES.items():
            (folder / name).write_bytes(content)
            url = f"http://127.0.0.1:{server.server_port}/{name}"
            downloads[name] = {"url": url, "sha256": hashlib.sha256(content).hexdigest()}
        yield Inputs(Study(boundaries={"file": "map.shp"}, downloads=downloads), tmp_path), folder
        server.shutdown()


def test_a_shapefile_is_downloaded_whole_and_once(served):
    inputs, folder = served
    assert inputs.hashes == {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}
    (folder / "map.shp").unlink()
    assert inputs.path("map.shp").read_bytes() == b"shapes"


def test_a_changed_or_missing_download_is_refused(served):
    inputs, folder = served
    (folder / "map.dbf").write_bytes(b"other names")
    with pytest.raises(InputError, match=r"map\.dbf: does not have the hash"):
        inputs.path("map.shp")
    (folder / "map.dbf").unlink()
    with pytest.raises(InputError, match=r"the server answered 404.* Correct the address.*--data-dir"):
        inputs.path("map.shp")


def test_a_busy_server_is_not_blamed_on_the_network(served, monkeypatch):
    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", lambda handler: handler.send_error(429))
    with pytest.raises(InputError, match=r"answered 429 Too Many Requests\. Try again later"):
        served[0].path("map.shp")


def test_the_pinned_texas_hashes_are_those_of_the_real_files(data_dir):
    inputs = open_study("texas", data_dir)
    assert inputs.hashes == {name: entry.sha256 for name, entry in inputs.study.downloads.items()}

"""The cache, shared by jobs and without a home. tests/engines/compiled has four jobs on an empty one."""

import hashlib
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import cffi

from spatial_epi.engines.compiled import compiler
from spatial_epi.files import cache_folder
from spatial_epi.study.inputs import open_study
from tests.clusters.jobs import TINY


def answer():
    ffi = cffi.FFI()
    ffi.cdef("int answer(void);")
    return compiler.load_library(ffi, "int answer(void) { return 42; }").answer()


def test_a_kernel_that_was_cut_short_is_built_again_and_old_scratch_is_swept(tmp_path, monkeypatch):
    monkeypatch.setenv("SPATIAL_EPI_CACHE", str(tmp_path / "first"))
    answer()
    (library,) = cache_folder("kernels").iterdir()
    monkeypatch.setenv("SPATIAL_EPI_CACHE", str(tmp_path / "second"))
    kernels = cache_folder("kernels")
    (kernels / library.name).write_bytes(library.read_bytes()[:5000])
    for name, age in ((".partial-killed", 1e6), (".partial-in-hand", 0)):
        (kernels / name).touch()
        os.utime(kernels / name, (time.time() - age,) * 2)
    assert answer() == 42
    assert {path.name for path in kernels.iterdir()} == {library.name, ".partial-in-hand"}


def test_another_processor_gets_a_kernel_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setenv("SPATIAL_EPI_CACHE", str(tmp_path))
    answer()
    flags, macros = compiler._target()
    monkeypatch.setattr(compiler, "_target", lambda: (flags, macros + "\n#define __OTHER_VECTORS__ 1"))
    answer()
    assert len(list(tmp_path.glob("kernels/*.so"))) == 2


def test_without_a_home_the_cache_is_a_private_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("SPATIAL_EPI_CACHE", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", os.devnull)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert answer() == 42
    (root,) = tmp_path.iterdir()
    assert root.stat().st_mode & 0o077 == 0


def test_four_at_once_download_a_file_once(tmp_path, monkeypatch):
    content, requests = b"region,population\nall,5\n", []

    class Slow(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            time.sleep(0.3)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(content)

    monkeypatch.setenv("SPATIAL_EPI_CACHE", str(tmp_path))
    with ThreadingHTTPServer(("127.0.0.1", 0), Slow) as server, ThreadPoolExecutor(4) as pool:
        Thread(target=server.serve_forever, daemon=True).start()
        entry = {"url": f"http://127.0.0.1:{server.server_port}/people", "sha256": hashlib.sha256(content).hexdigest()}
        inputs = open_study(TINY, overrides={"downloads": {"people.csv": entry}})
        found = list(pool.map(lambda _: inputs.path("people.csv").read_bytes(), range(4)))
        server.shutdown()
    assert (found, requests) == ([content] * 4, ["/people"])

"""Our server with the umbridge package's client, and our client with servers that are slow, frozen or dead."""

import json
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from http.client import HTTPConnection
from pathlib import Path
from queue import Queue
from urllib.parse import urlsplit

import numpy as np
import pytest
import umbridge

import spatial_epi as se
from spatial_epi.cli import main
from tests.engines.fem.varied import on, varied

STUDY = Path(__file__).parents[1] / "clusters" / "tiny.toml"
POINT = {"name": "likelihood", "input": [[0.0, 1.0]]}


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@contextmanager
def served(problem):
    urls, stop = Queue(), threading.Event()
    thread = threading.Thread(target=se.serve, args=[problem, 0], kwargs={"ready": urls.put, "stop": stop})
    thread.start()
    try:
        yield urls.get(timeout=60)
    finally:
        stop.set()
        thread.join()


@contextmanager
def command(*arguments, launcher=()):
    words = [*launcher, Path(sys.executable).with_name("spatial-epi"), "serve", *arguments, "--port", "0"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def post(url, path, body):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request("POST", path, body if isinstance(body, bytes) else json.dumps(body))
        response = connection.getresponse()
        return response.status, json.loads(response.read())


@pytest.fixture(scope="module")
def plane(linear_gaussian):
    with served(linear_gaussian(2, 3)[0]) as url:
        yield url


def check_with_their_client(url, problem):
    assert umbridge.supported_models(url) == ["likelihood"]
    model = umbridge.HTTPModel(url, "likelihood")
    assert (model.get_input_sizes(), model.get_output_sizes()) == ([problem.size], [1])
    point, vector = 0.3 * np.random.default_rng(0).standard_normal((2, problem.size))
    (value,), (gradient,) = problem.gradient(point[None])
    inputs, close = [point.tolist()], {"rtol": 1e-7, "atol": 1e-10}
    np.testing.assert_allclose(model(inputs), [[value]], **close)
    np.testing.assert_allclose(model.gradient(0, 0, inputs, [2.0]), 2 * gradient, **close)
    np.testing.assert_allclose(model.apply_jacobian(0, 0, inputs, vector.tolist()), [gradient @ vector], **close)
    curvature = problem.hessian(point)(vector[None])[0]
    np.testing.assert_allclose(model.apply_hessian(0, 0, 0, inputs, [2.0], vector.tolist()), -2 * curvature, **close)


def test_a_study_is_served_on_loopback_until_the_server_freezes_and_dies():
    with command(STUDY) as (process, url):
        port = f":{urlsplit(url).port:04X}"
        tables = [path.read_text() for path in Path("/proc/net").glob("tcp*")]
        rows = [line.split() for table in tables for line in table.splitlines()]
        assert [row[1] for row in rows if row[1].endswith(port) and row[3] == "0A"] == [f"0100007F{port}"]
        check_with_their_client(url, se.calibration_problem(STUDY))

        remote = se.RemoteProblem(url, patience=2)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(se.InputError, match=f"{url} does not answer .*timed out"):
            remote.log_likelihood(np.zeros((1, remote.size)))
        threading.Timer(0.3, process.kill).start()
        for _ in ("while it waits", "afterwards"):
            with pytest.raises(se.InputError, match=f"{url} does not answer .*(reset|refused|closed)"):
                remote.score(np.zeros((1, remote.size)))


def test_a_saved_fem_problem_is_served_by_two_ranks(mpiexec, tmp_path):
    problem, _ = varied("sir")
    se.save_problem(on(problem, partitioned=True), tmp_path / "fem.npz")
    with command(tmp_path / "fem.npz", "--until-input-ends", launcher=[mpiexec, "-n", "2"]) as (process, url):
        check_with_their_client(url, problem)
        process.stdin.close()
        assert process.wait(timeout=60) == 0


def test_our_client_against_the_closed_form(plane, linear_gaussian):
    _, mean, covariance = linear_gaussian(2, 3)
    remote = se.RemoteProblem(plane)
    np.testing.assert_allclose(remote.hessian(mean)(np.eye(2)), np.linalg.inv(covariance) - np.eye(2))
    np.testing.assert_allclose(remote.gradient(mean[None])[1][0], mean)


@pytest.mark.parametrize(
    ("path", "body", "kind", "words"),
    [
        ("/Evaluate", b"{", "InvalidInput", "not JSON"),
        ("/Evaluate", b"\xff\xfe\xfa", "InvalidInput", "not JSON"),
        ("/Evaluate", b"[" * 100_000, "InvalidInput", "not JSON"),
        ("/Evaluate", [], "InvalidInput", "JSON object"),
        ("/Evaluat", POINT, "UnsupportedFeature", "Did you mean 'Evaluate'"),
        ("/Evaluate", POINT | {"name": "posterior"}, "ModelNotFound", "'likelihood'"),
        ("/Evaluate", POINT | {"config": {"level": 2}}, "InvalidInput", "only `failed`"),
        *(
            ("/Evaluate", POINT | {"input": given}, "InvalidInput", "one list of 2 finite numbers")
            for given in (None, [0, 1], [[0]], [[0, "1"]], [[0, True]], [[0, np.nan]], [[0, 10**400]], [[0, 1]] * 2)
        ),
        ("/Gradient", POINT | {"inWrt": 1, "outWrt": 0, "sens": [1]}, "InvalidInput", "`inWrt` must be 0"),
        ("/Gradient", POINT | {"inWrt": 0, "outWrt": 0}, "InvalidInput", "`sens`"),
        ("/ApplyJacobian", POINT | {"inWrt": 0, "outWrt": 0, "vec": [1]}, "InvalidInput", "`vec`"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_malformed_request_gets_an_error_and_the_server_lives_on(plane, path, body, kind, words):
    status, answer = post(plane, path, body)
    assert (status // 100, answer["error"]["type"]) == (4, kind)
    assert words in answer["error"]["message"]
    assert post(plane, "/Evaluate", POINT)[0] == 200


@pytest.mark.parametrize(
    "head", [b"POST /Evaluate HTTP/1.1\r\nContent-Length: 99999999999", b"PUT / HTTP/1.1", b"hello"]
)
def test_so_does_what_is_no_request_while_another_client_is_silent(plane, head):
    address = "127.0.0.1", urlsplit(plane).port
    with socket.create_connection(address), socket.create_connection(address, timeout=60) as connection:
        connection.sendall(head + b"\r\n\r\n")
        assert b'"error"' in connection.makefile("rb").read()
        assert post(plane, "/Evaluate", POINT)[0] == 200


def test_solves_that_fail_crash_or_take_long(linear_gaussian):
    plain, _, _ = linear_gaussian(2, 3)

    class Moody:
        times = plain.forward.times

        def __call__(self, values):
            mood = values["x"][0, 0]
            time.sleep(2.5 * (mood == 3))
            return {"y": plain.forward(values)["y"] * (np.nan if mood == 1 else 1 / int(mood - 2))}

    with served(replace(plain, forward=Moody())) as url:
        remote = se.RemoteProblem(url, patience=2)
        assert np.isnan(remote.log_likelihood(np.array([[1.0, 0], [3, 0]]))).tolist() == [True, False]
        assert remote.solves == {"all": 2, "failed": 1}
        assert umbridge.HTTPModel(url, "likelihood")([[1, 0]], {"failed": -1e300}) == [[-1e300]]
        with pytest.raises(se.InputError, match="refused Evaluate: division by zero"):
            remote.log_likelihood(np.array([[2.0, 0]]))
        with pytest.raises(se.InputError, match="refused Gradient: Gradient needs derivatives"):
            remote.score(np.zeros((1, 2)))


def test_a_port_that_is_taken_and_a_url_that_is_none(plane, capsys):
    assert main(["serve", str(STUDY), "--port", str(urlsplit(plane).port)]) == 2
    assert "Give another port" in capsys.readouterr().err
    with pytest.raises(se.InputError, match="no address of a server"):
        se.RemoteProblem("127.0.0.1:4242")

"""A UM-Bridge server. That of the umbridge package listens on every interface, and cannot be told otherwise.

Threads take the requests and answer those that need no solve, so a client can tell a busy server from a dead one.
The solves are made in turn by the thread that called `serve`, with every MPI rank.
"""

from __future__ import annotations

import json
import queue
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

import numpy as np

from spatial_epi.errors import InputError
from spatial_epi.inference.bridges.protocol import INFO, LikelihoodModel, Message, Refusal
from spatial_epi.inference.problem import Problem
from spatial_epi.parallel import from_writer, is_writer, world

_SPARE_BYTES, _BYTES_A_NUMBER = 2**22, 64


def serve(
    problem: Problem,
    port: int = 4242,
    host: str = "127.0.0.1",
    *,
    ready: Callable[[str], None] = print,
    stop: threading.Event | None = None,
) -> None:
    """Offer a problem as the UM-Bridge model "likelihood", until interrupted or until `stop` is set.

    Port 0 is any that is free. `ready` is given the URL once it is bound. Under MPI, every rank must make this call.
    """
    model, servers = LikelihoodModel(problem), list[_Server]()
    from_writer(lambda: servers.append(_Server(model, host, port)))
    try:
        for server in servers:
            threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
            ready(server.url)
        while job := from_writer(lambda: servers[0].next_job(stop or threading.Event())):
            answer = _answer(model, *job)
            if is_writer():
                servers[0].waiting.set_result(answer)
    finally:
        for server in servers:
            server.shutdown()
            server.server_close()


def _answer(model: LikelihoodModel, action: str, request: Message) -> tuple[int, Message]:
    try:
        with np.errstate(all="ignore"):  # what overflows is told to the client
            return 200, model.solve(action, request)
    except Refusal as refusal:
        return refusal.status, refusal.message
    except Exception as error:
        if world() is not None and not isinstance(error, InputError):  # the ranks may be out of step
            raise
        return 500, Refusal(str(error) or repr(error), "InternalError").message


class _Server(ThreadingTCPServer):
    allow_reuse_address, daemon_threads, request_queue_size = True, True, 128

    def __init__(self, model: LikelihoodModel, host: str, port: int) -> None:
        self.model, self.waiting = model, Future[tuple[int, Message]]()
        self.jobs: queue.Queue[tuple[str, Message, Future[tuple[int, Message]]]] = queue.Queue()
        if not host or not 0 <= port <= 65535:
            raise InputError(f"Cannot listen at {host!r}, port {port}. Give an address, and a port from 0 to 65535.")
        try:
            self.address_family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            super().__init__(address, _Handler)  # type: ignore[arg-type]
        except (OSError, UnicodeError) as error:
            raise InputError(f"Cannot listen at {host!r}, port {port}: {error}. Give another port or host.") from None

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    def next_job(self, stop: threading.Event) -> tuple[str, Message] | None:
        """Its client is then the one `waiting`."""
        while not stop.is_set():
            with suppress(queue.Empty):
                action, request, self.waiting = self.jobs.get(timeout=0.1)
                return action, request
        return None


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 60  # for a client that falls silent

    def handle(self) -> None:
        with suppress(OSError):  # the client has gone
            super().handle()

    def do_GET(self) -> None:
        if self.path == "/Info":
            self._reply(200, INFO)
        else:
            self.send_error(404, "Only /Info takes GET.")

    def do_POST(self) -> None:
        action, model = self.path.removeprefix("/"), self.server.model
        try:
            request = self._request()
            model.check(action, request)
        except Refusal as refusal:
            self._reply(refusal.status, refusal.message)
            return
        if description := model.describe(action):
            self._reply(200, description)
            return
        answer = Future[tuple[int, Message]]()
        self.server.jobs.put((action, request, answer))
        self._reply(*answer.result())

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        self._reply(code, Refusal(message or "This is no UM-Bridge request.").message)

    def log_message(self, format: str, *args: Any) -> None:
        """A sampler makes many thousands of requests."""

    def _request(self) -> Any:
        length = self.headers.get("Content-Length", "")
        most = _SPARE_BYTES + 2 * _BYTES_A_NUMBER * self.server.model.size
        if not (length.isdecimal() and len(length) < 20 and int(length) <= most):
            raise Refusal(f"A request needs a Content-Length, of at most {most:,} bytes.")
        try:
            return json.loads(self.rfile.read(int(length)))
        except (ValueError, RecursionError) as error:
            raise Refusal(f"The request is not JSON: {error}.") from None

    def _reply(self, status: int, message: Message) -> None:
        body = json.dumps(message).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

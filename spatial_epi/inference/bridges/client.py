"""A problem that another process serves. The umbridge package's client would wait for ever on a server that froze."""

from __future__ import annotations

import json
import selectors
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.inference.bridges.protocol import FAILED, NAME, Message


class RemoteProblem:
    """The `size`, `solves`, `log_likelihood`, `gradient` and `hessian` of a `Problem` that is served at a `url`.

    A solve may take any time. But a server that shows no sign of life for `patience` seconds raises `InputError`.
    """

    def __init__(self, url: str, patience: float = 60.0) -> None:
        try:
            parts = urlsplit(url)
            self._address, self._root = (parts.hostname or "", parts.port), parts.path.rstrip("/")
            if parts.scheme != "http" or not parts.hostname:
                raise ValueError
        except ValueError:
            raise InputError(f"{url!r} is no address of a server. Give one such as http://127.0.0.1:4242.") from None
        if not 0 < patience < np.inf:
            raise InputError(f"The patience is {patience}. Give a positive number of seconds.")
        self.url, self._patience, self.solves = url, patience, Counter[str]()
        self.size: int = self._ask("InputSizes", "inputSizes")[0]

    def log_likelihood(self, points: Array) -> Array:
        """(batch,), and NaN where the solve fails or the data are impossible."""
        found = np.array([self._output("Evaluate", point, 1)[0] for point in points])
        self.solves.update(all=len(found), failed=int(np.isnan(found).sum()))
        return found

    def score(self, points: Array) -> Array:
        """(batch, size): its gradient."""
        return np.array([self._output("Gradient", point, self.size, inWrt=0, outWrt=0, sens=[1]) for point in points])

    def gradient(self, points: Array) -> tuple[Array, Array]:
        return self.log_likelihood(points), self.score(points)

    def hessian(self, point: Array) -> Callable[[Array], Array]:
        """The Gauss-Newton Hessian of minus the log likelihood, as a map of directions (batch, size)."""

        def along(direction: Array) -> Array:
            settings = {"inWrt1": 0, "inWrt2": 0, "outWrt": 0, "sens": [-1], "vec": direction.tolist()}
            finite = np.isfinite(direction).all()
            return self._output("ApplyHessian", point, self.size, **settings) if finite else np.nan * direction

        return lambda directions: np.array([along(direction) for direction in directions])

    def _output(self, action: str, point: Array, size: int, **settings: Any) -> Array:
        output = self._ask(action, "output", input=[point.tolist()], **settings) if np.isfinite(point).all() else None
        return np.full(size, np.nan) if output is None else np.ravel(output)

    def _ask(self, action: str, key: str, **request: Any) -> Any:
        """One entry of the answer, or None if the solve failed."""
        try:
            answer = self._exchange(action, {"name": NAME, **request})
            if "error" not in answer:
                return answer[key]
            kind, text = answer["error"]["type"], answer["error"]["message"]
        except OSError as error:
            raise InputError(
                f"The server at {self.url} does not answer ({error}). Start it with `spatial-epi serve`, "
                "or see its own messages for why it stopped."
            ) from None
        except (HTTPException, ValueError, LookupError, TypeError) as error:
            raise InputError(f"The server at {self.url} gave no whole UM-Bridge answer ({error!r}).") from None
        if kind != FAILED:
            raise InputError(f"The server at {self.url} refused {action}: {text}")
        return None

    def _exchange(self, action: str, request: Message | None = None) -> Any:
        with closing(HTTPConnection(*self._address, timeout=self._patience / 2)) as connection:
            if request is None:
                connection.request("GET", f"{self._root}/{action}")
            else:
                headers = {"Content-Type": "application/json"}
                connection.request("POST", f"{self._root}/{action}", json.dumps(request).encode(), headers)
                self._await(connection)
            return json.loads(connection.getresponse().read())

    def _await(self, connection: HTTPConnection) -> None:
        """For as long as the server answers other requests."""
        with selectors.DefaultSelector() as selector:
            selector.register(connection.sock, selectors.EVENT_READ)
            while not selector.select(self._patience / 2):
                self._exchange("Info")

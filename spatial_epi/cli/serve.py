"""`spatial-epi serve`."""

from __future__ import annotations

import ipaddress
import os
import threading
from argparse import Namespace
from contextlib import suppress
from urllib.parse import urlsplit

from spatial_epi.errors import InputError
from spatial_epi.inference.bridges.protocol import NAME
from spatial_epi.inference.bridges.server import serve
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.saving import load_problem
from spatial_epi.progress import say


def main(arguments: Namespace) -> None:
    problem, stop = _problem(arguments), threading.Event()

    def ready(url: str) -> None:
        print(url, flush=True)
        say(f"Serving the UM-Bridge model {NAME!r}, of {problem.size:,} coordinates. Stop it with Ctrl-C.")
        if not ipaddress.ip_address(urlsplit(url).hostname or "").is_loopback:
            say("warning: anyone who can reach this address can use the server. It asks for no password.")

    def watch_input() -> None:
        while os.read(0, 4096):
            pass
        stop.set()

    if arguments.until_input_ends:
        threading.Thread(target=watch_input, daemon=True).start()
    with suppress(KeyboardInterrupt):  # the usual way to end
        serve(problem, arguments.port, arguments.host, ready=ready, stop=stop)


def _problem(arguments: Namespace) -> Problem:
    if arguments.study.endswith(".npz"):
        if arguments.set or arguments.data_dir:
            raise InputError(f"{arguments.study}: is a saved problem, and --set and --data-dir are for a study.")
        return load_problem(arguments.study)
    from spatial_epi.study.loading import parse_setting  # a saved problem starts sooner without these
    from spatial_epi.study.pipeline import calibration_problem

    overrides = dict(map(parse_setting, arguments.set))
    return calibration_problem(arguments.study, data_dir=arguments.data_dir, overrides=overrides)

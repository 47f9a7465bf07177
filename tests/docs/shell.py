"""Runs a command of the manual in the working folder; in this process if it can, which spares the imports."""

import os
import re
import runpy
import shlex
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pytest

import spatial_epi as se
from spatial_epi import cli
from spatial_epi.study.loading import example_paths
from tests.docs.pages import ROOT

# tests/clusters shows that any number of ranks gives the results of one.
_PROGRAM = re.compile(r"(?:mpiexec -n \d+ )?(?:\.venv/bin/)?spatial-epi |scripts/mpirun \d+ ")
_SCRIPT = re.compile(r"(?:\.venv/bin/)?python (?=examples/)")
_BY_BASH = ("cat ", "printf ", "env PATH=/usr/bin:/bin .venv-hippylib/bin/python ")
_TAKE_A_STUDY = ("run", "simulate", "serve", "backtest")


def run(command: str, data_dir: Callable[[], Path]) -> None:
    """`data_dir` gives the real data, which stand in for a built-in study's downloads."""
    if "hippylib" in command and not (ROOT / ".venv-hippylib" / "installed").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("run scripts/setup-hippylib first")
    if program := _PROGRAM.match(command):
        _spatial_epi(shlex.split(command[program.end() :], comments=True), data_dir)
    elif python := _SCRIPT.match(command):
        arguments = shlex.split(command[python.end() :], comments=True)
        with patch.object(sys, "argv", arguments + _data_flag(arguments[1], data_dir)):
            runpy.run_path(arguments[0], run_name="__main__")
    elif command.startswith("cd "):
        os.chdir(command.removeprefix("cd "))
    elif command.startswith(_BY_BASH):
        subprocess.run(["bash", "-euo", "pipefail", "-c", command], check=True)
    else:
        pytest.fail(f"{command!r} is unknown. Teach shell.py to run it, or list it in elsewhere.py.")


def _spatial_epi(arguments: list[str], data_dir: Callable[[], Path]) -> None:
    with ExitStack() as stack:
        if ">" in arguments:
            *arguments, _, file = arguments
            stack.enter_context(redirect_stdout(stack.enter_context(Path(file).open("w"))))
        if arguments[0] in _TAKE_A_STUDY:
            arguments += _data_flag(arguments[1], data_dir)
        if arguments[0] == "serve":
            stack.enter_context(patch("spatial_epi.cli.serve.serve", _serve_one_request))
        try:
            status = cli.main(arguments)
        except SystemExit as stop:  # as after --version
            status = stop.code
    assert status == 0, shlex.join(arguments)


def _data_flag(study: str, data_dir: Callable[[], Path]) -> list[str]:
    path = example_paths().get(study)
    return ["--data-dir", str(data_dir())] if path and "[downloads" in path.read_text() else []


def _serve_one_request(problem: Any, port: int, host: str, *, ready: Callable[[str], None], stop: Any) -> None:
    """On any free port, since the page's may be taken."""
    answers = []

    def ask(url: str) -> None:
        try:
            answers.append(se.RemoteProblem(url).size)
        finally:
            stop.set()

    def start_client(url: str) -> None:
        ready(url)
        threading.Thread(target=ask, args=[url]).start()

    se.serve(problem, 0, host, ready=start_client, stop=stop)
    assert answers == [problem.size]

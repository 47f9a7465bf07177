"""The other interpreter. Legacy FEniCS and DOLFINx cannot share one, so each starts the other where it needs it."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from spatial_epi.errors import InputError

_CHECKOUT = Path(__file__).resolve().parents[3]
_NOT_INHERITED = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "MPI_LOCAL", "SLURM_", "PYTHONPATH", "PYTHONHOME")
"""A child would take itself for a rank of our job, or import our packages."""
_WORKER = (
    "import runpy, sys; sys.path.append(sys.argv[1]); "
    "runpy.run_module('spatial_epi.inference.bridges.hippylib_worker', run_name='__main__')"
)


class Child:
    """A process that speaks in lines, and ends when its input does: so at the latest with this one."""

    def __init__(self, title: str, program: str, arguments: Sequence[str | Path]) -> None:
        self._title, self._errors = title, tempfile.TemporaryFile()  # noqa: SIM115 (closed with the process)
        environment = {name: value for name, value in os.environ.items() if not name.startswith(_NOT_INHERITED)}
        environment["PATH"] = os.pathsep.join([str(Path(program).parent), os.defpath])  # with its own MPI, not ours
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self._errors}
        try:
            process = subprocess.Popen([program, *arguments], env=environment, start_new_session=True, **pipes)
        except OSError as error:
            self._errors.close()
            raise InputError(f"{title} cannot be started as {program} ({error.strerror}).") from None
        self._process: Any = process
        self.end = weakref.finalize(self, _end, process, self._errors)

    def line(self) -> str:
        if line := self._process.stdout.readline():
            return line.decode().strip()
        status = _waited(self._process)
        self._errors.seek(0)
        said = "\n".join(self._errors.read().decode(errors="replace").splitlines()[-4:])
        raise InputError(f"{self._title} has stopped, with status {status}.\n{said}".strip())

    def ask(self, request: Any) -> Any:
        """A request and its answer, in JSON."""
        with suppress(BrokenPipeError):  # the reading says why
            self._process.stdin.write(json.dumps(request).encode() + b"\n")
            self._process.stdin.flush()
        return json.loads(self.line())


def start_hippylib() -> Child:
    python = _program("SPATIAL_EPI_HIPPYLIB", _CHECKOUT / ".venv-hippylib" / "bin" / "python")
    if python is None:
        raise InputError(
            "hIPPYlib's Python was not found. Run scripts/setup-hippylib, or set SPATIAL_EPI_HIPPYLIB to a Python that "
            "can import hippylib."
        )
    return Child("hIPPYlib's Python", python, ["-c", _WORKER, _CHECKOUT])


def start_server(problem_file: Path) -> Child:
    """Its first line is its URL."""
    program = _program("SPATIAL_EPI", _CHECKOUT / ".venv" / "bin" / "spatial-epi", "spatial-epi")
    if program is None:
        raise InputError(
            "A problem on the fem engine needs DOLFINx, in a second process. Set SPATIAL_EPI to the spatial-epi "
            "program that has it; or start `spatial-epi serve` yourself, and give its URL in place of the problem."
        )
    return Child("spatial-epi serve", program, ["serve", problem_file, "--port", "0", "--until-input-ends"])


def _program(variable: str, *usual: Path | str) -> str | None:
    candidates = [os.environ[variable]] if os.environ.get(variable) else usual
    return next(filter(None, map(shutil.which, candidates)), None)


def _waited(process: Any) -> int:
    """Close its input, and give it a few seconds to end."""
    try:
        process.communicate(timeout=5)
    except subprocess.TimeoutExpired:
        process.kill()
    return process.wait()


def _end(process: Any, errors: Any) -> None:
    if process.returncode is None:
        _waited(process)
    errors.close()

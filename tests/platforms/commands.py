"""Running the programs that these checks need."""

import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def attempt(*command, **options):
    words = [str(word) for word in command]
    return subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=1500, **options)


def succeed(*command, **options):
    done = attempt(*command, **options)
    assert done.returncode == 0, done.stdout[-4000:]
    return done.stdout


def require(what, *command, **options):
    """Of the machine, and not of spatial-epi: where it is refused, the check is reported as not run."""
    done = attempt(*command, **options)
    if done.returncode:
        pytest.skip(f"not run, as this machine refuses {what}: {done.stdout.strip()[-300:]}")
    return done.stdout

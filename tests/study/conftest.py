import shutil
from pathlib import Path

import pytest


@pytest.fixture
def towns(tmp_path, monkeypatch):
    """A working folder with six made-up towns: their map, their people, sixteen weeks of cases, and some studies."""
    folder = shutil.copytree(Path(__file__).parents[1] / "studies" / "towns", tmp_path / "towns")
    monkeypatch.chdir(folder)
    return folder

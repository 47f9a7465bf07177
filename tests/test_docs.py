"""The manual's code runs, its commands parse, its links lead somewhere, and its reference matches the schema."""

import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import spatial_epi
from spatial_epi.cli.parser import build_parser
from spatial_epi.study.schema.reference import page
from spatial_epi.study.schema.study import Study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(path, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", path.read_text(), re.DOTALL | re.MULTILINE)


def having(*languages):
    paths = [path for path in PAGES if any(blocks(path, language) for language in languages)]
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """An empty folder but for the example's geometry."""
    for name in ("shapefiles", "meshes"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@having("python", "sh")
def test_code_runs(path, checkout):
    for script in blocks(path, "sh"):
        subprocess.run(["bash", "-euo", "pipefail", "-c", script], check=True)
    if code := "\n".join(blocks(path, "python")):
        Path("page.py").write_text(code)
        runpy.run_path("page.py", run_name="__main__")


@pytest.mark.parametrize("path", [*PAGES, *sorted(ROOT.glob("examples/*.py"))], ids=lambda path: path.name)
def test_only_the_public_names_are_shown(path):
    text = path.read_text()
    assert set(re.findall(r"(?<![\w./-])(?<!-m )(?:se|spatial_epi)\.(\w+)", text)) <= set(spatial_epi.__all__)


@having("console")
def test_slow_commands_parse(path):
    for line in "\n".join(blocks(path, "console")).replace("\\\n", " ").splitlines():
        if command := re.match(r"(?:\$ )?(?:mpiexec .*?)?(?:\.venv/bin/)?spatial-epi ([^>|]*)", line):
            build_parser().parse_args(shlex.split(command[1], comments=True))
        elif script := re.match(r"(?:\$ )?(scripts/\S+)", line):
            assert (ROOT / script[1]).exists()


@having("toml")
def test_study_fragments_have_known_sections(path):
    for fragment in blocks(path, "toml"):
        assert set(tomllib.loads(fragment)) <= set(Study.model_fields)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target in re.findall(r"\]\((?!https?:|#)([\w./-]+)(?:#[\w-]*)?\)", path.read_text()):
        assert (path.parent / target).exists(), target


def test_the_reference_is_that_of_the_schema():
    assert (ROOT / "docs/reference.md").read_text() == page(), "regenerate it: see study/schema/reference.py"


def test_every_public_name_loads_and_is_listed_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    for name in spatial_epi.__all__:
        assert getattr(spatial_epi, name).__doc__, name
        assert f"`{name}`" in manual

"""Every command and every block of Python in the manual runs, in its page's order, in a folder of practice files."""

import csv
import re
import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pytest

import spatial_epi
from spatial_epi.cli.parser import build_parser
from spatial_epi.study.loading import example_paths, load_study, parse_setting
from tests.docs import elsewhere, files, shell
from tests.docs.pages import PAGES, ROOT, SHELLS, blocks, commands, each_page
from tests.docs.shortening import shorten

TUTORIAL = ROOT / "docs/tutorial.md"
SHORTENED = [page for page in PAGES if page != TUTORIAL and blocks(page, "python", *SHELLS)]
ALL_COMMANDS = [command for page in PAGES for block in blocks(page, *SHELLS) for command in commands(block)]


def is_run_here(command: str) -> bool:
    if bare := re.fullmatch(r"spatial-epi run (\S+)", command):
        return bare[1] not in example_paths()
    return elsewhere.pattern_of(command) is None


def run_page(page: Path, data_dir: Callable[[], Path]) -> None:
    files.provide(page.name, data_dir)
    names = {"__name__": "__main__"}
    for block in blocks(page):
        if block.language == "python":
            exec(compile(block.text, page.name, "exec"), names)
        elif block.language in SHELLS:
            for command in filter(is_run_here, commands(block)):
                shell.run(command, data_dir)
        elif block.file_name:
            Path(block.file_name).write_text(block.text)


@pytest.fixture
def real_data(request):
    """A function that gives the folder, so that only a page which needs it is skipped without it."""
    return partial(request.getfixturevalue, "data_dir")


@pytest.mark.parametrize("page", SHORTENED, ids=lambda page: page.name)
def test_a_page_runs(page, real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shorten(monkeypatch)
    run_page(page, real_data)


def test_the_tutorial_runs_at_full_length_and_gives_what_it_says(real_data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_page(TUTORIAL, real_data)
    printed = capsys.readouterr()
    assert blocks(TUTORIAL, "text")[0].text in printed.err
    assert blocks(TUTORIAL, "toml")[0].text == Path("study.toml").read_text()
    for path in re.findall(r"`(runs/\S+)`", TUTORIAL.read_text()):
        assert Path(path).exists(), path

    header = next(line for line in printed.out.splitlines() if "wis_ratio" in line)
    rows = [line for line in printed.out.splitlines() if line.startswith("cases,spatial-epi,")]
    first, second = csv.DictReader([header, *rows])
    assert float(first["wis_ratio"]) == pytest.approx(1.3, abs=0.1)
    assert float(first["coverage_95"]) == pytest.approx(0.8, abs=0.07)
    assert float(second["wis_ratio"]) == pytest.approx(0.8, abs=0.1)
    assert float(second["coverage_95"]) > 0.9


@each_page()
def test_no_block_escapes_the_tests_by_its_language(page):
    assert {block.language for block in blocks(page)} <= {"python", *SHELLS, "toml", "text", "math", ""}


def test_an_unknown_command_fails():
    assert is_run_here("make install")
    with pytest.raises(pytest.fail.Exception, match="is unknown"):
        shell.run("make install", Path)


def test_the_commands_that_run_elsewhere_are_in_use_and_have_their_scripts():
    assert {elsewhere.pattern_of(command) for command in ALL_COMMANDS} - {None} == set(elsewhere.ELSEWHERE)
    named = [path for command in ALL_COMMANDS for path in re.findall(r"\b(?:scripts|docker)/\S+", command)]
    for path in [*named, *filter(None, elsewhere.ELSEWHERE.values())]:
        assert (ROOT / path).is_file(), path


def test_the_studies_that_slurm_and_containers_are_given_load():
    wrapped = re.compile(r"(?:sbatch|srun|docker run) .*(?:slurm\.sbatch|spatial-epi(?:\.sif)?) (run .*)")
    found = [match[1] for match in map(wrapped.match, ALL_COMMANDS) if match]
    assert found
    for command in found:
        arguments = build_parser().parse_args(shlex.split(command))
        load_study(example_paths()[arguments.study], dict(map(parse_setting, arguments.set)))


@pytest.mark.parametrize("path", [*PAGES, *sorted(ROOT.glob("examples/*.py"))], ids=lambda path: path.name)
def test_only_the_public_names_are_shown(path):
    shown = re.findall(r"(?<![\w./-])(?<!-m )(?:se|spatial_epi)\.(\w+)", path.read_text())
    assert set(shown) <= set(spatial_epi.__all__)

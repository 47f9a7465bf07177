"""`spatial-epi run`."""

from __future__ import annotations

from argparse import Namespace

from spatial_epi.parallel import is_writer
from spatial_epi.study.loading import parse_setting
from spatial_epi.study.pipeline import default_folder, run


def main(arguments: Namespace) -> None:
    folder = arguments.out or default_folder(arguments.study)
    overrides = dict(map(parse_setting, arguments.set))
    summary = run(
        arguments.study, folder, data_dir=arguments.data_dir, overrides=overrides, overwrite=arguments.overwrite
    )
    if is_writer():
        for subject, outcome in summary["verdicts"].items():
            print(f"{subject}: {outcome}")
        print(folder / "report.html")

"""`spatial-epi examples`: list the built-in studies, or print one."""

from __future__ import annotations

import tomllib
from argparse import Namespace

from spatial_epi.errors import InputError, suggest
from spatial_epi.study.loading import example_paths


def main(arguments: Namespace) -> None:
    texts = {name: path.read_text(encoding="utf-8") for name, path in example_paths().items()}
    if arguments.name is None:
        for name, text in texts.items():
            print(f"{name:<{max(map(len, texts))}}  {tomllib.loads(text)['title']}")
    elif arguments.name in texts:
        print(texts[arguments.name], end="")
    else:
        raise InputError(f"There is no built-in study {arguments.name!r}. {suggest(arguments.name, texts)}")

"""From Markdown that reads well in the repository to a site, by Sphinx.

The pages are copied into one folder, and changed on the way in two respects. The lists of docs/index.md become the
navigation, and a file outside docs/ that a page links to becomes a page itself.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from manual import DOCS, ROOT

_LINK_TARGET = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_CODE = re.compile(r"(```.*?```|`[^`]*`)", re.DOTALL)
_LANGUAGES = {".py": "python", ".toml": "toml", ".yml": "yaml", ".cff": "yaml", ".cfg": "ini", ".sbatch": "bash"}


def build(folder: Path) -> str:
    """Replace `folder` with the site, and return the warnings."""
    shutil.rmtree(folder, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "docs")
        gather(source)
        options = ["--quiet", "--fail-on-warning", "--nitpicky", "--conf-dir", "manual", "--doctree-dir", scratch]
        command = [sys.executable, "-m", "sphinx", *options, str(source), str(folder)]
        sphinx = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    if sphinx.returncode:
        return sphinx.stderr.replace(f"{scratch}/", "") or f"Sphinx ended with status {sphinx.returncode}."
    return ""


def gather(source: Path) -> None:
    """Fill a new folder with the site's pages and pictures."""
    shutil.copytree(DOCS, source)
    waiting, done = sorted(DOCS.glob("*.md")), set()
    while waiting:
        path = waiting.pop()
        if path in done:
            continue
        done.add(path)
        if path.suffix == ".md":
            text, linked = _relinked(path)
            waiting += [file for file in linked if file.parent != DOCS]
        else:
            text = _listing(path)
        if path.parent != DOCS:  # it need not be in the navigation
            text = "---\norphan: true\n---\n" + text
        (source / _name_in_site(path)).write_text(text, encoding="utf-8")

    home = source / "index.md"
    text = home.read_text(encoding="utf-8")
    home.write_text(text + _navigation(text), encoding="utf-8")


def _name_in_site(path: Path) -> str:
    if path.parent == DOCS:
        return path.name
    return re.sub(r"[/.]", "-", path.relative_to(ROOT).as_posix().removesuffix(".md")).lower() + ".md"


def _relinked(page: Path) -> tuple[str, list[Path]]:
    """A page's text with its links as the site needs them, and the files that they lead to."""
    linked = []

    def relink(target: re.Match[str]) -> str:
        path = (page.parent / target[0]).resolve()
        if not path.is_file():
            return target[0]  # Sphinx reports it
        linked.append(path)
        return _name_in_site(path)

    parts = _CODE.split(page.read_text(encoding="utf-8"))
    parts[::2] = [_LINK_TARGET.sub(relink, prose) for prose in parts[::2]]
    return "".join(parts), linked


def _listing(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    language = "bash" if text.startswith("#!/usr/bin/env bash") else _LANGUAGES.get(path.suffix, "text")
    return f"# `{path.relative_to(ROOT).as_posix()}`\n\n````{language}\n{text}````\n"


def _navigation(home: str) -> str:
    """A group for each heading of the home page, with the link that opens each item of its list."""
    groups: list[str] = []
    for section in home.split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        entries = [f"{label} <{name}>" for label, name in re.findall(r"^- \[(.+?)\]\(([\w-]+)\.md\)", section, re.M)]
        if not groups:
            entries.insert(0, "Home <self>")
        groups.append("\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```", ""]))
    return "".join(groups)

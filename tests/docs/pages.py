"""The manual's pages, their fenced blocks, and the commands in those."""

import re
from dataclasses import dataclass
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
SHELLS = ("console", "sh")


@dataclass(frozen=True)
class Block:
    language: str
    text: str

    @property
    def file_name(self) -> str | None:
        """A TOML block that opens with a comment such as `# study.toml` is a file that the reader saves."""
        found = re.match(r"# ([\w-]+\.toml)\n", self.text)
        return found[1] if found and self.language == "toml" else None


def blocks(page: Path, *languages: str) -> list[Block]:
    """In the page's order, and within lists too. With no `languages`, all."""
    fences = [token for token in MarkdownIt().parse(page.read_text()) if token.type == "fence"]
    return [Block(fence.info, fence.content) for fence in fences if not languages or fence.info in languages]


def commands(block: Block) -> list[str]:
    """A shell block's commands, each with its continued lines and any here-document."""
    found = []
    lines = iter(block.text.replace("\\\n", " ").splitlines())
    for line in lines:
        if here_document := re.search(r"<<'?(\w+)", line):
            end = here_document[1]
            found.append("\n".join([line, *iter(lines.__next__, end), end]))
        elif line.strip() and not line.startswith("#"):
            found.append(line.strip())
    return found


def each_page(*languages: str) -> pytest.MarkDecorator:
    """Run a test on each page that has a block in one of these languages; with none, on every page."""
    pages = [page for page in PAGES if not languages or blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)

"""The pages of docs/ that are made from the code."""

from collections.abc import Callable

from manual import api, commands
from spatial_epi.study.schema import reference

GENERATED: dict[str, Callable[[], str]] = {
    "reference.md": reference.page,
    "commands.md": commands.page,
    "api.md": api.page,
}

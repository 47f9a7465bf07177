"""docs/commands.md, from the command line's parser."""

from argparse import Action, ArgumentParser, _HelpAction, _SubParsersAction
from collections.abc import Iterator

from spatial_epi.cli.parser import build_parser

_HEAD = """# Commands

Results go to standard output, and progress and warnings to standard error. A mistake in a file or a flag gives exit
status 2 and a message that names the cause. `spatial-epi COMMAND --help` prints what is below, and
`spatial-epi --version` the release. This page is generated from the parser.
"""


def page() -> str:
    (commands,) = (action for action in build_parser()._actions if isinstance(action, _SubParsersAction))
    lines = [_HEAD, "| command | does |", "| --- | --- |"]
    lines += [f"| [`{name}`](#{name}) | {parser.description} |" for name, parser in commands.choices.items()]
    for name, parser in commands.choices.items():
        lines += _command(name, parser)
    return "\n".join(lines) + "\n"


def _command(name: str, parser: ArgumentParser) -> Iterator[str]:
    actions = [action for action in parser._actions if not isinstance(action, _HelpAction)]
    usage = [_form(action) for action in actions if action.required or not action.option_strings]
    if len(usage) < len(actions):
        usage.append("[OPTIONS]")
    example = (parser.epilog or "").splitlines()[-1].strip()
    yield f"\n## `{name}`\n\n`{parser.prog} {' '.join(usage)}`\n\n{parser.description}\n"
    yield f"```console\n{example}\n```\n"
    yield "| argument | meaning |\n| --- | --- |"
    for action in actions:
        yield f"| `{_form(action)}` | {_meaning(action)} |"


def _form(action: Action) -> str:
    """How an argument is typed, such as `--at DAYS ...`."""
    flags = ", ".join(action.option_strings)
    if action.nargs == 0:
        return flags
    value = str(action.metavar or action.dest.upper())
    value = {"?": f"[{value}]", "*": f"[{value} ...]", "+": f"{value} ..."}.get(str(action.nargs), value)
    return f"{flags} {value}".strip()


def _meaning(action: Action) -> str:
    meaning = action.help or ""
    if action.choices:
        choices = [f"`{choice}`" + (" (default)" if choice == action.default else "") for choice in action.choices]
        meaning += f": {', '.join(choices)}"
    return meaning

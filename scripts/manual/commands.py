"""The reference of commands and options, which is what `--help` prints."""

from collections.abc import Iterator

from typer.main import get_group
from typer.testing import CliRunner

from cpc.cli.app import app

_OPENING = """# Commands and options

This page shows what `--help` prints for each command. [Running commands](commands.md) says which files each one
writes, how it finds its spec, and what the exit codes mean."""


def commands_page() -> Iterator[str]:
    """Yield the page's blocks."""
    yield _OPENING
    for words in ([], *([name] for name in get_group(app).commands)):
        shown = CliRunner().invoke(app, [*words, "--help"], prog_name="cpc", env={"COLUMNS": "80"}).stdout
        yield " ".join(["## cpc", *words])
        yield "\n".join(["```text", *map(str.rstrip, shown.strip().splitlines()), "```"])

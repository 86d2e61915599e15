"""The command line, run in the test's own process."""

import json

from typer.testing import CliRunner

from cpc.cli.app import app


def run(*arguments, code=0):
    """Run a command and check its exit code. Return its JSON if that was asked for, and otherwise its streams."""
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return json.loads(result.stdout) if "--json" in arguments and code != 2 else result

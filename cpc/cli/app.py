"""The `cpc` command."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from cpc.cli import fitting, using
from cpc.cli.streams import guard_streams
from cpc.cli.terminal import BAD_INPUT, INTERRUPTED
from cpc.cli.what_if import what_if

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for function in (
    fitting.init,
    fitting.check,
    fitting.estimate,
    using.predict,
    using.validate,
    using.optimize_price,
    using.optimize_line,
    using.plan_promotions,
    using.elasticities,
    using.simulate,
    using.compare,
    using.report,
    what_if,
    fitting.schema,
):
    kind = fitting.InitCommand if function is fitting.init else None
    app.command(cls=kind, short_help=(function.__doc__ or "").partition("\n")[0])(function)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version  # slow to import

        typer.echo(f"cpc {version('cpc')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """What shoppers will buy, and what to charge.

    Start with: cpc init .

    To complete commands and names with the Tab key: cpc --install-completion

    Exit codes: 0 done; 2 bad spec, data or usage, or a failed write; 3 no trustworthy answer; 130 Ctrl-C.
    """


def main() -> None:
    output = guard_streams()
    # Importing the numerical libraries makes many objects and no garbage. Nor need they be collected at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin.
    code: int | str | None = 0
    try:
        app(prog_name="cpc")
    except SystemExit as ending:
        code = ending.code
    except KeyboardInterrupt:  # Polars passes one Ctrl-C on twice.
        code = INTERRUPTED
    sys.stdout.flush()
    if code == INTERRUPTED:
        sys.stderr.flush()
        os._exit(INTERRUPTED)  # An orderly exit would wait for the threads that are still solving or compiling.
    if output.problem:
        typer.echo(f"Error: Cannot write to standard output: {output.problem}. Send it somewhere else.", err=True)
        code = BAD_INPUT
    sys.exit(code)

"""The `cpc` command."""

import atexit
import gc
import io
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from cpc.cli import fitting, using

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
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
    fitting.schema,
):
    app.command(short_help=(function.__doc__ or "").partition("\n")[0])(function)


def _show_version(asked: bool) -> None:
    if asked:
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

    Exit codes: 0 done; 2 bad spec, data or usage; 3 no trustworthy answer.
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a log file's encoding may lack a product's letters
    # Importing the numerical libraries makes many objects and no garbage. Nor need they be collected at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin.
    app(prog_name="cpc")

"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cpc.cli.completion import names_under


class History(StrEnum):
    observed = "observed"
    simulated = "simulated"


class Tastes(StrEnum):
    population = "population"
    posterior = "posterior"
    map = "map"


NewSpec = Annotated[
    Path | None,
    Argument(
        metavar="SPEC", help="The YAML spec. Default: the one recorded in --run, or config.yaml.", show_default=False
    ),
]
FittedSpec = Annotated[
    Path | None,
    Argument(metavar="SPEC", help="The YAML spec. Default: that of --run, or of the latest run.", show_default=False),
]
Run = Annotated[
    Path | None,
    Option("--run", metavar="DIR", help="The run folder. Default: runs/<the spec's name>.", show_default=False),
]
Overrides = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a spec key, as in estimation.seed=2; null removes it. Repeatable.",
        show_default=False,
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print the result as one JSON document and nothing else.")]
Threads = Annotated[
    int | None,
    Option(
        "--threads", min=1, metavar="N", help="Default: all cores. Results do not depend on it.", show_default=False
    ),
]
Full = Annotated[bool, Option("--full", help="Also print the long tables, which are otherwise left to the files.")]
Holdout = Annotated[bool, Option("--holdout", help="Only the people and periods that were not fitted.")]
TastesOption = Annotated[
    Tastes | None, Option("--tastes", help="What to assume of each person's tastes.", show_default=False)
]
HistoryOption = Annotated[
    History | None,
    Option("--history", help="Whether loyalty follows the prices. Default: pricing.history.", show_default=False),
]
MarketName = Annotated[
    str | None,
    Option(
        "--market",
        metavar="NAME",
        help="One of the spec's markets.",
        autocompletion=names_under("markets"),
        show_default=False,
    ),
]
ScenarioName = Annotated[
    str | None,
    Option(
        "--scenario",
        metavar="NAME",
        help="One of the spec's scenarios.",
        autocompletion=names_under("scenarios"),
        show_default=False,
    ),
]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster, as tcp://HOST:8786.", show_default=False),
]

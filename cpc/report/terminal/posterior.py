"""A Bayesian fit's parameters, and how its chains ran."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from rich.console import RenderableType
from rich.text import Text

from cpc.estimation.results.records import Sampling
from cpc.model.parameters.labels import Kind
from cpc.report.terminal.style import count, fixed, number, span, table

_MOST_CORRELATIONS = 10


def show_posterior(rows: list[dict[str, Any]]) -> Iterator[RenderableType]:
    """Show one section's parameters. Of many correlations, only the strongest are shown."""
    correlations = sorted(
        (row for row in rows if row["label"].kind is Kind.CORRELATION), key=lambda row: -abs(row["estimate"])
    )
    hidden = {row["name"] for row in correlations[_MOST_CORRELATIONS:]}
    yield table(
        ["", "Mean", "Deviation", "95% interval", "R-hat", "ESS"],
        (_cells(row) for row in rows if row["name"] not in hidden),
    )
    if hidden:
        yield Text(
            f"These are the strongest of {len(correlations):,} correlations. All are in parameters.csv.", style="dim"
        )


def sampling_facts(sampling: Sampling) -> Iterator[tuple[str, str]]:
    yield (
        "Chains",
        f"{sampling.chains} of {count(sampling.iterations)} draws, after {count(sampling.warm_up)} to warm up",
    )
    yield "R-hat", f"at most {fixed(sampling.rhat, 3)}; effective sample sizes (ESS) at least {count(sampling.ess)}"
    yield "Root likelihood", fixed(sampling.root_likelihood, 3)


def _cells(row: dict[str, Any]) -> list[str]:
    show = partial(number, beside=row["std_error"])
    name, ends = row["name"] + " (log scale)" * row["log_scale"], span([row["lower_95"], row["upper_95"]], show)
    deviation = "fixed" if row["fixed"] else number(row["std_error"])
    return [name, show(row["estimate"]), deviation, ends, fixed(row["rhat"], 3), count(row["ess"])]

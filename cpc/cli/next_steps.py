"""The commands that are worth running after each command, given what the spec holds."""

import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

from cpc.spec.schema import Spec

Step = tuple[str, str]
"""A command line, and what it is for."""

_MOST_STEPS = 2


def next_steps(command: str, spec: Spec, words: Sequence[str] = (), market: str | None = None) -> list[Step]:
    """List what to run after `command`. The `words` make each step use the same run and spec."""
    steps = [(["cpc", *step, *words], purpose) for step, purpose in _candidates(command, spec, market)]
    return [(shlex.join(step), purpose) for step, purpose in steps[:_MOST_STEPS]]


def same_fit(spec: Path | None, run: Path | None, overrides: Sequence[str]) -> list[str]:
    """Spell out again the arguments with which a command chose its fit and its spec."""
    settings = [word for override in overrides for word in ("--set", override)]
    return [*([str(spec)] if spec else []), *(["--run", str(run)] if run else []), *settings]


def _candidates(command: str, spec: Spec, market: str | None) -> Iterator[tuple[list[str], str]]:
    datasets = [spec.datasets[name] for name in spec.fitted]
    if command == "estimate" and any(dataset.holdout or len(dataset.periods or ()) > 1 for dataset in datasets):
        yield ["validate", "--holdout"], "tests the forecast on data that were not fitted"
    if command in ("estimate", "validate") and spec.scenarios:
        yield ["predict", "--scenario", next(iter(spec.scenarios))], "forecasts that scenario"
    if command in ("estimate", "validate", "predict", "elasticities") and spec.pricing:
        yield ["optimize-price"], "finds the best prices"
    named = ["--market", market] if market else []
    if market or len(spec.markets) == 1 or (spec.pricing and spec.pricing.market):
        yield ["what-if", *named], "writes a market simulator for a browser"
    yield ["report", *named], "writes the findings and charts as one page"

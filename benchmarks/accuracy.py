"""What repeated simulated launches show: how often intervals cover the truth, and `auto` finds the true shifters.

Usage: python -m benchmarks.accuracy [CASE...]
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

import cpc
from benchmarks.harness import choose
from cpc.estimation.results.fit import Fit
from cpc.examples.example import write_example
from cpc.examples.truth import true_parameters

SEEDS = range(101, 111)


def fits(*overrides: str) -> Iterator[tuple[int, Fit]]:
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            write_example(Path(folder), seed=seed)
            yield seed, cpc.estimate(cpc.load_spec(Path(folder) / "config.yaml", overrides))


def coverage() -> None:
    truth, tables = true_parameters(), []
    for seed, fit in fits():
        covered = pl.col("name").replace_strict(truth).is_between("lower_95", "upper_95").fill_null(False)
        tables.append(fit.parameters.select(covered=covered, kind=pl.col("name").replace_strict(dict(fit.sections))))
        error = fit.summary.simulation_error
        print(f"seed {seed}: converged {fit.converged}, simulation error {error:.2f}", flush=True)
    table = pl.concat(tables)
    for (kind,), rows in [*table.group_by("kind", maintain_order=True), (("All",), table)]:
        print(f"{kind}: {rows['covered'].mean():.1%} of {rows.height} intervals cover the truth")


def shifters() -> None:
    true, successes = {name for name in true_parameters() if name.startswith("shift(")}, 0
    for seed, fit in fits("shifters=auto"):
        chosen = set(fit.summary.selection.chosen)
        successes += true <= chosen and len(chosen - true) <= 2
        print(f"seed {seed}: missed {sorted(true - chosen)}, added {sorted(chosen - true)}", flush=True)
    print(f"All true shifters and at most two others: {successes} of {len(SEEDS)} samples")


if __name__ == "__main__":
    for case in choose({"coverage": coverage, "shifters": shifters}):
        case()

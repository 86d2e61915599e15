"""Runs side by side."""

from collections.abc import Iterator

import polars as pl
from rich.console import RenderableType

from cpc.forecast.validation.compare import Comparison
from cpc.report.terminal.forecasts import FIGURES, figure, show_benchmarks
from cpc.report.terminal.style import MISSING, fixed, heading, number, p_value, table

_CRITERIA = {
    "sample": ("Sample", 0),
    "n_parameters": ("Parameters", 0),
    "log_likelihood": ("Log-likelihood", 1),
    "aic": ("AIC", 1),
    "bic": ("BIC", 1),
}
_FORECASTS = (
    "log_likelihood",
    "adjusted_rho2",
    "hit_rate",
    "hit_probability",
    "rmse_share",
    "rmse_person",
    "rmse_store",
)


def show_comparison(result: Comparison) -> Iterator[RenderableType]:
    runs = result.runs["run"].to_list()
    unit = f"multiples of the size of {result.per}" if result.per else "the target's utility: scale x (mean + shift)"
    yield heading(f"Estimates in {unit}")
    yield table(["(Std. errors)", *runs], _estimates(result.estimates, runs))
    yield heading("Fit")
    yield table(
        ["", *runs],
        (
            [label, *(fixed(value, decimals) for value in result.runs[name])]
            for name, (label, decimals) in _CRITERIA.items()
        ),
    )
    if result.tests.height:
        yield heading("Tests of nested models")
        rows = (
            [small, large, fixed(statistic, 2), str(df), p_value(p), kind]
            for small, large, statistic, df, p, kind in result.tests.iter_rows()
        )
        yield table(["Restricted", "General", "Statistic", "df", "p", "Test"], rows, labels=2, notes=1)
    for name in _FORECASTS if result.cells.height else ():
        if result.cells[name].null_count() < result.cells.height:
            yield heading(f"Forecasts: {FIGURES[name][0]}")
            yield table(["People, period", *runs], _forecasts(result.cells, name, runs))
    if result.cells.height:
        yield from show_benchmarks(result.cells)


def _estimates(estimates: pl.DataFrame, runs: list[str]) -> Iterator[list[str]]:
    ordered = estimates.sort(pl.col("name").str.starts_with("sd("), maintain_order=True)
    for (name,), rows in ordered.group_by("name", maintain_order=True):
        cells = {run: _estimate(value, error, compact=len(runs) > 3) for run, _, value, error in rows.iter_rows()}
        yield [name, *(cells.get(run, MISSING) for run in runs)]


def _estimate(value: float | None, error: float | None, *, compact: bool) -> str:
    short = compact and error is not None and error >= 0.02
    shown = [fixed(x, 2) if short else number(x, error) for x in (value, error)]
    return shown[0] if error is None else f"{shown[0]} ({shown[1]})"


def _forecasts(cells: pl.DataFrame, name: str, runs: list[str]) -> Iterator[list[str]]:
    for (people, period), group in cells.group_by("people", "period", maintain_order=True):
        by_run = {cell["run"]: figure(cell, name) for cell in group.to_dicts()}
        yield [f"{people}, {period}", *(by_run.get(run, MISSING) for run in runs)]

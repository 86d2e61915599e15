"""The model's graph, and fits side by side."""

import textwrap
from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.patches import FancyBboxPatch

from cpc.forecast.validation.compare import Comparison
from cpc.report.html.charts.canvas import BLUE, COLOURS, GREY, Chart, figure, forest, of_all, rows, short
from cpc.report.html.inputs import ReportInputs

_LINE, _MOST_LINES, _MOST_ROWS = 0.17, 7, 20


def model_graph(found: ReportInputs) -> Iterator[Chart]:
    boxes = {}
    for stage, entries in found.stages.items():
        lines = [
            line
            for entry in entries
            for line in textwrap.wrap(short(entry.partition(":\n")[0], 150), 46, subsequent_indent="  ")
        ]
        boxes[stage] = [*lines[: _MOST_LINES - 1], "…"] if len(lines) > _MOST_LINES else lines or ["none"]
    if not boxes:
        return
    total = sum(len(lines) + 1.8 for lines in boxes.values())
    axes = (own := figure(_LINE * total + 0.1)).subplots()
    axes.set(xlim=(0, 1), ylim=(total - 0.8, -0.2))
    axes.axis("off")
    top = 0.0
    for stage, lines in boxes.items():
        axes.add_patch(
            FancyBboxPatch(
                (0.005, top), 0.99, len(lines) + 0.8, "square,pad=0", facecolor="#f1f5f9", edgecolor="#d5d9de"
            )
        )
        axes.text(0.02, top + 0.9, stage, va="center", color=BLUE, weight="bold", fontsize=8.5)
        for row, line in enumerate(lines):
            axes.text(0.24, top + 0.9 + row, short(line, 50), va="center", fontsize=8.5)
        if top:
            axes.plot(0.5, top - 0.5, "v", color=GREY, markersize=5)
        top += len(lines) + 1.8
    yield Chart("model_graph", "The model", "From the files to the likelihood.", own)


def compared_estimates(comparison: Comparison) -> Iterator[Chart]:
    means, runs = (
        comparison.estimates.filter(~pl.col("name").str.starts_with("sd(")),
        comparison.runs["run"][: len(COLOURS)],
    )
    names = means["name"].unique(maintain_order=True).to_frame()
    shown = names.head(_MOST_ROWS)
    own, axes = rows(shown["name"].to_list(), 0.15 + 0.05 * len(runs), more=0.2 * np.ceil(len(runs) / 2))
    parts = {run: shown.join(means.filter(run=run), on="name", how="left", maintain_order="left") for run in runs}
    forest(axes, {run: (part["estimate"].to_numpy(), part["std_error"].to_numpy()) for run, part in parts.items()})
    axes.set(xlabel=f"Multiples of {short(comparison.per)}" if comparison.per else "Utility")
    yield Chart("estimates", "Estimates", "With 95% intervals." + of_all(shown.height, names.height, "first"), own)


def compared_forecasts(comparison: Comparison) -> Iterator[Chart]:
    if comparison.cells.is_empty() or (cells := comparison.cells.drop_nulls("hit_probability")).is_empty():
        return
    labelled = cells.with_columns(cell=pl.format("{}, {}", "people", "period"))
    names, runs = labelled["cell"].unique(maintain_order=True).to_frame(), comparison.runs["run"][: len(COLOURS)]
    own, axes = rows(names["cell"].to_list(), 0.2 + 0.07 * len(runs), more=0.2 * np.ceil(len(runs) / 2))
    parts = {run: names.join(labelled.filter(run=run), on="cell", how="left", maintain_order="left") for run in runs}
    forest(
        axes, {run: (100 * part["hit_probability"].to_numpy(), np.zeros(names.height)) for run, part in parts.items()}
    )
    axes.set(xlabel="Mean probability of what was bought, %")
    yield Chart("forecasts", "Forecasts", "By people and period. Further right is better.", own)

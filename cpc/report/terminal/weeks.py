"""Units by week: predicted or simulated, with their bands."""

from collections.abc import Iterator

import polars as pl
from rich.console import RenderableType
from rich.text import Text

from cpc.report.terminal.style import MISSING, count, facts, fixed, heading, left_out, percent, span, table
from cpc.simulation.simulate import Simulation

_MOST_WEEKS, _WIDTH = 30, 24
_GROUPS = {"edited": "Edited products", "category": "Category"}


def show_predicted_weeks(weeks: pl.DataFrame, *, full: bool) -> Iterator[RenderableType]:
    """The latest of each group of people; the share within the band is over all."""
    for (dataset, people), own in weeks.group_by("dataset", "people", maintain_order=True):
        yield heading(f"Purchases by week: {dataset}, {people} people")
        columns = own.select("time", "actual", "predicted", "lower_90", "upper_90")
        yield from _banded(columns, "Predicted", "weeks.csv") if full else _coverage(columns)
    if not full:
        yield left_out("each week's purchases", "weeks.csv")


def show_simulation(result: Simulation) -> Iterator[RenderableType]:
    if result.effects is None:
        for (dataset,), own in result.weeks.filter(kind="category").group_by("dataset", maintain_order=True):
            yield heading(f"Category units: {dataset}")
            columns = own.select("time", "actual", "units", "units_lower_90", "units_upper_90")
            yield from _banded(columns, "Simulated", "simulation.csv")
    else:
        yield heading(f"Change in units under the scenario {result.scenario}")
        yield from _changes(result.weeks)
        yield heading("In all")
        rows = result.effects.filter(pl.col("kind") != "product").to_dicts()
        yield table(["", "", "Baseline", "Change", "", "90% band", "Sim. error"], map(_effect, rows), labels=2)
    yield Text("")
    yield facts([("Replications", f"{result.replications:,}, seed {result.seed}")])


def _effect(row: dict) -> list[str]:
    relative = percent(row["change"] / row["baseline"]) if row["baseline"] else ""
    band = span([row["change_lower_90"], row["change_upper_90"]], count)
    figures = [fixed(row["baseline"]), fixed(row["change"]), relative, band, fixed(row["simulation_error"])]
    return [_GROUPS[row["kind"]] * (row["stage"] == "during"), row["stage"], *figures]


def _changes(weeks: pl.DataFrame) -> Iterator[RenderableType]:
    groups = {name: own for kind, name in _GROUPS.items() if (own := weeks.filter(kind=kind)).height}
    category = groups["Category"]
    moved = [index for own in groups.values() for index, change in enumerate(own["change"]) if change]
    first, largest = max(min(moved, default=0) - 1, 0), max(map(abs, category["change"])) or 1.0
    rows = []
    for index in range(first, min(first + _MOST_WEEKS, category.height)):
        cells = [_time(category["time"][index])]
        for row in (group.row(index, named=True) for group in groups.values()):
            cells += [fixed(row["change"]), span([row["change_lower_90"], row["change_upper_90"]], count)]
        length = round(category["change"][index] / largest * _WIDTH * 0.8)
        rows.append([*cells, "+" * length or "-" * -length])
    yield table(
        ["Week", *(header for name in groups for header in (name.replace(" ", "\n"), "90% band")), ""], rows, notes=1
    )
    if len(rows) < category.height - first:
        yield Text("Later weeks are in simulation.csv.", style="dim")


def _banded(weeks: pl.DataFrame, label: str, file: str) -> Iterator[RenderableType]:
    """From the columns time, actual, estimate, lower and upper."""
    rows = weeks.rows()
    top = max(value or 0.0 for row in rows for value in row[1:]) or 1.0
    yield table(
        ["Week", "Actual", label, "90% band", "o actual, = band"],
        (
            [_time(time), count(actual), fixed(estimate), span(ends, count), _picture(actual, ends, top)]
            for time, actual, estimate, *ends in rows[-_MOST_WEEKS:]
        ),
        notes=1,
    )
    yield from _coverage(weeks, f" The earlier ones are in {file}." * (len(rows) > _MOST_WEEKS))


def _coverage(weeks: pl.DataFrame, earlier: str = "") -> Iterator[Text]:
    rows = weeks.rows()
    if len(rows) > 1 and rows[0][3] is not None:
        within = sum(lower <= actual <= upper for _, actual, _, lower, upper in rows)
        yield Text(f"{within} of {len(rows)} weeks lie within the band.{earlier}", style="dim")


def _picture(actual: float, ends: list[float | None], top: float) -> str:
    lower, upper = (-1 if end is None else round(end / top * _WIDTH) for end in ends)
    marks = ["=" if lower <= place <= upper else " " for place in range(_WIDTH + 1)]
    marks[round(actual / top * _WIDTH)] = "o"
    return "".join(marks)


def _time(time: float | str | None) -> str:
    return MISSING if time is None else str(time).removesuffix(".0")

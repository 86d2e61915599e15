"""Shares and validation figures."""

from collections.abc import Iterator

import polars as pl
from rich.console import RenderableType
from rich.text import Text

from cpc.forecast.predict import Prediction
from cpc.forecast.validate import Validation
from cpc.report.style import count, fixed, heading, percent, table

FIGURES = {
    "n_people": ("People", 0),
    "n_choices": ("Choices", 0),
    "log_likelihood": ("Log-likelihood", 1),
    "log_likelihood_given_history": ("  given history", 1),
    "u2": ("U-squared", 3),
    "hit_rate": ("Hit rate", 3),
    "hit_probability": ("Hit probability", 3),
    "rmse_person": ("RMSE, people", 4),
    "rmse_store": ("RMSE, stores", 4),
    "rmse_share": ("RMSE, shares", 4),
}
MOST_ROWS = 25


def show_prediction(prediction: Prediction) -> Iterator[RenderableType]:
    other = "baseline" if prediction.scenario else "actual"
    for (dataset, people, period), cell in prediction.shares.group_by(
        "dataset", "people", "period", maintain_order=True
    ):
        under = f", scenario {prediction.scenario}" if prediction.scenario else ""
        yield heading(f"Shares: {dataset}, {people} people, period {period}{under}")
        shown = (
            cell
            if cell.height <= MOST_ROWS
            else cell.sort(pl.max_horizontal("predicted", other), descending=True).head(MOST_ROWS)
        )
        rows = shown.select("product", "predicted", other, gap=pl.col("predicted") - pl.col(other)).iter_rows()
        headers = ["Product", "Predicted", other.capitalize(), "Change" if prediction.scenario else "Error"]
        yield table(headers, ([name, *map(percent, shares)] for name, *shares in rows))
        yield from more(cell.height, "shares.csv")
    if prediction.sources is not None:
        yield heading("Where the added products' volume comes from")
        yield table(
            ["Product", "Units lost", "Of the new volume", "Of its own volume"],
            (
                [name, count(lost), *map(percent, shares)]
                for name, lost, *shares in prediction.sources.head(MOST_ROWS).iter_rows()
            ),
        )
        yield from more(prediction.sources.height, "sources.csv")


def show_validation(validation: Validation) -> Iterator[RenderableType]:
    for (dataset, people), group in validation.cells.group_by("dataset", "people", maintain_order=True):
        yield heading(f"{dataset}, {people} people")
        for part in group.iter_slices(4):
            cells = part.to_dicts()
            yield table(
                ["Period", *part["period"]],
                ([label, *(figure(cell, name) for cell in cells)] for name, (label, _) in FIGURES.items()),
            )


def figure(cell: dict, name: str) -> str:
    return "not predictable" if cell[name] is None and cell["not_predictable"] else fixed(cell[name], FIGURES[name][1])


def more(total: int, file: str, shown: int = MOST_ROWS) -> Iterator[Text]:
    if total > shown:
        yield Text(f"{total - shown:,} more rows are in {file}.", style="dim")

"""A market's shares, its constants, and the shares within groups of its shoppers."""

from collections.abc import Callable, Iterator
from typing import Any

import polars as pl
from rich.console import RenderableType
from rich.text import Text

from cpc.forecast.prediction import Prediction
from cpc.report.terminal.style import count, fixed, heading, percent, price, span, table

_MOST_GROUPS = 6
_CERTAIN = 1e-4


def show_market(prediction: Prediction) -> Iterator[RenderableType]:
    under = f", scenario {prediction.scenario}" if prediction.scenario else ""
    yield heading(f"Shares: market {prediction.market}{under}")
    rows = prediction.shares
    if prediction.constants is not None:
        rows = rows.join(prediction.constants, on="product", how="left", maintain_order="left")
    columns: dict[str, Callable[[dict[str, Any]], str]] = {"Product": lambda row: row["product"]}
    if rows["price"].count():
        columns["Price"] = lambda row: price(row["price"])
    columns["Share"] = lambda row: percent(row["predicted"])
    is_known = not rows["lower_95"].has_nulls() and (rows["upper_95"] - rows["lower_95"] < _CERTAIN).all()
    if not (is_known or prediction.scenario):
        columns["95% interval"] = lambda row: span([row["lower_95"], row["upper_95"]], percent)
    if prediction.scenario:
        columns["Baseline"] = lambda row: percent(row["baseline"])
        columns["Change"] = lambda row: percent(row["predicted"] - row["baseline"])
        columns["95% interval\nof the change"] = lambda row: span(
            [row["change_lower_95"], row["change_upper_95"]], percent
        )
    columns["Units"] = lambda row: count(row["predicted_units"])
    if prediction.constants is not None and not prediction.scenario:
        columns["Constant"] = lambda row: fixed(row["constant"], 2)
    yield table(list(columns), ([cell(row) for cell in columns.values()] for row in rows.to_dicts()))
    if "Constant" in columns:
        yield Text("Each constant is what the product's utility needs to give its known share.", style="dim")
    if prediction.splits is not None:
        yield from _show_splits(prediction.splits)


def _show_splits(splits: pl.DataFrame) -> Iterator[RenderableType]:
    yield heading(f"Shares by {splits['by'][0]}")
    groups = splits.partition_by("group", maintain_order=True)
    for first in range(0, len(groups), _MOST_GROUPS):
        shown = groups[first : first + _MOST_GROUPS]
        rows = [[name, *(percent(own["predicted"][k]) for own in shown)] for k, name in enumerate(shown[0]["product"])]
        sizes = ["Of all shoppers", *(percent(own["group_share"][0]) for own in shown)]
        yield table(["", *(own["group"][0] for own in shown)], [*rows, sizes])

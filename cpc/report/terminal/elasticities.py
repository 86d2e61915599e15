"""Elasticities and willingness to pay."""

from collections.abc import Iterator
from functools import partial

import polars as pl
from rich.console import RenderableType

from cpc.forecast.elasticities import Elasticities
from cpc.report.terminal.style import MOST_ROWS, fixed, heading, more, number, span, table

_MOST_COLUMNS = 6


def show_elasticities(result: Elasticities) -> Iterator[RenderableType]:
    two_decimals, pairs = partial(fixed, decimals=2), result.elasticities
    own = pairs.filter(pl.col("product") == pl.col("price_of"))
    under = f", scenario {result.scenario}" if result.scenario else ""
    where = f"market {result.market}" if result.market else f"period {result.period}"
    lasting = " to a lasting change" * (result.history == "simulated")
    yield heading(f"Own-price elasticities{lasting}, {where}{under}")
    cross = pairs.filter(pl.col("product") != pl.col("price_of"), pl.col("elasticity") > 0).sort(
        "elasticity", descending=True, nulls_last=True, maintain_order=True
    )
    rivals = {
        row["price_of"]: f"{row['product']} ({two_decimals(row['elasticity'])})"
        for row in cross.unique("price_of", keep="first").to_dicts()
    }
    expands = any(own["category_elasticity"].drop_nulls())
    rows = (
        [name, two_decimals(value), span(ends, two_decimals), *[two_decimals(category)] * expands, rivals.get(name, "")]
        for name, _, value, *ends, category in own.head(MOST_ROWS).iter_rows()
    )
    headers = ["Product", "Elasticity", "95% interval", *["Of the\ncategory"] * expands, "Gains most if it rises"]
    yield table(headers, rows, notes=1)
    yield from more(own.height, "elasticities.csv")
    if own.height <= _MOST_COLUMNS:
        yield heading("Change in units of each row for 1% on the price of each column, in %")
        rows = (
            [name, *map(two_decimals, row["elasticity"])]
            for (name,), row in pairs.group_by("product", maintain_order=True)
        )
        yield table(["", *own["product"]], rows)
    if result.wtp.height:
        yield heading("Willingness to pay, in the price's unit")
        show = partial(number, beside=max(abs(value or 0.0) for value in result.wtp["wtp"]))
        segments = [f"Segment {segment}" for segment in result.wtp["segment"].drop_nulls().unique(maintain_order=True)]
        rows = (
            [name, show(own["wtp"][0]), span(own.row(0)[2:4], show), *map(show, own["wtp"][1:])]
            for (name,), own in result.wtp.group_by("name", maintain_order=True)
        )
        yield table(["", "Value", "95% interval", *segments], rows)

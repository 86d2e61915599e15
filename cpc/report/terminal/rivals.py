"""The rivals' reply to a price."""

from collections.abc import Iterator

import polars as pl
from rich.console import RenderableType

from cpc.decide.pricing.result import Prices
from cpc.decide.stores import CHAIN
from cpc.report.terminal.style import MOST_ROWS, count, facts, heading, money, more, percent, some_prices, table

_MOST_TAKERS, _MOST_PRODUCTS = 3, 4


def show_rivals(result: Prices) -> Iterator[RenderableType]:
    if result.rivals is None or result.diversion is None or not (naive := result.without_reply):
        return
    yield heading("The rivals' reply")
    names = ["owner", "product", *["group"] * (result.by != CHAIN)]
    rows = (
        [
            *(row[n] for n in names),
            *(money(row[n]) for n in ("price_before", "price", "cost")),
            count(row["units"]),
            money(row["profit"]),
        ]
        for row in result.rivals.head(MOST_ROWS).to_dicts()
    )
    yield table(
        [*map(str.capitalize, names), "Price\nbefore", "Price", "Cost", "Units", "Profit"], rows, labels=len(names)
    )
    yield from more(result.rivals.height, "rivals.csv")
    yield ""
    still = f"{money(naive['profit'])} at {some_prices(naive['prices'])}"
    yours = [name for names in (result.scope or {})["products"].values() for name in names]
    yield facts(
        [
            ("Profit with their reply", money(result.profit)),
            ("Profit without it", f"{still}, which earns {money(naive['profit_after_reply'])} once they reply"),
            ("Change in consumer surplus", money(result.consumer_surplus_change)),
            *((f"Lost sales of {name} go to", _takers(result.diversion, name)) for name in yours[:_MOST_PRODUCTS]),
        ]
    )


def _takers(diversion: pl.DataFrame, product: str) -> str:
    largest = diversion.filter(product=product).sort("diversion", descending=True, nulls_last=True).head(_MOST_TAKERS)
    return ", ".join(f"{name} ({percent(share)})" for _, name, share in largest.iter_rows())

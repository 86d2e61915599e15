"""Best prices, with the profit curve."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from rich.console import RenderableType

from cpc.decide.pricing.optimize import Prices
from cpc.decide.stores import CHAIN
from cpc.report.terminal.forecasts import MOST_ROWS, more
from cpc.report.terminal.style import count, facts, heading, money, percent, price, scope_facts, span, table

_POINTS, _BAR = 11, 36


def show_prices(result: Prices) -> Iterator[RenderableType]:
    if result.profit is None:
        yield heading("No prices meet all the limits.")
        return
    several = result.prices["line"].n_unique() > 1
    for (line,), curve in result.curve.filter(pl.col("group") == CHAIN).group_by("line", maintain_order=True):
        yield heading(f"Profit at one price for all stores{f': {line}' if several else ''}")
        yield _curve(curve)
    yield heading(f"Best price by {result.by}" if result.by != CHAIN else "Best price")
    names = ["line"] * several + ["group"]
    yield table(
        [
            *["Line"] * several,
            "Group" if result.by == CHAIN else result.by.capitalize(),
            "Price",
            "Ceiling",
            "Units",
            "Profit",
            "Held by",
        ],
        (
            [
                *(row[n] for n in names),
                price(row["price"]),
                money(row["ceiling"]),
                count(row["units"]),
                money(row["profit"]),
                row["binding"] or "",
            ]
            for row in result.prices.head(MOST_ROWS).to_dicts()
        ),
        labels=len(names),
        notes=1,
    )
    yield from more(result.prices.height, "prices.csv")
    yield ""
    yield facts(_totals(result))


def _curve(curve: pl.DataFrame) -> RenderableType:
    profit = curve["profit"].to_numpy()
    best = int(np.where(curve["allowed"], profit, -np.inf).argmax())
    shown = sorted({*np.linspace(0, len(profit) - 1, _POINTS).round().astype(int).tolist(), best})
    # A category's profit hardly moves against its size, so bars start at the lowest if that is high.
    low = profit.min() - 0.1 * np.ptp(profit) if profit.min() > 0.5 * profit.max() else min(profit.min(), 0.0)
    lengths = (_BAR * (profit - low) / ((profit.max() - low) or 1.0)).round().astype(int)
    marks = ["best" if index == best else "" if curve["allowed"][index] else "breaks `below`" for index in shown]
    rows = (
        [price(curve["price"][i]), money(profit[i]), f"{'#' * lengths[i]} {mark}"]
        for i, mark in zip(shown, marks, strict=True)
    )
    return table(["Price", "Profit", ""], rows, labels=0, notes=1)


def _totals(result: Prices) -> Iterator[tuple[str, str]]:
    interval = f" (95% interval {span(result.profit_interval, money)})" if result.profit_interval else ""
    yield (f"{'Category profit' if result.objective == 'category' else 'Profit'}", money(result.profit) + interval)
    if result.taken_from_others is not None:
        yield "  of the priced lines", money(result.line_profit)
        yield "  taken from other products", money(result.taken_from_others)
    if result.lasting_profit is not None:
        yield "  if the price lasts", money(result.lasting_profit)
    yield "Units", count(result.units)
    if result.by != CHAIN and result.chain_profit and result.gain_over_chain is not None:
        yield (
            "Gain over one price",
            f"{money(result.gain_over_chain)} ({percent(result.gain_over_chain / abs(result.chain_profit))})",
        )
    yield from scope_facts(result.scope) if result.scope else ()
    gap = result.optimality_gap
    yield (
        "Optimality gap",
        "unknown: a local optimum" if gap is None else f"{gap:.3%}" if gap else "0: the best on the grid",
    )

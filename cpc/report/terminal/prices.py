"""Best prices, with the profit curve."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from rich.console import RenderableType
from rich.text import Text

from cpc.decide.pricing.result import Prices
from cpc.decide.stores import CHAIN
from cpc.errors import listing
from cpc.report.terminal.rivals import show_rivals
from cpc.report.terminal.style import (
    MOST_ROWS,
    count,
    facts,
    heading,
    left_out,
    money,
    more,
    percent,
    price,
    scope_facts,
    some_prices,
    span,
    table,
    with_interval,
)

_POINTS, _BAR = 11, 36


def show_prices(result: Prices, *, full: bool = False) -> Iterator[RenderableType]:
    if result.profit is None:
        return
    several = result.prices["line"].n_unique() > 1
    if result.within_seen:
        yield heading("Best price within the prices seen")
        yield facts(_within_seen(result.within_seen))
    in_market = bool(result.scope and result.scope.get("market"))
    by, beyond = f" by {result.by}" * (result.by != CHAIN), ", beyond the prices seen" * bool(result.within_seen)
    yield heading(f"Best price{by}{beyond}")
    names = ["line"] * several + ["group"] * (not in_market)
    yield table(
        [
            *["Line"] * several,
            *["Group" if result.by == CHAIN else result.by.capitalize()] * (not in_market),
            "Price",
            "Within 1% of\nits profit",
            "Ceiling",
            "Units",
            "Profit",
            "Held by",
        ],
        (
            [
                *(row[n] for n in names),
                price(row["price"]),
                span([row["near_best_from"], row["near_best_to"]], price),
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
    if result.sensitivity:
        yield heading(
            "If the price coefficient is wrong" + ", for the price beyond those seen" * bool(result.within_seen)
        )
        yield table(
            ["Shoppers respond", "This price\nearns", "Best price", "It earns", "Loss"], map(_under, result.sensitivity)
        )
    yield from show_rivals(result)
    if full:
        title = "Profit at each price" if in_market else "Profit at one price for all stores"
        for (line,), curve in result.curve.filter(pl.col("group") == CHAIN).group_by("line", maintain_order=True):
            yield heading(title + f": {line}" * several)
            yield _curve(curve)
    else:
        yield left_out("the profit at other prices", "profit_curve.csv")
    if result.within_seen and result.reasons_not_to_act:  # Otherwise the headline has said so.
        yield heading(f"Do not act on {some_prices(result.prices.to_dicts())} yet, because")
        yield from (Text(f"- {reason}") for reason in result.reasons_not_to_act)
        yield Text("The warnings say what to do.", style="dim")


def _within_seen(within: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Price", some_prices(within["prices"])
    if len(rows := within["prices"]) == 1:
        yield "Within 1%", span([rows[0]["near_best_from"], rows[0]["near_best_to"]], price)
    yield "Seen", listing(span([own["low"], own["high"]], price) for own in within["seen"])
    yield "Profit", with_interval(within["profit"], within["profit_interval"])
    yield "Units", count(within["units"])
    if reasons := within["reasons_not_to_act"]:
        yield "Do not act yet", "; ".join(reasons)


def _under(case: dict[str, Any]) -> list[str]:
    share = f" ({percent(case['loss'] / abs(case['best_profit']))})" if case["best_profit"] else ""
    return [
        f"{abs(case['multiple'] - 1):.0%} {'more' if case['multiple'] > 1 else 'less'}",
        money(case["profit"]),
        listing(map(price, case["best_prices"].values()), 4),
        money(case["best_profit"]),
        "at least " * case["on_edge"] + money(case["loss"]) + share,
    ]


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
    yield (
        f"{'Category profit' if result.objective == 'category' else 'Profit'}",
        with_interval(result.profit, result.profit_interval),
    )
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

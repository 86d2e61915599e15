"""How far a profit can be trusted: its interval, and the tastes and prices that it rests on."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_numbers
from cpc.data.columns import INSIDE, LABEL
from cpc.data.variables import dependencies_of
from cpc.decide.lines import SLACK
from cpc.decide.market import Market, Shelf
from cpc.errors import listing
from cpc.forecast.caveats import Doubt
from cpc.forecast.support import EXTRAPOLATION, prices_seen_for, unseen_jumps
from cpc.model.seen import fitted_shelves
from cpc.model.utility.price.detect import REGULAR
from cpc.model.utility.terms import UnseenLevelError

_NOTABLE_SHARE, _GRAVE_SHARE = 0.01, 0.05
_OFTEN = 0.25
_FAR = 0.15
"""How far a price may be beyond those of its own stores, as a share of them, if other stores have charged it."""


def share_from_price_lovers(market: Market, prices: Floats) -> float | None:
    """The share of the lines' profit that comes from tastes under which a higher price makes them more attractive."""
    population = market.population
    theirs, total = np.sum([_lovers_and_all(market.whole(batch), prices) for batch, _ in market.batches], axis=0)
    if total <= 0:
        text = "The line makes no profit at any allowed price. Check its cost against the grid."
        population.forecaster.warn(Doubt.of("it makes no profit", text))
        return None
    if theirs / total >= _NOTABLE_SHARE:
        population.forecaster.warn(
            f"{theirs / total:.0%} of the profit comes from tastes with a positive price coefficient, for which profit "
            "rises without limit. Keep to the prices seen, or make that coefficient `negative_lognormal`."
        )
    if theirs / total >= _GRAVE_SHARE:
        population.forecaster.doubt("much of its profit comes from tastes that like higher prices")
    return float(theirs / total)


def _lovers_and_all(shelf: Shelf, prices: Floats) -> Floats:
    population = shelf.population
    choices, margins = shelf.priced(prices)
    try:
        dearer = shelf.priced(prices + 1e-6 * max(np.abs(prices).max(), SLACK))[0]
    except UnseenLevelError:  # A price in levels has no slope.
        dearer = choices
    slopes = choices.smooth_change(dearer, (shelf.line_of >= 0) * 1.0, population.tastes.coefficients[0, :, 0])
    likes = (slopes[:, None, :] @ population.tastes.coefficients)[:, 0] > 0
    worth = margins * shelf.choice_sets.demand_weight * (shelf.line_of >= 0)
    return np.array([population.purchases(choices, weights) @ worth for weights in (likes, None)])


def price_warnings(market: Market, index: int, prices: Floats, groups: dict[str, float], subject: str) -> Iterator[str]:
    """Warn where one line's best `prices` (lines, stores) leave the evidence. `groups` has its price in each."""
    sample, dataset, line = market.population.forecaster.sample, market.dataset, market.accounts.lines[index]

    def where(names: list[str]) -> str:
        return "" if len(groups) == 1 else f" in {len(names)} of {len(groups)} groups ({listing(names, 5)})"

    for edge, end in (("lowest", line.grid[0]), ("highest", line.grid[-1])):
        if names := [group for group, price in groups.items() if price == end]:
            yield Doubt.of(
                "it is on the edge of the grid",
                f"{subject} is on the edge of the grid{where(names)}: {end:g} is its {edge} price, and the best "
                "may lie beyond. Widen `pricing.prices` to see.",
            )
    rows = dataset.shelves.filter(line.rows & market.offered)
    price = pl.Series(prices[index][market.accounts.stores.of(rows)])
    rows = rows.with_columns(price.alias(name) for name in dataset.aliases("price") if name in rows.columns)
    stores = market.accounts.stores
    group = pl.Series(stores.groups).gather(stores.group_of[stores.of(rows)]) if len(groups) > 1 else pl.lit("")
    offered = rows.select(LABEL, group=group, price=price).unique(maintain_order=True)
    if (beyond := _beyond(offered.join(prices_seen_for(sample, rows), on=LABEL, maintain_order="left"), 0.0)).height:
        names = beyond["group"].unique(maintain_order=True).to_list()
        text = f"{subject} is outside the prices seen for {_with_ranges(beyond)}{where(names)}: {EXTRAPOLATION}"
        yield Doubt.of("it lies outside the prices seen", text)
    elif len(groups) > 1 and (beyond := _beyond_its_stores(market, offered)).height:
        names = beyond["group"].unique(maintain_order=True).to_list()
        yield Doubt.of(
            "some stores never charged a price near it",
            f"{subject} is far from the prices that the same stores charged{where(names)}, such as those of "
            f"{_with_ranges(beyond.head(1))} in {names[0]}. It rests on how shoppers in other stores responded, so "
            "try it in a few of these stores first, or narrow `pricing.prices`.",
        )
    yield from (Doubt.of("it sits on a jump in a term", text) for text in unseen_jumps(sample, dataset, rows, subject))
    yield from _endless_deals(market, rows, subject)


def _beyond(offered: pl.DataFrame, margin: float) -> pl.DataFrame:
    """The rows whose `price` is outside `low` to `high`, by more than this share of them."""
    low, high = pl.col("low") * (1 - margin) - SLACK, pl.col("high") * (1 + margin) + SLACK
    return offered.filter(~pl.col("price").is_between(low, high))


def _with_ranges(beyond: pl.DataFrame) -> str:
    ranges = beyond.select(LABEL, "low", "high").unique().sort(LABEL)
    return listing((f"{name} ({low:g} to {high:g})" for name, low, high in ranges.iter_rows()), 4)


def _beyond_its_stores(market: Market, offered: pl.DataFrame) -> pl.DataFrame:
    """The products and groups whose price is far from all that the fit saw for that product in that group."""
    stores, seen = market.accounts.stores, fitted_shelves(market.population.forecaster.target)
    seen = seen.filter(stores.of(seen) >= 0)
    group = pl.Series(stores.groups).gather(stores.group_of[stores.of(seen)])
    prices = seen.select(LABEL, group=group, price=as_numbers(seen["price"]))
    ranges = prices.group_by(LABEL, "group").agg(low=pl.col("price").min(), high=pl.col("price").max())
    return _beyond(offered.join(ranges, on=[LABEL, "group"], maintain_order="left"), _FAR)


def _endless_deals(market: Market, rows: pl.DataFrame, subject: str) -> Iterator[str]:
    """Warn where these priced shelf rows are often under a regular price that the model reads and that stays."""
    dataset, forecaster = market.dataset, market.population.forecaster
    dependencies, filed = (
        dependencies_of(forecaster.model.utility.columns, dataset.variables),
        forecaster.target.shelves,
    )
    moving = {variable.name for variable in dataset.variables if dataset.depends_on([variable.name], "price")}
    moving |= {step.name for step in dependencies.steps} | dataset.aliases("price")
    if any(REGULAR.search(name) for name in moving & set(filed.columns)):  # Any other is a yardstick, such as a mean.
        return
    for name in sorted((dependencies.columns & set(filed.columns)) - moving):
        beside_price = any(name in s.inputs and dataset.depends_on([s.name], "price") for s in dependencies.steps)
        if not (REGULAR.search(name) or (beside_price and _caps_the_price(filed, name))):
            continue
        under = (as_numbers(rows["price"]) < as_numbers(rows[name]) - SLACK).fill_null(False)
        places = rows.select(LABEL, store=market.accounts.stores.of(rows), under=under)
        if places.select((pl.col("under").mean().over(LABEL, "store") > _OFTEN).any()).item():
            yield Doubt.of(
                "it counts as a deal that never ends",
                f"{subject} is under '{name}'{'' if under.all() else ' on some shelves'}, which stays as it was, so it "
                f"counts as a deal that never ends. For a lasting price, write `pricing: {{set: {{{name}: price}}}}`. "
                "For a deal, use `cpc plan-promotions`.",
            )


def _caps_the_price(shelves: pl.DataFrame, name: str) -> bool:
    """Whether a column behaves as a regular price: the price is often at it, at times under it, and hardly above."""
    if not shelves[name].dtype.is_numeric():
        return False
    gap = (as_numbers(shelves["price"]) - as_numbers(shelves[name])).filter(shelves[INSIDE]).drop_nulls().to_numpy()
    return bool((gap < -SLACK).any() and (np.abs(gap) <= SLACK).mean() > 0.1 and (gap > SLACK).mean() < 0.05)

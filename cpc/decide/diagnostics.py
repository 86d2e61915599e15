"""How far a profit can be trusted: its interval, and the tastes and prices that it rests on."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_numbers
from cpc.data.variables import dependencies_of
from cpc.decide.lines import SLACK
from cpc.decide.market import Market, Shelf
from cpc.errors import listing
from cpc.forecast.krinsky_robb import redraw_parameters
from cpc.forecast.support import EXTRAPOLATION, prices_seen_for, unseen_jumps
from cpc.model.protocols import TasteSample
from cpc.model.utility.price.detect import REGULAR

_NOTABLE_SHARE = 0.01
_ALWAYS = 0.75


def redrawn_profits(choice_sets: Sequence[tuple[Market, Floats]]) -> Floats | None:
    """The profit of each version of a market at its prices, under redrawn parameters, as `interval_95` takes it."""
    population = choice_sets[0][0].population.for_redraws()
    forecaster = population.forecaster
    thetas = redraw_parameters(forecaster)
    if not thetas:
        return None
    forecaster.workers.progress.status(f"Redrawing the parameters {len(thetas)} times")
    shelves = ((market.whole(population), prices) for market, prices in choice_sets)
    priced = [(*shelf.priced(prices), shelf.choice_sets.demand_weight) for shelf, prices in shelves]

    def profits_of(people: slice) -> Callable[[TasteSample], Floats]:
        parts = [
            (choices.of(people), (margins * volume)[choices.rows_of(people)]) for choices, margins, volume in priced
        ]
        return lambda tastes: np.array([forecaster.model.rule.purchases(c, tastes) @ worth for c, worth in parts])

    return population.under_redraws(thetas, profits_of)


def share_from_price_lovers(market: Market, prices: Floats) -> float | None:
    """The share of the lines' profit that comes from tastes under which a higher price makes them more attractive."""
    population = market.population
    theirs, total = np.sum([_lovers_and_all(market.whole(batch), prices) for batch, _ in market.batches], axis=0)
    if total <= 0:
        population.forecaster.warn("The line makes no profit at any allowed price. Check its cost against the grid.")
        return None
    if theirs / total >= _NOTABLE_SHARE:
        population.forecaster.warn(
            f"{theirs / total:.0%} of the profit comes from tastes with a positive price coefficient, for which profit "
            "rises without limit. Keep to the prices seen, or make that coefficient `negative_lognormal`."
        )
    return float(theirs / total)


def _lovers_and_all(shelf: Shelf, prices: Floats) -> Floats:
    population = shelf.population
    choices, margins = shelf.priced(prices)
    dearer = shelf.priced(prices + 1e-6 * max(np.abs(prices).max(), SLACK))[0]
    slopes = choices.smooth_change(dearer, (shelf.line_of >= 0) * 1.0, population.tastes.coefficients[0, :, 0])
    likes = (slopes[:, None, :] @ population.tastes.coefficients)[:, 0] > 0
    worth = margins * shelf.choice_sets.demand_weight * (shelf.line_of >= 0)
    return np.array([population.purchases(choices, weights) @ worth for weights in (likes, None)])


def price_warnings(market: Market, index: int, prices: Floats, groups: dict[str, float], subject: str) -> Iterator[str]:
    """Warn where one line's best `prices` (lines, stores) leave the evidence. `groups` has its price in each."""
    model, sample, dataset, line = (
        market.population.forecaster.model,
        market.population.forecaster.sample,
        market.dataset,
        market.accounts.lines[index],
    )

    def where(names: list[str]) -> str:
        return "" if len(groups) == 1 else f" in {len(names)} of {len(groups)} groups ({listing(names, 5)})"

    for edge, end in (("lowest", line.grid[0]), ("highest", line.grid[-1])):
        if names := [group for group, price in groups.items() if price == end]:
            yield (
                f"{subject} is on the edge of the grid{where(names)}: {end:g} is its {edge} price, and the best "
                "may lie beyond. Widen `pricing.prices` to see."
            )
    rows = dataset.shelves.filter(line.rows & market.offered)
    price = pl.Series(prices[index][market.accounts.stores.of(rows)])
    rows = rows.with_columns(price.alias(name) for name in dataset.aliases("price") if name in rows.columns)
    low, high = prices_seen_for(model, sample, rows).select(pl.col("low").min(), pl.col("high").max()).row(0)
    if low is not None and (names := [name for name, at in groups.items() if not low - SLACK <= at <= high + SLACK]):
        yield f"{subject} is outside the prices seen for the line ({low:g} to {high:g}){where(names)}: {EXTRAPOLATION}"
    yield from unseen_jumps(sample, dataset, rows, subject)
    dependencies = dependencies_of(model.utility.columns, dataset.variables)
    for name in sorted(filter(REGULAR.search, dependencies.columns & set(rows.columns) - dataset.aliases("price"))):
        stays = not any(step.name == name for step in dependencies.steps)
        if stays and (price < as_numbers(rows[name]) - SLACK).fill_null(False).to_numpy().mean() > _ALWAYS:
            yield (
                f"{subject} is under '{name}', which stays as it was, so it counts as a deal that never ends. For a "
                f"lasting price, write `pricing: {{set: {{{name}: price}}}}`. For a deal, use `cpc plan-promotions`."
            )

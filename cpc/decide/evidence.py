"""How far a profit can be trusted: its interval, and the tastes and prices that it rests on."""

from collections.abc import Callable, Sequence

import numpy as np

from cpc.arrays import Floats
from cpc.decide.lines import SLACK, PricedLine
from cpc.decide.market import Market, Shelf
from cpc.errors import listing
from cpc.forecast.redraws import redraw_parameters
from cpc.model.nodes import TasteSample

_NOTABLE_SHARE = 0.01


def redrawn_profits(offers: Sequence[tuple[Market, Floats]]) -> Floats | None:
    """The profit of each version of a market at its prices, under redrawn parameters, as `interval_95` takes it."""
    shoppers = offers[0][0].shoppers.for_redraws()
    forecaster = shoppers.forecaster
    thetas = redraw_parameters(forecaster)
    if not thetas:
        return None
    forecaster.workers.progress.status(f"Redrawing the parameters {len(thetas)} times")
    shelves = ((market.whole(shoppers), prices) for market, prices in offers)
    priced = [(*shelf.priced(prices), shelf.offers.exposure) for shelf, prices in shelves]

    def profits_of(people: slice) -> Callable[[TasteSample], Floats]:
        parts = [
            (choices.of(people), (margins * volume)[choices.rows_of(people)]) for choices, margins, volume in priced
        ]
        return lambda tastes: np.array([forecaster.graph.rule.purchases(c, tastes) @ worth for c, worth in parts])

    return shoppers.under_redraws(thetas, profits_of)


def share_from_price_lovers(market: Market, prices: Floats) -> float | None:
    """The share of the lines' profit that comes from tastes under which a higher price makes them more attractive."""
    shoppers = market.shoppers
    theirs, total = np.sum([_lovers_and_all(market.whole(batch), prices) for batch, _ in market.batches], axis=0)
    if total <= 0:
        shoppers.forecaster.warn("The line makes no profit at any allowed price. Check its cost against the grid.")
        return None
    if theirs / total >= _NOTABLE_SHARE:
        shoppers.forecaster.warn(
            f"{theirs / total:.0%} of the profit comes from tastes with a positive price coefficient, for which profit "
            "rises without limit. Keep to the prices seen, or make that coefficient `negative_lognormal`."
        )
    return float(theirs / total)


def _lovers_and_all(shelf: Shelf, prices: Floats) -> Floats:
    shoppers = shelf.shoppers
    choices, margins = shelf.priced(prices)
    dearer = shelf.priced(prices + 1e-6 * max(np.abs(prices).max(), SLACK))[0]
    slopes = choices.smooth_change(dearer, (shelf.line_of >= 0) * 1.0, shoppers.tastes.coefficients[0, :, 0])
    likes = (slopes[:, None, :] @ shoppers.tastes.coefficients)[:, 0] > 0
    worth = margins * shelf.offers.exposure * (shelf.line_of >= 0)
    return np.array([shoppers.purchases(choices, weights) @ worth for weights in (likes, None)])


def price_warnings(line: PricedLine, prices: dict[str, float], seen: tuple[float, float], subject: str) -> list[str]:
    """`prices` is by group."""

    def where(groups: list[str]) -> str:
        return "" if len(prices) == 1 else f" in {len(groups)} of {len(prices)} groups ({listing(groups, 5)})"

    warnings = []
    for edge, end in (("lowest", line.grid[0]), ("highest", line.grid[-1])):
        if groups := [group for group, price in prices.items() if price == end]:
            warnings.append(
                f"{subject} is on the edge of the grid{where(groups)}: {end:g} is its {edge} price, and the best "
                "may lie beyond. Widen `pricing.prices` to see."
            )
    if groups := [group for group, price in prices.items() if not seen[0] - SLACK <= price <= seen[1] + SLACK]:
        warnings.append(
            f"{subject} is outside the prices seen ({seen[0]:g} to {seen[1]:g}){where(groups)}: an extrapolation."
        )
    return warnings

"""What the best prices lose if the price coefficient is wrong."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints
from cpc.data.casts import as_numbers
from cpc.data.columns import LABEL
from cpc.decide.market import Market
from cpc.decide.pricing.best import BestPrices
from cpc.decide.pricing.ceilings import moved
from cpc.decide.pricing.search import PriceSearch
from cpc.forecast.support import prices_seen_for
from cpc.model.seen import fitted_shelves
from cpc.model.utility.price.steps import holding_steps

MULTIPLES = (0.75, 1.25)
_PROBES, _MOST_SWEEPS = 5, 3
_LEAST_FELT = 0.05


def sensitivity(best: BestPrices) -> list[dict[str, Any]] | None:
    """Reprice with the response to the lines' prices scaled round their usual level, where sales are as fitted."""
    market, forecaster = best.market, best.market.population.forecaster
    if market.dataset.depends_on(forecaster.model.utility.levels, "price"):
        forecaster.note("The price enters the model in levels, so it has no coefficient whose effect could be tested.")
        return None
    forecaster.workers.progress.status("Trying other price coefficients")
    usual = np.array([[_usual_price(market, line.rows)] for line in best.search.lines])
    dataset = holding_steps(market.dataset, market.population.occasions, np.full(market.dataset.shelves.height, np.nan))

    def under(multiple: float) -> dict[str, Any]:
        def felt(prices: Floats) -> Floats:
            return np.maximum(usual + multiple * (prices - usual), _LEAST_FELT * prices)

        other = replace(market.rough(), dataset=dataset, accounts=replace(market.accounts, felt=felt))
        choice, profit, most = _repriced(best.search, other, best.plan.choice)
        prices = zip(best.search.lines, best.search.prices(choice), strict=True)
        means = {line.name: round(float(own[line.sold_in].mean()), 9) for line, own in prices}
        held = bool(((choice == 0) | (choice == best.search.ceilings.last)).any())
        return {
            "multiple": multiple,
            "profit": profit,
            "best_prices": means,
            "best_profit": most,
            "loss": most - profit,
            "on_edge": held,
        }

    return list(map(under, MULTIPLES))


def _usual_price(market: Market, rows: np.ndarray) -> float:
    """The mean at which the fit saw these products or, for new ones, the middle of the range that stands for them."""
    forecaster, shelves = market.population.forecaster, market.dataset.shelves.filter(rows)
    seen = fitted_shelves(forecaster.target).filter(pl.col(LABEL).is_in(shelves[LABEL].implode()))
    if len(prices := as_numbers(seen["price"]).drop_nulls()):
        return float(prices.to_numpy().mean())
    return float(prices_seen_for(forecaster.sample, shelves).drop(LABEL).to_numpy().mean())


def _repriced(search: PriceSearch, market: Market, choice: Ints) -> tuple[Ints, float, float]:
    """Move each line in turn by the same steps in all groups. Return that, with the profit before and after."""
    profits, settled, count = list[float](), 0, len(search.lines)
    for index in [*range(count)] * _MOST_SWEEPS:
        found, before, after = _best_shift(search, market, choice, index)
        choice, settled, profits = found, 1 if after > before else settled + 1, [*profits, before, after]
        if settled >= count:
            break
    return choice, profits[0], profits[0] + sum(profits[1::2]) - sum(profits[::2])


def _best_shift(search: PriceSearch, market: Market, choice: Ints, index: int) -> tuple[Ints, float, float]:
    """Narrow in on the peak, unless the market interpolates, and so gives all shifts for the price of a few."""
    last, own = len(search.lines[index].grid) - 1, choice[index]
    shifts = np.arange(-own.max(), last - own.min() + 1)
    profit = dict[int, float]()

    def shifted(shift: int) -> Ints:
        return search.ceilings.lowered(moved(choice, index, np.clip(own + shift, 0, last)))

    while True:
        probes = shifts[np.linspace(0, len(shifts) - 1, _PROBES).round().astype(int)] if market.is_cheap else shifts
        new = sorted({0, *probes.tolist()} - profit.keys())
        path = market.path(index, np.array([search.prices(shifted(shift)) for shift in new])) if new else []
        for shift, sales in zip(new, path, strict=True):
            profit[shift] = float(sales.profit.sum()) if not shift or search.keeps_limits(shifted(shift)) else -np.inf
        top = max(profit, key=lambda shift: (profit[shift], -abs(shift)))
        low, high = max((s for s in profit if s < top), default=top), min((s for s in profit if s > top), default=top)
        if not (shifts := np.setdiff1d(np.arange(low, high + 1), list(profit))).size:
            return shifted(top), profit[0], profit[top]

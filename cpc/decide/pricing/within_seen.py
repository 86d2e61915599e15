"""The best prices among those at which the lines' products were seen."""

from dataclasses import replace

import polars as pl

from cpc.decide.lines import SLACK
from cpc.decide.pricing.best import BestPrices, best_prices_for, find_conflicts
from cpc.forecast.support import prices_seen_for
from cpc.model.seen import Range


def ranges_seen(best: BestPrices) -> list[Range]:
    """Return for each line the lowest and highest price that the fit saw for every one of its products."""
    forecaster, shelves = best.market.population.forecaster, best.market.dataset.shelves
    seen = (prices_seen_for(forecaster.sample, shelves.filter(own.rows)) for own in best.search.lines)
    ends = (pl.col("low").max().fill_null(-float("inf")), pl.col("high").min().fill_null(float("inf")))
    return [own.select(ends).row(0) for own in seen]


def best_within(best: BestPrices, ranges: list[Range]) -> BestPrices | None:
    """Search again within the ranges. Return None if the best prices are in them, or with a warning if none are."""
    pairs = list(zip(best.search.lines, ranges, strict=True))
    lines = [
        replace(own, grid=own.grid[(own.grid >= low - SLACK) & (own.grid <= high + SLACK)])
        for own, (low, high) in pairs
    ]
    if all(price in line.grid for index, line in enumerate(lines) for price in best.by_group(index).values()):
        return None
    problem = replace(best.problem, accounts=replace(best.problem.accounts, lines=lines))
    if not all(len(line.grid) for line in lines) or find_conflicts(problem):
        best.market.population.forecaster.warn(
            "There is no best price within those seen, because no price that the grid and the limits allow was seen "
            "for all products of a line. Widen `pricing.prices`, or give products at other prices a line of their own."
        )
        return None
    return best_prices_for(problem, best.market.narrowed(lines))

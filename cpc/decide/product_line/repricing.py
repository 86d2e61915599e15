"""One line's best chain price in each of many versions of a market. Any other lines keep their prices."""

from dataclasses import dataclass

import numpy as np

from cpc.arrays import Floats
from cpc.decide.market import Market, Sales
from cpc.decide.pricing.search import PriceSearch

_PROBES = 7


@dataclass(frozen=True)
class Trial:
    """A place on the price grid, with its profit and units."""

    place: int
    """On the line's grid."""
    profit: float
    units: float
    added_cost: float
    """In all, which the profit already bears."""


class Repricer:
    """Finds the best price for each version of a product line."""

    def __init__(self, search: PriceSearch, index: int) -> None:
        choice = search.best().choice
        self.index, self.prices, self.line = index, search.prices(choice), search.lines[index]
        self.workers = search.workers
        self.allowed: list[int] = np.flatnonzero(search.ceilings.open_to(index, choice)[0]).tolist()
        self._lasting_shift = (
            0 if search.market.is_cheap else choice[index, 0] - self._peak(search.market.short_run()).place
        )

    def prices_at(self, place: int) -> Floats:
        prices = self.prices.copy()
        prices[self.index] = self.line.grid[place]
        return prices

    def at(self, market: Market, place: int) -> Trial:
        return self._offer(place, market.sales(self.prices_at(place)))

    def curve(self, market: Market) -> list[Trial]:
        """At every allowed price."""
        sales = market.path(self.index, market.trials(self.index, self.prices)[self.allowed])
        return list(map(self._offer, self.allowed, sales))

    def quick(self, market: Market) -> Trial:
        """Near enough for a ranking, as profit is flat at its peak.

        Where history is costly to follow, it is taken to move every version's best price as far as the baseline's.
        """
        if market.is_cheap:
            return self._peak(market)
        wanted = self._peak(market.short_run()).place + self._lasting_shift
        return self.at(market.rough(), min(self.allowed, key=lambda place: abs(place - wanted)))

    def _peak(self, market: Market) -> Trial:
        """From a few prices across the range and then by narrowing in, which is exact for a curve with one peak."""
        probes = np.unique(np.linspace(self.allowed[0], self.allowed[-1], _PROBES).round().astype(int)).tolist()
        tried = {place: self.at(market, place) for place in probes}
        while True:
            places, best = sorted(tried), max(tried.values(), key=lambda trial: trial.profit)
            position = places.index(best.place)
            neighbours = places[max(position - 1, 0) : position + 2]
            untried = [place for place in range(neighbours[0], neighbours[-1]) if place not in tried]
            if not untried:
                return best
            aim = _vertex(neighbours, [tried[place].profit for place in neighbours])
            place = min(untried, key=lambda place: abs(place - aim))
            tried[place] = self.at(market, place)

    def _offer(self, place: int, sales: Sales) -> Trial:
        return Trial(
            place, float(sales.profit.sum()), float(sales.units[self.index].sum()), float(sales.added_cost.sum())
        )


def _vertex(places: list[int], profits: list[float]) -> float:
    """Return the peak of the parabola through a best place and its two neighbours, or else the middle."""
    if len(places) == 3:
        curvature, slope, _ = np.polyfit(np.array(places) - places[1], profits, 2)
        if curvature < 0:
            return places[1] - slope / (2 * curvature)
    return (places[0] + places[-1]) / 2

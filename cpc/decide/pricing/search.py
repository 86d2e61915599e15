"""The best prices of all lines together."""

import time
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from cpc.arrays import Bools, Floats, Ints, sum_by
from cpc.decide.market import Market, Sales
from cpc.decide.pricing.ceilings import Ceilings, moved
from cpc.decide.pricing.cross_shopping import CrossShoppers
from cpc.decide.pricing.solver import best_prices

_MOST_COMBINATIONS, _MOST_COSTLY = 3_000, 100
_MOST_SWEEPS = 20
_TIE = 1e-12


@dataclass(frozen=True)
class PricePlan:
    """The chosen places on the price grids, and their profit."""

    choice: Ints
    """(lines, groups): places on each line's grid."""
    profit: float
    absolute_gap: float | None
    """The most that other prices could add; None if these are only known to be a local optimum."""


class PriceSearch:
    """The search of the price grids for the most profit, within the ceilings and the limits on cross-shopping."""

    def __init__(self, market: Market, group_of: Ints, cross_shoppers: list[CrossShoppers], seconds: float) -> None:
        self.market, self.group_of, self.cross_shoppers, self.seconds = market, group_of, cross_shoppers, seconds
        self.lines = market.accounts.lines
        self.workers = market.population.forecaster.workers
        self.ceilings = Ceilings(self.lines, group_of)
        self.n_groups, self.prices = self.ceilings.n_groups, self.ceilings.prices
        self.separate = market.separates(group_of)
        """Whether a group's profit depends only on its own prices."""

    def curve(self, index: int, choice: Ints) -> list[Sales]:
        """Sales at each price of one line, with the other lines as they are."""
        return self.market.along(index, self.prices(choice), self.group_of)

    def table(self, index: int, choice: Ints) -> Floats:
        """Profit by group and price."""
        return np.array([self._by_group(sales) for sales in self.curve(index, choice)]).T

    def sales(self, choice: Ints) -> Sales:
        """Sales at the chosen prices, read off a curve so that the two agree where that is interpolated."""
        curve, places = self.curve(0, choice), choice[0][self.group_of]
        stacked = (np.array(values) for values in zip(*(vars(sales).values() for sales in curve), strict=True))
        return Sales(*(values[places, ..., np.arange(len(places))].T for values in stacked))

    def best(self, start: Ints | None = None) -> PricePlan:
        """Among equally good prices, as in a store without shoppers, those nearest `start` are taken."""
        tops = self.ceilings.lowered(self.ceilings.last)
        most = (_MOST_COMBINATIONS if self.market.is_cheap else _MOST_COSTLY) * self.separate
        if len(self.lines) > 1 and prod((tops.max(axis=1) + 1).tolist()) <= most:
            plan = self._exhaustive(tops, start)
            if self.keeps_limits(plan.choice):
                return plan
        highest = np.repeat(tops.min(axis=1, keepdims=True), self.n_groups, axis=1)
        starts = [start] if start is not None else [highest, 0 * highest][: len(self.lines)]
        deadline = time.monotonic() + self.seconds
        plans = (self._ascend(first, deadline) for first in starts if self.ceilings.hold(first).all())
        return max(plans, key=lambda plan: plan.profit)

    def _exhaustive(self, tops: Ints, start: Ints | None) -> PricePlan:
        places = np.array(list(product(*(range(top + 1) for top in tops.max(axis=1)))))
        choices = np.repeat(places[:, :, None], self.n_groups, axis=2)
        allowed = np.array([self.ceilings.hold(choice) for choice in choices])
        choices, allowed = choices[allowed.any(axis=1)], allowed[allowed.any(axis=1)]
        profit = self._profits(choices)
        distance = 0 if start is None else np.abs(choices - start).sum(axis=1)
        best = np.where(allowed, profit - _TIE * np.abs(profit).max() * distance, -np.inf).argmax(axis=0)
        return PricePlan(choices[best, :, 0].T, float(profit[best, np.arange(self.n_groups)].sum()), 0.0)

    def _ascend(self, start: Ints, deadline: float) -> PricePlan:
        """One line at a time, each solved exactly given the others, until none moves.

        A line that holds another down also moves with that one in tow, as neither could leave the limit alone.
        """
        moves = [(index, False) for index in range(len(self.lines))]
        moves += [(int(index), True) for index in np.flatnonzero(self.ceilings.tied.any(axis=0))]
        choice, groups, settled = start.copy(), np.arange(self.n_groups), 0
        for index, towing in moves * _MOST_SWEEPS:
            trials, table, allowed = self._towing(index, choice) if towing else self._alone(index, choice)
            size, distance = np.abs(table).max(), np.abs(np.arange(len(trials)) - start[index][:, None])
            # The solver needs the lowest price open to all, so a price that is too low for another line only costs.
            too_low = np.logical_or.accumulate(allowed[:, ::-1], axis=1)[:, ::-1]
            nudged = np.where(allowed, table - _TIE * size * distance, np.where(too_low, -4 * size, -np.inf))
            seconds = self.seconds if len(self.lines) == 1 else (deadline - time.monotonic()) / (2 * len(self.lines))
            solution = best_prices(nudged, self.lines[index].grid, self.cross_shoppers[index], seconds)
            found = trials[solution.choice, :, groups].T
            profit, earned = (float(table[groups, places].sum()) for places in (choice[index], solution.choice))
            settled += 1
            if earned > profit and self.keeps_limits(found) and self._gain_together(choice, found):
                choice, profit, settled = found, earned, int(self.separate)
            if settled >= len(moves):
                break
        return PricePlan(choice, profit, solution.absolute_gap if len(self.lines) == 1 and self.separate else None)

    def _gain_together(self, choice: Ints, found: Ints) -> bool:
        """Whether moves that each gain alone also gain when they are all made."""
        if self.separate:
            return True
        before, after = (self.market.sales(self.prices(own)).profit.sum() for own in (choice, found))
        return bool(after > before)

    def _alone(self, index: int, choice: Ints) -> tuple[Ints, Floats, Bools]:
        """The choice at each price of one line, with its profit and whether it is allowed, (groups, prices)."""
        trials = np.array([moved(choice, index, place) for place in range(len(self.lines[index].grid))])
        return trials, self.table(index, choice), self.ceilings.open_to(index, choice)

    def _towing(self, index: int, choice: Ints) -> tuple[Ints, Floats, Bools]:
        """The same, while each line that is at a ceiling of this one's making stays at that ceiling."""
        ceilings = self.ceilings
        free = np.where(ceilings.tied[:, [index]] & (choice == ceilings.tops(choice)), ceilings.last, choice)
        trials = np.array([ceilings.lowered(moved(free, index, k)) for k in range(len(self.lines[index].grid))])
        trials[choice[index], :, np.arange(self.n_groups)] = choice.T
        path = self.market.path(index, np.array([*map(self.prices, trials)]))
        return trials, np.array([*map(self._by_group, path)]).T, np.array([*map(ceilings.hold, trials)]).T

    def _profits(self, choices: Ints) -> Floats:
        """(choices, groups)"""
        return np.array(list(self.workers.map(lambda c: self._by_group(self.market.sales(self.prices(c))), choices)))

    def keeps_limits(self, choice: Ints) -> bool:
        parts = zip(self.cross_shoppers, self.lines, choice, strict=True)
        too_wide = any(
            cross_shoppers.broken(line.grid[places][:, None]).any() for cross_shoppers, line, places in parts
        )
        return bool(self.ceilings.hold(choice).all()) and not too_wide

    def _by_group(self, sales: Sales) -> Floats:
        return sum_by(self.group_of, sales.profit, self.n_groups)

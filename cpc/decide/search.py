"""The best prices of all lines together."""

import time
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from cpc.arrays import Floats, Ints, sum_by
from cpc.decide.cross_shopping import Crossings
from cpc.decide.market import Market, Sales
from cpc.decide.solver import best_prices

_MOST_COMBINATIONS = 3_000
_MOST_SWEEPS = 20
_TIE = 1e-12


@dataclass(frozen=True)
class Plan:
    choice: Ints
    """(lines, groups): places on each line's grid."""
    profit: float
    shortfall: float | None
    """The most that other prices could add; None if these are only known to be a local optimum."""


class PriceSearch:
    def __init__(self, market: Market, group_of: Ints, crossings: list[Crossings], seconds: float) -> None:
        self.market, self.group_of, self.crossings, self.seconds = market, group_of, crossings, seconds
        self.lines = market.terms.lines
        self.workers = market.shoppers.forecaster.workers
        self.n_groups = int(group_of.max()) + 1
        self.ceilings = np.full((len(self.lines), self.n_groups), np.inf)
        for ceilings, line in zip(self.ceilings, self.lines, strict=True):
            np.minimum.at(ceilings, group_of, line.ceilings)

    def prices(self, choice: Ints) -> Floats:
        """(lines, stores)"""
        return np.array([line.grid[places][self.group_of] for line, places in zip(self.lines, choice, strict=True)])

    def curve(self, index: int, choice: Ints) -> list[Sales]:
        """Sales at each price of one line, charged in every store, with the other lines as they are."""
        return self.market.along(index, self.prices(choice))

    def table(self, index: int, choice: Ints) -> Floats:
        """Profit by group and price. A store's profit depends only on its own prices."""
        return np.array([self._by_group(sales) for sales in self.curve(index, choice)]).T

    def best(self, start: Ints | None = None) -> Plan:
        """Among equally good prices, as in a store without shoppers, those nearest `start` are taken."""
        tops = np.array(
            [line.allowed(ceilings).sum(axis=1) - 1 for line, ceilings in zip(self.lines, self.ceilings, strict=True)]
        )
        if len(self.lines) > 1 and prod((tops.max(axis=1) + 1).tolist()) <= _MOST_COMBINATIONS:
            plan = self._exhaustive(tops, start)
            prices = [line.grid[places][:, None] for line, places in zip(self.lines, plan.choice, strict=True)]
            if not any(crossings.broken(own).any() for crossings, own in zip(self.crossings, prices, strict=True)):
                return plan
        highest = np.repeat(tops.min(axis=1, keepdims=True), self.n_groups, axis=1)
        starts = [start] if start is not None else [highest, 0 * highest][: len(self.lines)]
        deadline = time.monotonic() + self.seconds
        return max((self._ascend(first, deadline) for first in starts), key=lambda plan: plan.profit)

    def _exhaustive(self, tops: Ints, start: Ints | None) -> Plan:
        places = np.array(list(product(*(range(top + 1) for top in tops.max(axis=1)))))
        everywhere = (np.repeat(row[:, None], self.n_groups, axis=1) for row in places)
        profit = np.array(
            list(self.workers.map(lambda c: self._by_group(self.market.sales(self.prices(c))), everywhere))
        )
        distance = 0 if start is None else np.abs(places[:, :, None] - start).sum(axis=1)
        allowed = (places[:, :, None] <= tops).all(axis=1)
        best = np.where(allowed, profit - _TIE * np.abs(profit).max() * distance, -np.inf).argmax(axis=0)
        return Plan(places[best].T, float(profit[best, np.arange(self.n_groups)].sum()), 0.0)

    def _ascend(self, start: Ints, deadline: float) -> Plan:
        """One line at a time, each solved exactly given the others, until none moves."""
        choice, groups, settled = start.copy(), np.arange(self.n_groups), 0
        for turn in range(_MOST_SWEEPS * len(self.lines)):
            index = turn % len(self.lines)
            line, table = self.lines[index], self.table(index, choice)
            distance = np.abs(np.arange(len(line.grid)) - start[index][:, None])
            nudged = np.where(
                line.allowed(self.ceilings[index]), table - _TIE * np.abs(table).max() * distance, -np.inf
            )
            seconds = self.seconds if len(self.lines) == 1 else (deadline - time.monotonic()) / (2 * len(self.lines))
            solution = best_prices(nudged, line.grid, self.crossings[index], seconds)
            improves = table[groups, solution.choice].sum() > table[groups, choice[index]].sum()
            settled = 1 if improves else settled + 1
            if improves:
                choice[index] = solution.choice
            if settled >= len(self.lines):
                break
        return Plan(
            choice, float(table[groups, choice[index]].sum()), solution.shortfall if len(self.lines) == 1 else None
        )

    def _by_group(self, sales: Sales) -> Floats:
        return sum_by(self.group_of, sales.profit, self.n_groups)

"""A market in which the price of every product can move, in each group of stores."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints, sum_by
from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression, parse
from cpc.decide.lasting_market import LastingMarket
from cpc.decide.lines import Ceiling, PricedLine
from cpc.decide.market import Accounts, Market, open_market
from cpc.decide.rivals.firms import KEY, Firms
from cpc.decide.stores import Stores
from cpc.forecast.history.lasting import TINY_STEP, WIDE_STEP, Lasting
from cpc.forecast.population import Population
from cpc.model.utility.price.steps import holding_steps


@dataclass(frozen=True)
class Outcome:
    """Each (products, groups), or as slopes (moved products, products, groups)."""

    units: Floats
    profit: Floats


@dataclass(frozen=True)
class Contest:
    """Prices are given as `shifts` (products, groups) from each shelf row's base price."""

    firms: Firms
    market: Market
    implied_costs: Floats | float = 0.0
    """(products, groups): a cost for each unit that the market's accounts do not have."""

    @property
    def base(self) -> Floats:
        assert self.market.accounts.base_prices is not None
        return self.market.accounts.base_prices

    def based_on(self, prices: Floats) -> Self:
        """Return the contest with other base prices. Variables that jump with the price stay at these."""
        dataset = holding_steps(self.market.dataset, self.market.population.occasions, prices)
        accounts = replace(self.market.accounts, base_prices=prices)
        return replace(self, market=replace(self.market, dataset=dataset, accounts=accounts))

    def shelf_prices(self, shifts: Floats) -> Floats:
        return self.base + np.append(shifts, 0.0)[self._cell_of]

    def mean(self, values: Floats) -> Floats:
        """Average a value of the shelf rows for each product and group; NaN where it is not sold."""
        rows, shape = self._cell_of >= 0, self.shape
        total, count = (sum_by(self._cell_of[rows], v[rows], shape[0] * shape[1]) for v in (values, 1.0 * rows))
        return (total / np.where(count > 0, count, np.nan)).reshape(shape)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.firms.products), len(self.market.accounts.stores.groups)

    @cached_property
    def levels(self) -> Floats:
        """The mean base price of each product in each group."""
        return self.mean(self.base)

    @cached_property
    def volume(self) -> Floats:
        """What the occasions in each group count for."""
        dataset, occasions, stores = self.market.dataset, self.market.population.occasions, self.market.accounts.stores
        group = stores.group_of[stores.of(dataset.occasions[occasions])]
        return sum_by(group, dataset.demand_weight[occasions], self.shape[1])

    def at(self, shifts: Floats) -> Outcome:
        group_of = self.market.accounts.stores.group_of
        sales = self.market.sales(shifts[:, group_of])
        units, profit = (
            np.array([sum_by(group_of, row, self.shape[1]) for row in table])
            for table in (sales.units, sales.line_profit)
        )
        return Outcome(units, profit - self.implied_costs * units)

    def slopes(self, shifts: Floats, moving: Bools) -> tuple[Outcome, Outcome]:
        """Return the outcome, and its slopes in the price of each moving product. The others' slopes are zero."""
        now, is_exact = self.at(shifts), self.market.is_smooth
        step = TINY_STEP if is_exact else WIDE_STEP
        sizes, moved = step * np.nanmean(np.abs(self.levels + shifts), axis=1), np.flatnonzero(moving).tolist()

        def slope(product: int) -> Floats:
            change = np.outer(np.arange(len(shifts)) == product, np.full(self.shape[1], size := sizes[product] or step))
            up, down = self.at(shifts + change), now if is_exact else self.at(shifts - change)
            return np.array([up.units - down.units, up.profit - down.profit]) / (size * (1 if is_exact else 2))

        slopes = np.zeros((len(shifts), 2, *self.shape))
        for product, own in zip(moved, self.market.population.forecaster.workers.map(slope, moved), strict=True):
            slopes[product] = own
        return now, Outcome(slopes[:, 0], slopes[:, 1])

    @cached_property
    def _cell_of(self) -> Ints:
        stores, product_of = self.market.accounts.stores, self.firms.product_of
        group = stores.group_of[stores.of(self.market.dataset.shelves)]
        return np.where(product_of >= 0, product_of * self.shape[1] + group, -1)


def open_contest(
    population: Population,
    dataset: Dataset,
    stores: Stores,
    firms: Firms,
    cost: Expression | None,
    lasting: Lasting | None,
) -> Contest:
    """Make each product a line. `cost` is that of those who reply. It has no prices until it is `based_on` some."""
    free, everywhere = parse("0", KEY, dataset.spellings), np.ones(len(stores.names), bool)
    no_ceiling = Ceiling(np.inf * everywhere, np.zeros((len(firms.products), len(everywhere))))
    lines = [
        PricedLine(name, firms.product_of == k, cost if cost and replies else free, np.zeros(1), everywhere, no_ceiling)
        for k, (name, replies) in enumerate(zip(firms.products, firms.replying, strict=True))
    ]
    market = open_market(population, dataset, Accounts(lines, stores, None))
    return Contest(firms, LastingMarket.of(market, lasting) if lasting else market)

"""A pricing problem solved: first for the chain, and from there for each group of stores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.decide.lines import SLACK
from cpc.decide.market import Market, Sales
from cpc.decide.pricing.ceilings import Ceilings
from cpc.decide.pricing.cross_shopping import CrossShoppers, find_cross_shoppers
from cpc.decide.pricing.problem import PricingProblem
from cpc.decide.pricing.search import PricePlan, PriceSearch
from cpc.decide.stores import CHAIN
from cpc.errors import listing


@dataclass(frozen=True)
class BestPrices:
    """The best plan for a problem, with the search that found it."""

    problem: PricingProblem
    search: PriceSearch
    plan: PricePlan
    chain_profit: float | None
    """At the best single price, where the plan is by group."""

    @property
    def market(self) -> Market:
        return self.search.market

    @property
    def prices(self) -> Floats:
        """(lines, stores)"""
        return self.search.prices(self.plan.choice)

    @cached_property
    def sales(self) -> Sales:
        return self.search.sales(self.plan.choice)

    @property
    def profit(self) -> float:
        return float(self.sales.profit.sum())

    @property
    def shelf_prices(self) -> Floats:
        """Each shelf row's price under the plan."""
        dataset = self.market.dataset
        prices, store_of = dataset.shelf_prices, self.problem.accounts.stores.of(dataset.shelves)
        for line, own in zip(self.search.lines, self.prices, strict=True):
            prices = np.where(line.rows, own[store_of], prices)
        return prices

    def groups_of(self, index: int) -> Ints:
        """List the groups in which a line is sold."""
        return np.unique(self.search.group_of[self.search.lines[index].sold_in])

    def by_group(self, index: int) -> dict[str, float]:
        """Return a line's price in each of those groups."""
        names, grid = self.problem.accounts.stores.groups, self.search.lines[index].grid
        return {names[group]: float(grid[self.plan.choice[index, group]]) for group in self.groups_of(index)}

    def listed(self) -> list[dict[str, Any]]:
        """List each line's price in each group, as results hold them."""
        return [
            {"line": line.name, "group": group, "price": price}
            for index, line in enumerate(self.search.lines)
            for group, price in self.by_group(index).items()
        ]


def best_prices_for(problem: PricingProblem, market: Market) -> BestPrices:
    """Search the grids of a problem that has no conflicts."""
    stores, progress = problem.accounts.stores, market.population.forecaster.workers.progress
    progress.status("Trying the prices")
    chain = (search := chain_search(market, problem)).best()
    if stores.groups == [CHAIN]:
        return BestPrices(problem, search, chain, None)
    progress.status(f"Solving for {len(stores.groups):,} groups")
    search = PriceSearch(market, stores.group_of, _cross_shoppers(problem, stores.group_of), problem.pricing.time_limit)
    return BestPrices(problem, search, search.best(np.repeat(chain.choice, search.n_groups, axis=1)), chain.profit)


def find_conflicts(problem: PricingProblem) -> list[str]:
    """One price everywhere meets every cross-shopping limit, so only a ceiling under the grid can conflict."""
    lines, conflicts = problem.accounts.lines, []
    ceilings = Ceilings(lines, np.zeros(len(problem.accounts.stores.names), np.int64))
    highest = ceilings.prices(ceilings.lowered(ceilings.last))
    for line in lines:
        stuck = np.flatnonzero((own := line.ceiling.at(highest)) + SLACK < line.grid[0])
        if len(stuck):
            names = problem.accounts.stores.names
            where = (
                ""
                if names == [CHAIN]
                else f" in {len(stuck)} of {len(names)} stores ({listing((names[s] for s in stuck), 8)})"
            )
            lowest = "`prices` and `endings` allow" if problem.pricing.endings else "`prices` allows"
            conflicts.append(
                f"The limits on '{line.name}' cannot all hold: {lowest} nothing under {line.grid[0]:g}, but `below` "
                f"needs less{where}, down to {own.min():.4g}. Lower `prices.from` or `below.by`."
            )
    return conflicts


def chain_search(market: Market, problem: PricingProblem) -> PriceSearch:
    """Return the search for one price in all stores."""
    one_group = np.zeros(len(problem.accounts.stores.names), np.int64)
    return PriceSearch(market, one_group, _cross_shoppers(problem, one_group), problem.pricing.time_limit)


def _cross_shoppers(problem: PricingProblem, group_of: np.ndarray) -> list[CrossShoppers]:
    """From all the period's visits, also where only first occasions count for profit."""
    dataset = problem.counterfactual.dataset
    visits = dataset.in_period(problem.counterfactual.period)
    stores, limits = problem.accounts.stores.of(dataset.occasions[visits]), problem.pricing.cross_shopping
    limits = limits if group_of.any() else ()
    return [
        find_cross_shoppers(dataset.person_of[visits], stores, np.where(line.sold_in, group_of, -1), limits)
        for line in problem.accounts.lines
    ]

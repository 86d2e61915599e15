"""What the shoppers would buy, and what that would earn, at any prices of the lines."""

import operator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints, sum_by
from cpc.data.casts import as_numbers
from cpc.data.columns import INSIDE
from cpc.data.dataset import Dataset, Offers
from cpc.data.expressions import Expression
from cpc.decide.lines import PricedLine
from cpc.decide.stores import Stores
from cpc.errors import SpecError
from cpc.forecast.population import Shoppers
from cpc.model.protocols import Contest
from cpc.model.utility.arrays import Choices
from cpc.model.utility.terms import refuse_empty


@dataclass(frozen=True)
class Sales:
    profit: Floats
    """The objective, for each store."""
    units: Floats
    """(lines, stores)"""
    line_profit: Floats
    """(lines, stores)"""

    def __add__(self, other: "Sales") -> "Sales":
        return Sales(self.profit + other.profit, self.units + other.units, self.line_profit + other.line_profit)


@dataclass(frozen=True)
class Terms:
    """What is sold for whose account."""

    lines: list[PricedLine]
    stores: Stores
    category_cost: Expression | None
    """The cost of the products in no line, where the objective counts them."""


@dataclass(frozen=True)
class Shelf:
    """Some rows of the shoppers' choice sets, ready to be given prices."""

    shoppers: Shoppers
    terms: Terms
    offers: Offers
    added_cost: Floats | None = None
    """For each of the dataset's shelf rows."""

    @cached_property
    def line_of(self) -> Ints:
        """Each row's line, or -1."""
        line_of = np.full(self.offers.size, -1)
        for index, line in enumerate(self.terms.lines):
            line_of[line.rows[self.offers.shelf_rows]] = index
        return line_of

    @cached_property
    def store_of(self) -> Ints:
        return self.terms.stores.of(self.offers.dataset.occasions[self.offers.occasions]).repeat(
            np.diff(self.offers.starts)
        )

    def priced(self, prices: Floats) -> tuple[Choices, Floats]:
        """The arrays, and each row's margin, with the lines at `prices` (lines, stores)."""
        price = np.where(self.line_of >= 0, prices[self.line_of, self.store_of], self._shelf_price)
        offers = self.offers.replacing("price", pl.Series(price, nan_to_null=True))
        choices = self.shoppers.forecaster.graph.utility.reencode(self._choices, offers, "price")
        costs = self._costs(offers) if self._costs_follow_price else self._steady_costs
        return choices, np.where(np.isnan(costs), 0.0, price - costs)

    @cached_property
    def _shelf_price(self) -> Floats:
        price = as_numbers(self.offers.as_filed("price"))
        if self.terms.category_cost:
            refuse_empty(price.set(pl.Series(self.line_of >= 0), 0.0), self.offers)
        return price.to_numpy()

    @cached_property
    def _choices(self) -> Choices:
        # An added product needs no price of its own if it is in a line.
        first = np.array([line.grid[0] for line in self.terms.lines])[self.line_of]
        price = pl.Series(np.where(self.line_of >= 0, first, self._shelf_price), nan_to_null=True)
        return self.shoppers.forecaster.graph.utility.encode(self.offers.replacing("price", price), with_units=False)

    @cached_property
    def _cost_rules(self) -> list[tuple[Expression, Bools]]:
        rules = [(line.cost, self.line_of == index) for index, line in enumerate(self.terms.lines)]
        if self.terms.category_cost:
            rules.append((self.terms.category_cost, (self.line_of < 0) & self.offers.inside))
        return rules

    @cached_property
    def _costs_follow_price(self) -> bool:
        return any(self.offers.dataset.depends_on(cost.inputs, "price") for cost, _ in self._cost_rules)

    @cached_property
    def _steady_costs(self) -> Floats:
        return self._costs(self.offers)

    def _costs(self, offers: Offers) -> Floats:
        """NaN on rows whose profit does not count."""
        costs = np.full(offers.size, np.nan)
        for cost, rows in self._cost_rules:
            costs[rows] = unit_costs(cost, offers, rows)
        return costs if self.added_cost is None else costs + self.added_cost[offers.shelf_rows]


@dataclass(frozen=True)
class _Stall:
    """One batch of the shoppers."""

    entrants: Shelf
    """The rows that a decision can change. All others are pooled in `contest`."""
    contest: Contest

    def sales(self, prices: Floats) -> Sales:
        shelf, (n_lines, n_stores) = self.entrants, prices.shape
        choices, margins = shelf.priced(prices)
        probability, on_rivals = self.contest(choices)
        units = probability * shelf.offers.exposure
        cell = (shelf.line_of + 1) * n_stores + shelf.store_of
        by_units, by_profit = (
            sum_by(cell, values, (n_lines + 1) * n_stores).reshape(-1, n_stores) for values in (units, units * margins)
        )
        store, volume = self._occasions
        return Sales(by_profit.sum(axis=0) + sum_by(store, on_rivals * volume, n_stores), by_units[1:], by_profit[1:])

    @cached_property
    def _occasions(self) -> tuple[Ints, Floats]:
        dataset, occasions = self.entrants.offers.dataset, self.entrants.offers.occasions
        return self.entrants.terms.stores.of(dataset.occasions[occasions]), dataset.exposure[occasions]


@dataclass(frozen=True)
class Market:
    shoppers: Shoppers
    terms: Terms
    dataset: Dataset
    batches: list[tuple[Shoppers, Contest]]
    entering: Bools
    """The shelf rows that are not pooled."""
    offered: Bools
    """Those of them that are on offer."""
    added_cost: Floats | None = None
    """For each shelf row."""

    def sales(self, prices: Floats) -> Sales:
        return reduce(operator.add, (stall.sales(prices) for stall in self._stalls))

    def along(self, line: int, prices: Floats) -> list[Sales]:
        """Sales at each price on one line's grid, charged in every store, with the other lines at `prices`."""

        def at(price: float) -> Sales:
            trial = prices.copy()
            trial[line] = price
            return self.sales(trial)

        key = (line, np.delete(prices, line, axis=0).tobytes())
        if key not in self._curves:
            self._curves[key] = list(self.shoppers.forecaster.workers.map(at, self.terms.lines[line].grid))
        return self._curves[key]

    def whole(self, shoppers: Shoppers) -> Shelf:
        """The entrants and the rivals together, for some of the shoppers."""
        return self._shelf(shoppers, self.offered | ~self.entering)

    def with_shelves(self, shelves: pl.DataFrame, added_cost: Floats) -> Self:
        """The same market after the values, but not the order, of the entrants' shelf rows have changed."""
        return replace(self, dataset=replace(self.dataset, shelves=shelves), added_cost=added_cost)

    def offering(self, shelf_rows: Bools) -> Self:
        """The same market with only some of the entrants."""
        dataset = self.dataset
        if encounters := dataset.experience:
            dataset = replace(dataset, experience=encounters.on(dataset.shelves, shelf_rows))
        return replace(self, dataset=dataset, offered=self.offered & shelf_rows)

    def _shelf(self, shoppers: Shoppers, shelf_rows: Bools) -> Shelf:
        offers = self.dataset.offers(shoppers.occasions)
        return Shelf(shoppers, self.terms, offers.keeping(shelf_rows[offers.shelf_rows]), self.added_cost)

    @cached_property
    def _stalls(self) -> list[_Stall]:
        return [_Stall(self._shelf(shoppers, self.offered), contest) for shoppers, contest in self.batches]

    @cached_property
    def _curves(self) -> dict[tuple[int, bytes], list[Sales]]:
        return {}


def unit_costs(cost: Expression, offers: Offers, rows: Bools) -> Floats:
    costs = as_numbers(cost.evaluate(offers.columns(cost.inputs))).to_numpy()
    if (unknown := rows & np.isnan(costs)).any():
        product = offers.row(int(unknown.argmax()))["product"]
        raise SpecError(cost.key, f"`{cost.text}` gives no number for '{product}'. Give every product a cost.")
    return costs[rows]


def open_market(shoppers: Shoppers, dataset: Dataset, terms: Terms, changing: Bools | None = None) -> Market:
    """`changing` marks shelf rows beyond the lines' that may change."""
    graph = shoppers.forecaster.graph
    entering = np.any([*(line.rows for line in terms.lines), *([] if changing is None else [changing])], axis=0)
    if graph.utility.compares_alternatives(dataset) or dataset.experience:
        entering = dataset.shelves[INSIDE].to_numpy()

    def pooled(batch: Shoppers) -> tuple[Shoppers, Contest]:
        offers = dataset.offers(batch.occasions)
        rivals = Shelf(batch, terms, offers.keeping(~entering[offers.shelf_rows]))
        arrays = rivals.priced(np.zeros((len(terms.lines), len(terms.stores.names))))
        return batch, graph.rule.against(*arrays, batch.tastes)

    return Market(shoppers, terms, dataset, [pooled(batch) for batch in shoppers.batches()], entering, entering)

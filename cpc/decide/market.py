"""What the shoppers would buy, and what that would earn, at any prices of the lines.

The profit is equation 26 of docs/methods/decisions.md.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import compress
from typing import Self

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints, sum_by
from cpc.data.casts import as_numbers
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import INSIDE
from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression
from cpc.decide.lines import PricedLine
from cpc.decide.stores import Stores
from cpc.errors import SpecError
from cpc.forecast.krinsky_robb import redraw_parameters
from cpc.forecast.population import Population, Statistic
from cpc.model.protocols import Demand, TasteSample
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.deduplicate import pack
from cpc.model.utility.price.steps import STEADY
from cpc.model.utility.terms import refuse_empty


@dataclass(frozen=True)
class Sales:
    """Profit and units, which add up over people."""

    profit: Floats
    """The objective, for each store."""
    units: Floats
    """(lines, stores)"""
    line_profit: Floats
    """(lines, stores)"""
    added_cost: Floats
    """For each store: what a changed product adds to the costs, which the profits already bear."""

    def __add__(self, other: "Sales") -> "Sales":
        return Sales(*map(np.add, vars(self).values(), vars(other).values()))

    def __sub__(self, other: "Sales") -> "Sales":
        return Sales(*map(np.subtract, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Accounts:
    """What is sold for whose account."""

    lines: list[PricedLine]
    stores: Stores
    category_cost: Expression | None
    """The cost of the products in no line, where the objective counts them."""
    felt: Callable[[Floats], Floats] | None = None
    """From the lines' prices (lines, stores) to those that shoppers act on, where the two are to differ."""
    base_prices: Floats | None = None
    """For each shelf row, where the lines' prices are to be added to these."""


@dataclass(frozen=True)
class Shelf:
    """Some rows of the shoppers' choice sets, ready to be given prices."""

    population: Population
    accounts: Accounts
    choice_sets: ChoiceSets
    added_cost: Floats | None = None
    """For each of the dataset's shelf rows."""

    @cached_property
    def line_of(self) -> Ints:
        """Each row's line, or -1."""
        line_of = np.full(self.choice_sets.size, -1)
        for index, line in enumerate(self.accounts.lines):
            line_of[line.rows[self.choice_sets.shelf_rows]] = index
        return line_of

    @cached_property
    def store_of(self) -> Ints:
        return self.accounts.stores.of(self.choice_sets.dataset.occasions[self.choice_sets.occasions]).repeat(
            np.diff(self.choice_sets.starts)
        )

    def priced(self, prices: Floats) -> tuple[ChoiceArrays, Floats]:
        """The arrays, and each row's margin, with the lines at `prices` (lines, stores)."""
        choice_sets, margins = self.at(prices)
        return self.encoded(choice_sets), margins

    def encoded(self, choice_sets: ChoiceSets) -> ChoiceArrays:
        """The arrays of the choice sets `at` some prices."""
        return self.population.forecaster.model.utility.reencode(self._choices, choice_sets, "price")

    def at(self, prices: Floats, moved: tuple[Bools, Floats] | None = None) -> tuple[ChoiceSets, Floats]:
        """The choice sets, and each row's margin. Some rows may be `moved` to other prices."""

        def with_prices(seen: Callable[[Floats], Floats]) -> tuple[Floats, ChoiceSets]:
            price = seen(prices)[self.line_of, self.store_of]
            price = np.where(moved[0], seen(moved[1])[self.line_of, self.store_of], price) if moved else price
            price = np.where(self.line_of >= 0, price + self._base_price, self._shelf_price)
            return price, self.choice_sets.replacing("price", pl.Series(price, nan_to_null=True))

        price, choice_sets = with_prices(np.asarray)
        costs = self._costs(choice_sets) if self._costs_follow_price else self._steady_costs
        if self.accounts.felt:  # Flags such as a deal's still go by the price that is charged.
            steady = self.choice_sets.as_filed(STEADY).fill_null(pl.Series(price, nan_to_null=True))
            choice_sets = with_prices(self.accounts.felt)[1].replacing(STEADY, steady)
        return choice_sets, np.where(np.isnan(costs), 0.0, price - costs)

    def sales(self, units: Floats, margins: Floats, store_of: Ints | None = None) -> Sales:
        """Add up the rows' units, each in its own store unless they are to be booked to others."""
        n_lines, n_stores = len(self.accounts.lines), len(self.accounts.stores.names)
        store_of = self.store_of if store_of is None else store_of
        cell = (self.line_of + 1) * n_stores + store_of
        by_units, by_profit = (
            sum_by(cell, values, (n_lines + 1) * n_stores).reshape(-1, n_stores) for values in (units, units * margins)
        )
        added: Floats = np.zeros(n_stores)
        if self.added_cost is not None:
            added = sum_by(store_of, units * self.added_cost[self.choice_sets.shelf_rows], n_stores)
        return Sales(by_profit.sum(axis=0), by_units[1:], by_profit[1:], added)

    @cached_property
    def _base_price(self) -> Floats | float:
        return 0.0 if self.accounts.base_prices is None else self.accounts.base_prices[self.choice_sets.shelf_rows]

    @cached_property
    def _shelf_price(self) -> Floats:
        price = as_numbers(self.choice_sets.as_filed("price"))
        if self.accounts.category_cost:
            refuse_empty(price.set(pl.Series(self.line_of >= 0), 0.0), self.choice_sets)
        return price.to_numpy()

    @cached_property
    def _choices(self) -> ChoiceArrays:
        # An added product needs no price of its own if it is in a line.
        first = np.array([line.grid[0] for line in self.accounts.lines])[self.line_of] + self._base_price
        price = pl.Series(np.where(self.line_of >= 0, first, self._shelf_price), nan_to_null=True)
        utility = self.population.forecaster.model.utility
        choices = utility.encode(self.choice_sets.replacing("price", price), with_units=False)
        return choices if choices.trip_arrays else pack([choices])  # Many people meet the same rows.

    @cached_property
    def _cost_rules(self) -> list[tuple[Expression, Bools]]:
        rules = [(line.cost, self.line_of == index) for index, line in enumerate(self.accounts.lines)]
        if self.accounts.category_cost:
            rules.append((self.accounts.category_cost, (self.line_of < 0) & self.choice_sets.inside))
        return rules

    @cached_property
    def _costs_follow_price(self) -> bool:
        return any(self.choice_sets.dataset.depends_on(cost.inputs, "price") for cost, _ in self._cost_rules)

    @cached_property
    def _steady_costs(self) -> Floats:
        return self._costs(self.choice_sets)

    def _costs(self, choice_sets: ChoiceSets) -> Floats:
        """NaN on rows whose profit does not count."""
        costs = np.full(choice_sets.size, np.nan)
        for cost, rows in self._cost_rules:
            costs[rows] = unit_costs(cost, choice_sets, rows)
        return costs if self.added_cost is None else costs + self.added_cost[choice_sets.shelf_rows]


@dataclass(frozen=True)
class _Batch:
    """One batch of the shoppers."""

    entrants: Shelf
    """The rows that a decision can change. All others are pooled in `demand`."""
    demand: Demand

    def sales(self, prices: Floats) -> Sales:
        choices, margins = self.entrants.priced(prices)
        probability, on_rivals = self.demand(choices)
        sales = self.entrants.sales(probability * self.entrants.choice_sets.demand_weight, margins)
        store, volume = self._occasions
        return replace(sales, profit=sales.profit + sum_by(store, on_rivals * volume, len(sales.profit)))

    @cached_property
    def _occasions(self) -> tuple[Ints, Floats]:
        dataset, occasions = self.entrants.choice_sets.dataset, self.entrants.choice_sets.occasions
        return self.entrants.accounts.stores.of(dataset.occasions[occasions]), dataset.demand_weight[occasions]


@dataclass(frozen=True)
class Market:
    """A population facing shelves on which the priced lines can take any prices. Their history is as observed."""

    population: Population
    accounts: Accounts
    dataset: Dataset
    batches: list[tuple[Population, Demand]]
    entering: Bools
    """The shelf rows that are not pooled."""
    offered: Bools
    """Those of them that are on offer."""
    added_cost: Floats | None = None
    """For each shelf row."""

    def sales(self, prices: Floats) -> Sales:
        return reduce(operator.add, (batch.sales(prices) for batch in self._batch_demands))

    def along(self, line: int, prices: Floats, group_of: Ints | None = None) -> list[Sales]:
        """Sales at each price on one line's grid, with the other lines at `prices`.

        The profit in each group of stores is what that group's own price leads to. By default all are one group.
        """
        key = (line, np.delete(prices, line, axis=0).tobytes())
        if key not in self._curves:
            self._curves[key] = self.path(line, self.trials(line, prices))
        return self._curves[key]

    def trials(self, line: int, prices: Floats) -> Floats:
        """Return the prices with one line at each price of its grid in every store, (grid, lines, stores)."""
        trials = np.repeat(prices[None], len(grid := self.accounts.lines[line].grid), axis=0)
        trials[:, line] = grid[:, None]
        return trials

    def path(self, line: int, trials: Floats) -> list[Sales]:
        """Sales at each of a series of prices, which one line's price leads."""
        return list(self.population.forecaster.workers.map(self.sales, trials))

    @property
    def is_cheap(self) -> bool:
        """Whether thousands of prices can be tried."""
        return True

    @property
    def is_smooth(self) -> bool:
        """Whether sales have a slope that a tiny step can measure."""
        return True

    def separates(self, group_of: Ints) -> bool:
        """Tell whether the profit in each group of stores depends only on its own prices."""
        return True

    def rough(self) -> Self:
        """Return a quicker version, for ranking."""
        return self

    def short_run(self) -> "Market":
        """Return the market with people's history as observed."""
        return self

    def redrawn_profits(self, versions: Sequence[tuple[Self, Floats]]) -> Floats | None:
        """The profit of each version of this market at its prices, under redrawn parameters, for `interval_95`."""
        population = self.population.for_redraws()
        forecaster = population.forecaster
        if not (thetas := redraw_parameters(forecaster)):
            return None
        forecaster.workers.progress.status(f"Redrawing the parameters {len(thetas)} times")
        if len(versions) > 1 and forecaster.model.rule.proportional:
            return population.under_redraws(thetas, self._beside_pooled_rivals(population, versions))
        shelves = ((market.whole(population), prices) for market, prices in versions)
        priced = [(*shelf.priced(prices), shelf.choice_sets.demand_weight) for shelf, prices in shelves]

        def profits_of(people: slice) -> Callable[[TasteSample], Floats]:
            parts = [
                (arrays.of(people), (margins * volume)[arrays.rows_of(people)]) for arrays, margins, volume in priced
            ]
            return lambda tastes: np.array([forecaster.model.rule.purchases(c, tastes) @ worth for c, worth in parts])

        return population.under_redraws(thetas, profits_of)

    def whole(self, population: Population) -> Shelf:
        """The entrants and the rivals together, for some of the shoppers."""
        return self._shelf(population, self.offered | ~self.entering)

    def with_shelves(self, shelves: pl.DataFrame, added_cost: Floats) -> Self:
        """The same market after the values, but not the order, of the entrants' shelf rows have changed."""
        return replace(self, dataset=replace(self.dataset, shelves=shelves), added_cost=added_cost)

    def offering(self, shelf_rows: Bools) -> Self:
        """The same market with only some of the entrants."""
        return replace(self, dataset=self.dataset.offering(shelf_rows), offered=self.offered & shelf_rows)

    def narrowed(self, lines: list[PricedLine]) -> Self:
        """The same market with part of each line's grid. It keeps the curves that are known."""
        market = replace(self, accounts=replace(self.accounts, lines=lines))
        for key, curve in self._curves.items():
            market._curves[key] = list(compress(curve, np.isin(self.accounts.lines[key[0]].grid, lines[key[0]].grid)))
        return market

    def _beside_pooled_rivals(self, population: Population, versions: Sequence[tuple[Self, Floats]]) -> Statistic:
        """Each version's profit, where one pooling of the rivals at each redraw serves them all."""
        rule, volume = population.forecaster.model.rule, self.dataset.demand_weight[population.occasions]
        rivals, rival_margins = self._shelf(population, ~self.entering).priced(versions[0][1])
        shelves = ((market._shelf(population, market.offered), prices) for market, prices in versions)
        priced = [(*shelf.priced(prices), shelf.choice_sets.demand_weight) for shelf, prices in shelves]

        def profits_of(people: slice) -> Callable[[TasteSample], Floats]:
            theirs, own_volume = (
                (rivals.of(people), rival_margins[rivals.rows_of(people)]),
                volume[slice(*rivals.person_start[[people.start, people.stop]])],
            )
            parts = [
                (arrays.of(people), (margins * weight)[arrays.rows_of(people)]) for arrays, margins, weight in priced
            ]

            def profits(tastes: TasteSample) -> Floats:
                demand = rule.demand_against(*theirs, tastes)
                found = ((demand(entrants), worth) for entrants, worth in parts)
                return np.array([bought @ worth + on_rivals @ own_volume for (bought, on_rivals), worth in found])

            return profits

        return profits_of

    def _shelf(self, population: Population, shelf_rows: Bools) -> Shelf:
        choice_sets = self.dataset.choice_sets(population.occasions)
        return Shelf(
            population, self.accounts, choice_sets.keeping(shelf_rows[choice_sets.shelf_rows]), self.added_cost
        )

    @cached_property
    def _batch_demands(self) -> list[_Batch]:
        return [_Batch(self._shelf(population, self.offered), demand) for population, demand in self.batches]

    @cached_property
    def _curves(self) -> dict[tuple[int, bytes], list[Sales]]:
        """By line, and by whatever else a curve depends on."""
        return {}


def unit_costs(cost: Expression, choice_sets: ChoiceSets, rows: Bools) -> Floats:
    """Return the cost of a unit for each of these rows of the choice sets."""
    costs = as_numbers(cost.evaluate(choice_sets.columns(cost.inputs))).to_numpy()
    if (unknown := rows & np.isnan(costs)).any():
        product = choice_sets.row(int(unknown.argmax()))["product"]
        raise SpecError(cost.key, f"`{cost.text}` gives no number for '{product}'. Give every product a cost.")
    return costs[rows]


def open_market(population: Population, dataset: Dataset, accounts: Accounts, changing: Bools | None = None) -> Market:
    """`changing` marks shelf rows beyond the lines' that may change."""
    model = population.forecaster.model
    entering = np.any([*(line.rows for line in accounts.lines), *([] if changing is None else [changing])], axis=0)
    if model.utility.compares_alternatives(dataset) or any(state.reads_shelves for state in model.states(dataset)):
        entering = dataset.shelves[INSIDE].to_numpy()

    def pooled(batch: Population) -> tuple[Population, Demand]:
        choice_sets = dataset.choice_sets(batch.occasions)
        rivals = Shelf(batch, accounts, choice_sets.keeping(~entering[choice_sets.shelf_rows]))
        arrays = rivals.priced(np.zeros((len(accounts.lines), len(accounts.stores.names))))
        return batch, model.rule.demand_against(*arrays, batch.tastes)

    return Market(population, accounts, dataset, [pooled(batch) for batch in population.batches()], entering, entering)

"""The market under lasting prices, to which people's history adapts."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial, reduce
from typing import Any, Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints, members, owners
from cpc.decide.market import Market, Sales, Shelf
from cpc.forecast.history.lasting import Lasting, Purchases
from cpc.model.protocols import TasteSample

_ANCHORS, _FEW_ANCHORS = 9, 5
_MOST_KEPT = 4
_NARROW = 0.5
"""Few anchors serve where the root of the units never falls below this share of its highest."""


@dataclass(frozen=True)
class _Part:
    """Some shoppers' whole choice sets."""

    shelf: Shelf
    tastes: TasteSample
    moving: Bools | None = None
    """Where one group's price moves alone: the rows in that group, which differs from person to person."""
    booked_to: Ints | None = None
    """For each row, a store of that group."""

    def added(self, purchases: Purchases, prices: Floats, trial: Floats | None = None) -> Sales:
        """What history adds to the short-run sales. Both are on the same few tastes, whose noise then cancels."""
        choice_sets, margins = self.shelf.at(
            prices, None if trial is None or self.moving is None else (self.moving, trial)
        )
        held = self.shelf.population.forecaster.model.rule.purchases(self.shelf.encoded(choice_sets), self.tastes)
        units = purchases(choice_sets, self.tastes) - held * choice_sets.demand_weight
        return self.shelf.sales(units, margins, self.booked_to)


@dataclass(frozen=True, kw_only=True)
class LastingMarket(Market):
    """A market in which what people buy at the trial prices becomes their history."""

    lasting: Lasting

    @classmethod
    def of(cls, market: Market, lasting: Lasting) -> Self:
        return cls(**_fields_of(market), lasting=lasting)

    def sales(self, prices: Floats) -> Sales:
        return super().sales(prices) + self._added(self._parts(), prices)

    def along(self, line: int, prices: Floats, group_of: Ints | None = None) -> list[Sales]:
        """Where people shop in several groups, each group's price moves alone, and is credited with all it changes."""
        if group_of is None or self.separates(group_of):
            return super().along(line, prices)
        if (key := (line, prices.tobytes() + group_of.tobytes())) not in self._curves:
            parts = self._kept(lambda: (own for part in self._parts() for own in _one_group_each(part, group_of)))
            rest, trials = self._added(self._parts(), prices) - self._added(parts(), prices), self.trials(line, prices)
            self._curves[key] = self._through_anchors(
                line, trials, lambda own: rest + self._added(parts(), prices, own)
            )
        return self._curves[key]

    def path(self, line: int, trials: Floats) -> list[Sales]:
        return self._through_anchors(line, trials, lambda prices: self._added(self._parts(), prices))

    @property
    def is_cheap(self) -> bool:
        return self.lasting.is_cheap

    @property
    def is_smooth(self) -> bool:
        return self.lasting.is_chain

    def separates(self, group_of: Ints) -> bool:
        occasions = self.dataset.occasions[self.population.occasions]
        groups, starts = group_of[self.accounts.stores.of(occasions)], self.population.person_start[:-1]
        return bool((np.minimum.reduceat(groups, starts) == np.maximum.reduceat(groups, starts)).all())

    def rough(self) -> Self:
        return replace(self, lasting=self.lasting.rough())

    def short_run(self) -> Market:
        return Market(**_fields_of(self))

    def redrawn_profits(self, versions: Sequence[tuple[Self, Floats]]) -> Floats | None:
        if (short_run := super().redrawn_profits(versions)) is None:
            return None
        population, lasting = self.population.for_redraws(), self.lasting.rough()
        priced = [(market.dataset, *market.whole(population).at(prices)) for market, prices in versions]

        def profits(theta: Floats, tastes: TasteSample) -> Floats:
            return np.array([lasting.on(dataset, theta)(sets, tastes) @ margins for dataset, sets, margins in priced])

        return lasting.under_redraws(population, profits, short_run)

    def _added(self, parts: Iterable[_Part], prices: Floats, trial: Floats | None = None) -> Sales:
        return reduce(operator.add, (part.added(self._purchases, prices, trial) for part in parts))

    def _through_anchors(self, line: int, trials: Floats, added_at: Callable[[Floats], Sales]) -> list[Sales]:
        """Compute what history adds to the short-run sales at a few of the trials, and interpolate at the others.

        That is a smooth function of the line's short-run units, even where they jump with the price. It also evens
        out the noise of a simulation, which would otherwise decide between neighbouring prices.
        """
        workers = self.population.forecaster.workers
        short = list(workers.map(super().sales, trials))
        if self.is_cheap or len(trials) <= _FEW_ANCHORS:
            return list(map(operator.add, short, workers.map(added_at, trials)))
        from scipy.interpolate import CubicSpline  # slow to import

        units = np.array([sales.units[line].sum() for sales in short])
        anchors = _spread(units)
        added = np.array([*map(_amounts, workers.map(added_at, trials[anchors]), trials[anchors])])
        between = CubicSpline(units[anchors], added)(units) if len(anchors) > 1 else added.repeat(len(trials), axis=0)
        return [sales + _from_amounts(*pair) for sales, *pair in zip(short, between, trials, strict=True)]

    @cached_property
    def _purchases(self) -> Purchases:
        return self.lasting.on(self.dataset, self.population.forecaster.theta)

    @cached_property
    def _parts(self) -> Callable[[], Iterable[_Part]]:
        return self._kept(lambda: (_Part(self.whole(batch), self.lasting.tastes(batch)) for batch, _ in self.batches))

    def _kept(self, make: Callable[[], Iterable[_Part]]) -> Callable[[], Iterable[_Part]]:
        """Very many people's whole choice sets would fill the memory, so they are made anew each time."""
        return make if len(self.batches) > _MOST_KEPT else partial(iter, list(make()))


def _fields_of(market: Market) -> dict[str, Any]:
    return {field.name: getattr(market, field.name) for field in fields(Market)}


def _spread(units: Floats) -> Ints:
    """Choose the anchors, in order of units: half evenly over the trials, half where the units change most."""
    levels, firsts = np.unique(np.sqrt(units / (units.max() or 1.0)).round(6), return_index=True)
    count = _ANCHORS if levels[0] < _NARROW * levels[-1] else _FEW_ANCHORS
    along = np.linspace(0, 1, len(levels)) + (levels - levels[0]) / (np.ptp(levels) or 1.0)
    return firsts[np.unique(np.abs(along[:, None] - np.linspace(0, along[-1], count)).argmin(axis=0))]


def _amounts(sales: Sales, prices: Floats) -> Floats:
    """Sales in terms that no price multiplies: the lines' units and costs, the added cost and the others' profit."""
    others = sales.profit - sales.line_profit.sum(axis=0)
    return np.vstack([sales.units, prices * sales.units - sales.line_profit, sales.added_cost, others])


def _from_amounts(amounts: Floats, prices: Floats) -> Sales:
    (units, costs), (added_cost, others) = np.split(amounts[:-2], 2), amounts[-2:]
    line_profit = prices * units - costs
    return Sales(others + line_profit.sum(axis=0), units, line_profit, added_cost)


def _one_group_each(part: _Part, group_of: Ints) -> list[_Part]:
    """Everybody with their first group of stores moving, then those who have a second with that moving, and so on."""
    shelf, size = part.shelf, group_of.max() + 1
    row_start = shelf.choice_sets.starts[shelf.choice_sets.person_start]
    pairs, firsts, pair_of = np.unique(
        owners(row_start) * size + group_of[shelf.store_of], return_index=True, return_inverse=True
    )
    person = pairs // size
    turn = np.arange(len(pairs)) - np.searchsorted(person, person)
    parts = []
    for own in (turn == number for number in range(turn.max() + 1)):
        rows, starts = members(row_start, people := person[own])
        stores = np.repeat(shelf.store_of[firsts[own]], np.diff(starts))
        some = replace(shelf, choice_sets=shelf.choice_sets.of(people))
        parts.append(_Part(some, part.tastes.of(people), own[pair_of[rows]], stores))
    return parts

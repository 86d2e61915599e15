"""Which products to carry under a limit on their number."""

from collections.abc import Iterator
from itertools import combinations
from math import comb

import numpy as np
import polars as pl

from cpc.arrays import Bools
from cpc.data.casts import in_natural_order
from cpc.data.columns import LABEL
from cpc.decide.market import Market
from cpc.decide.product_line.repricing import Repricer, Trial

Range = frozenset[str]

_MOST_RANGES = 600


class AssortmentSearch:
    """The search for the range of products that earns the most once it is repriced."""

    def __init__(self, market: Market, repricer: Repricer, candidates: Bools, limit: int) -> None:
        """`candidates` marks the shelf rows of the products that may go."""
        self.market, self.repricer, self._rows = market, repricer, candidates
        self._labels = market.dataset.shelves[LABEL]
        self.products = in_natural_order(self._labels.filter(pl.Series(candidates)).unique())
        self.limit = min(limit, len(self.products))
        self.exhaustive = sum(comb(len(self.products), size) for size in range(self.limit + 1)) <= _MOST_RANGES

    def market_for(self, carried: Range) -> Market:
        return self.market.offering(~self._rows | self._labels.is_in(list(carried)).to_numpy())

    def best(self) -> Range:
        if self.exhaustive:
            ranges = [frozenset(some) for size in range(self.limit + 1) for some in combinations(self.products, size)]
            return self._best_of(ranges, None)
        # Drop the least missed until within the limit; then add, drop or swap one while that pays.
        carried = frozenset(self.products)
        while True:
            place = self.repricer.quick(self.market_for(carried)).place
            better = self._best_of(list(self._moves(carried)), place)
            if better == carried:
                return carried
            carried = better

    def _moves(self, carried: Range) -> Iterator[Range]:
        inside, outside = ([name for name in self.products if (name in carried) == side] for side in (True, False))
        if len(carried) <= self.limit:
            yield carried
            yield from ((carried - {old}) | {new} for old in inside for new in outside)
        if len(carried) < self.limit:
            yield from (carried | {new} for new in outside)
        yield from (carried - {old} for old in inside)

    def _best_of(self, ranges: list[Range], place: int | None) -> Range:
        """At that price, or each at its own best."""

        def trial(carried: Range) -> Trial:
            market = self.market_for(carried)
            return self.repricer.quick(market) if place is None else self.repricer.at(market.rough(), place)

        self.repricer.workers.progress.status(f"Trying {len(ranges):,} ranges of products")
        return ranges[int(np.argmax([found.profit for found in self.repricer.workers.map(trial, ranges)]))]

"""Which attribute levels a line should have, each product at its own best price."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats
from cpc.data.casts import as_labels, as_numbers
from cpc.data.columns import LABEL
from cpc.decide.market import Market
from cpc.decide.product_line.repricing import Repricer, Trial
from cpc.errors import Key, SpecError, listing, suggest
from cpc.forecast.scenarios import matching, with_values
from cpc.spec.decisions import ProductLine

Design = tuple[str | None, ...]
"""A level for each attribute; None leaves it as it is in the baseline."""

_MOST_COMBINATIONS = 1_000


@dataclass(frozen=True)
class Attribute:
    name: str
    costs: dict[str, float]
    rows: Bools
    """The shelf rows that it is set on."""
    baseline: str | None
    """Their level as things stand; None if they differ."""
    baseline_costs: Floats
    """The listed cost of each row's own level, which the line's cost already holds."""

    @property
    def key(self) -> Key:
        return ("line", "attributes", self.name)

    @property
    def options(self) -> list[str | None]:
        return [None, *(level for level in self.costs if level != self.baseline)]


class AttributeSearch:
    """The search over changes to a product's attributes, each repriced."""

    def __init__(self, market: Market, repricer: Repricer, section: ProductLine) -> None:
        self.market, self.repricer, self.dataset = market, repricer, market.dataset
        self.attributes = [
            self._attribute(name, costs, section.where.get(name)) for name, costs in section.attributes.items()
        ]
        self.baseline: Design = (None,) * len(self.attributes)
        self.exhaustive = prod(len(attribute.options) for attribute in self.attributes) <= _MOST_COMBINATIONS

    def market_for(self, design: Design) -> Market:
        shelves, added = self.dataset.shelves, np.zeros(self.dataset.shelves.height)
        for attribute, level in zip(self.attributes, design, strict=True):
            if level is not None:
                values = pl.repeat(_typed(level, shelves[attribute.name], attribute.key), shelves.height, eager=True)
                shelves = with_values(
                    self.dataset, shelves, attribute.name, values, pl.Series(attribute.rows), attribute.key
                )
                added += attribute.rows * (attribute.costs[level] - attribute.baseline_costs)
        return self.market.with_shelves(shelves, added)

    def neighbours(self, design: Design) -> Iterator[Design]:
        """The designs that differ from this one in one attribute."""
        for index, attribute in enumerate(self.attributes):
            yield from (
                (*design[:index], level, *design[index + 1 :]) for level in attribute.options if level != design[index]
            )

    def best(self, count: int) -> list[Design]:
        """Ranked on a quick search for each one's price: all designs or, if too many, those met while climbing."""
        trials: dict[Design, Trial] = {}

        def try_out(designs: list[Design]) -> Design:
            new = [design for design in designs if design not in trials]
            quick = self.repricer.workers.map(lambda design: self.repricer.quick(self.market_for(design)), new)
            for design, trial in zip(new, quick, strict=True):
                trials[design] = trial
                self.repricer.workers.progress.status(f"Tried {len(trials):,} products")
            return max(designs, key=lambda design: trials[design].profit)

        if self.exhaustive:
            try_out(list(product(*(attribute.options for attribute in self.attributes))))
        else:
            here = self.baseline
            while (better := try_out([here, *self.neighbours(here)])) != here:
                here = better
        return sorted(trials, key=lambda design: -trials[design].profit)[:count]

    def amounts(self) -> Iterator[pl.Series]:
        """Yield the levels to try of each attribute, in the type of its column."""
        for a in self.attributes:
            yield pl.Series(a.name, [_typed(level, self.dataset.shelves[a.name], a.key) for level in a.costs])

    def levels(self, design: Design) -> dict[str, str | None]:
        return {
            a.name: a.baseline if level is None else level for a, level in zip(self.attributes, design, strict=True)
        }

    def describe(self, design: Design) -> str:
        changes = [f"{a.name} = {level}" for a, level in zip(self.attributes, design, strict=True) if level is not None]
        return ", ".join(changes) or "baseline"

    def _attribute(self, name: str, costs: dict[str, float], where: str | None) -> Attribute:
        if self.dataset.shelves.schema.get(name) == pl.String:  # A number is never taken for a code.
            costs = {self.dataset.spelled(name, level): cost for level, cost in costs.items()}
        key, shelves, rows = ("line", "attributes", name), self.dataset.shelves, self.repricer.line.rows
        if name not in shelves.columns or name in self.dataset.aliases("price"):
            raise SpecError(
                key, f"the products have no attribute '{name}'. {suggest(name, set(shelves.columns) - {name})}"
            )
        utility = self.market.population.forecaster.model.utility
        if not (utility.terms_using(name, self.dataset) or self.dataset.depends_on(utility.beside_terms, name)):
            raise SpecError(
                key, f"no term of `utility` depends on '{name}', so its levels cannot be compared. Remove it."
            )
        if where is not None:
            rows = rows & matching(self.dataset, shelves, where, ("line", "where", name)).to_numpy()
            if not rows.any():
                raise SpecError(("line", "where", name), f"no product of the line meets `{where}`. Loosen it.")
        costs = {as_labels(pl.Series([_typed(level, shelves[name], key)]))[0]: cost for level, cost in costs.items()}
        labels = as_labels(shelves[name])
        if labels.filter(rows).has_nulls():
            products = shelves[LABEL].filter(labels.is_null() & pl.Series(rows)).unique().sort()
            raise SpecError(key, f"{listing(products, 3)} has no '{name}' to start from. Give it one.")
        present = labels.filter(rows).unique()
        own_costs = labels.replace_strict(costs, default=0.0, return_dtype=pl.Float64).to_numpy()
        return Attribute(name, costs, rows, present[0] if len(present) == 1 else None, own_costs)


def _typed(level: str, column: pl.Series, key: Key) -> str | float | bool:
    if column.dtype == pl.String:
        return level
    if column.dtype == pl.Boolean and level.lower() in ("true", "false", "0", "1"):
        return level.lower() in ("true", "1")
    if (value := as_numbers(pl.Series([level]))[0]) is None:
        raise SpecError((*key, level), f"'{column.name}' holds numbers, and '{level}' is not one. Write a number.")
    return value

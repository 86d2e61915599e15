"""The lines to price: their products, costs, candidate prices and ceilings."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats
from cpc.data.casts import as_numbers
from cpc.data.columns import INSIDE, LABEL
from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression, parse
from cpc.decide.grid import Warn, candidate_prices
from cpc.decide.stores import Stores
from cpc.errors import Key, SpecError, listing
from cpc.forecast.scenarios import matching
from cpc.spec.decisions import Below, Line, Pricing

SLACK = 1e-9
"""Prices closer than this are equal."""


@dataclass(frozen=True)
class Ceiling:
    """In each store: `fixed`, plus each line's price there times its weight."""

    fixed: Floats
    """(stores,), infinite where there is no ceiling."""
    weights: Floats
    """(lines, stores)"""

    def at(self, prices: Floats) -> Floats:
        return self.fixed + (self.weights * prices).sum(axis=0)


@dataclass(frozen=True)
class PricedLine:
    """Products that share one price, with their cost and the prices to try."""

    name: str
    rows: Bools
    """Among the dataset's shelf rows."""
    cost: Expression
    grid: Floats
    """The candidate prices, ascending."""
    sold_in: Bools
    """For each store."""
    ceiling: Ceiling


def resolve_lines(pricing: Pricing, dataset: Dataset, stores: Stores, seen: Floats, warn: Warn) -> list[PricedLine]:
    """Resolve each line of the section against a period's shelves. `seen` has the prices for a default grid."""
    listed = pricing.products if isinstance(pricing.products, dict) else {"line": pricing.products}
    sections = {name: entry if isinstance(entry, Line) else Line(products=entry) for name, entry in listed.items()}
    keys: dict[str, Key] = {n: ("pricing", "products", *[n] * isinstance(pricing.products, dict)) for n in listed}
    rows: dict[str, Bools] = {}
    for name, line in sections.items():
        own = matching(dataset, dataset.shelves, line.products, keys[name]).to_numpy()
        for other in rows:
            if (both := own & rows[other]).any():
                product = dataset.shelves[LABEL][int(both.argmax())]
                raise SpecError(keys[name], f"'{product}' is also in the line '{other}'. Put each product in one line.")
        rows[name] = own
    lines = []
    for name, line in sections.items():
        cost_key = (*keys[name], "cost") if line.cost else ("pricing", "cost")
        cost = parse(line.cost or pricing.cost or "", cost_key, dataset.spellings)
        grid = candidate_prices(line.prices or pricing.prices, pricing.endings, seen, warn)
        sold_in = np.bincount(stores.of(dataset.shelves)[rows[name]], minlength=len(stores.names)) > 0
        ceiling = Ceiling(np.full(len(sold_in), np.inf), np.zeros((len(rows), len(sold_in))))
        if below := line.below or pricing.below:
            key = (*keys[name], "below") if line.below else ("pricing", "below")
            ceiling = _ceiling(below, key, dataset, stores, rows, name, warn)
            ceiling = Ceiling(np.where(sold_in, ceiling.fixed, np.inf), ceiling.weights * sold_in)
            if free := [stores.names[store] for store in np.flatnonzero(sold_in & np.isinf(ceiling.fixed))]:
                warn(f"Some stores sell none of the `below` products, and so have no ceiling: {listing(free, 8)}.")
        lines.append(PricedLine(name, rows[name], cost, grid, sold_in, ceiling))
    return lines


def prices_seen(dataset: Dataset, periods: list[str]) -> Floats:
    """Return the distinct shelf prices of all products in these periods."""
    during = pl.any_horizontal(dataset.shelved_in(name) for name in periods if name in dataset.periods)
    prices = as_numbers(dataset.shelves.filter(pl.col(INSIDE) & during)["price"]).drop_nulls().unique().to_numpy()
    if not len(prices):
        raise SpecError(("datasets", dataset.name), "its price column holds no numbers. Correct it.")
    return prices


def _ceiling(
    below: Below, key: Key, dataset: Dataset, stores: Stores, lines: dict[str, Bools], own: str, warn: Warn
) -> Ceiling:
    """Each store's mean price of the named products, less `by`. Those of another line count at its new price."""
    shelves = dataset.shelves
    named = matching(dataset, shelves, below.products, (*key, "products")).to_numpy()
    if (named & lines[own]).any():
        names = listing(shelves[LABEL].filter(named & lines[own]).unique().sort(), 3)
        warn(
            f"`below` for '{own}' names products of that same line ({names}), which count at their old prices. If "
            "that is not meant, leave them out of `below.products`, or give `below` only to the lines that it limits."
        )
    repriced = np.array([named & rows & (name != own) for name, rows in lines.items()])
    steady, prices, store = named & ~repriced.any(axis=0), dataset.shelf_prices, stores.of(shelves)
    if (empty := steady & np.isnan(prices)).any():
        raise dataset.empty_value("price", shelves.row(int(empty.argmax()), named=True))
    counts = np.bincount(store[named], minlength=len(stores.names))
    mean = np.bincount(store[steady], prices[steady], len(counts)) / np.maximum(counts, 1)
    weights = np.array([np.bincount(store[rows], minlength=len(counts)) for rows in repriced]) / np.maximum(counts, 1)
    return Ceiling(np.where(counts > 0, mean - below.by, np.inf), weights)

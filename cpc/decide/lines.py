"""The lines to price: their products, costs, candidate prices and ceilings."""

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats
from cpc.data.columns import INSIDE, LABEL
from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression, parse
from cpc.data.values import as_numbers
from cpc.decide.stores import Stores
from cpc.errors import Key, SpecError
from cpc.forecast.scenarios import matching
from cpc.spec.decisions import Below, Grid, Line, Pricing

SLACK = 1e-9
"""Prices closer than this are equal."""


@dataclass(frozen=True)
class PricedLine:
    name: str
    rows: Bools
    """Among the dataset's shelf rows."""
    cost: Expression
    grid: Floats
    """The candidate prices, ascending."""
    sold_in: Bools
    """For each store."""
    ceilings: Floats
    """For each store; infinite where there is none."""

    def allowed(self, ceiling: Floats | float) -> Bools:
        return self.grid <= np.asarray(ceiling)[..., None] + SLACK


def settle_lines(pricing: Pricing, dataset: Dataset, stores: Stores, seen: tuple[float, float]) -> list[PricedLine]:
    listed = pricing.products if isinstance(pricing.products, dict) else {"line": pricing.products}
    store_of = stores.of(dataset.shelves)
    lines: list[PricedLine] = []
    for name, entry in listed.items():
        line = entry if isinstance(entry, Line) else Line(products=entry)
        key: Key = ("pricing", "products", name) if isinstance(pricing.products, dict) else ("pricing", "products")
        rows = matching(dataset, dataset.shelves, line.products, key).to_numpy()
        for other in lines:
            if (both := rows & other.rows).any():
                product = dataset.shelves[LABEL][int(both.argmax())]
                raise SpecError(key, f"'{product}' is also in the line '{other.name}'. Put each product in one line.")
        cost = parse(line.cost, (*key, "cost")) if line.cost else parse(pricing.cost or "", ("pricing", "cost"))
        grid = _with_endings(_grid(line.prices or pricing.prices, seen), pricing.endings)
        sold_in = np.bincount(store_of[rows], minlength=len(stores.names)) > 0
        ceilings = np.full(len(stores.names), np.inf)
        if below := line.below or pricing.below:
            ceilings = _ceilings(below, dataset, stores, (*key, "below") if line.below else ("pricing", "below"))
        lines.append(PricedLine(name, rows, cost, grid, sold_in, np.where(sold_in, ceilings, np.inf)))
    return lines


def prices_seen(dataset: Dataset, periods: list[str]) -> tuple[float, float]:
    """The lowest and highest shelf price of any product in these periods."""
    during = pl.any_horizontal(dataset.shelved_in(name) for name in periods if name in dataset.periods)
    prices = as_numbers(dataset.shelves.filter(pl.col(INSIDE) & during)["price"]).drop_nulls().to_numpy()
    if not len(prices):
        raise SpecError(("datasets", dataset.name), "its price column holds no numbers. Correct it.")
    return float(prices.min()), float(prices.max())


def _grid(grid: Grid | None, seen: tuple[float, float]) -> list[Decimal]:
    if grid:
        first, last, step = (Decimal(str(value)).normalize() for value in (grid.first, grid.to, grid.step))
    else:
        if seen[1] - seen[0] < SLACK:
            raise SpecError(("pricing",), "only one price was ever seen. Give `prices: {from, to, step}`.")
        step = Decimal(10) ** math.floor(math.log10((seen[1] - seen[0]) / 30))
        low, high = (Decimal(f"{value:.7g}") for value in seen)
        first, last = math.ceil(low / step) * step, high
    return [first + index * step for index in range(int((last - first) / step) + 1)]


def _with_endings(prices: list[Decimal], endings: tuple[str, ...]) -> Floats:
    """An ending is a price's last digits, written with as many decimals as the grid needs."""
    decimals = max(0, *(-int(price.as_tuple().exponent) for price in prices))
    kept = [p for p in prices if not endings or f"{p:.{decimals}f}".replace(".", "").endswith(endings)]
    if not kept:
        raise SpecError(("pricing", "endings"), "no price on the grid ends like that. Change `prices` or the endings.")
    return np.array([float(price) for price in kept])


def _ceilings(below: Below, dataset: Dataset, stores: Stores, key: Key) -> Floats:
    """Each store's mean shelf price of the named products over the period, less `by`."""
    rows = dataset.shelves.filter(matching(dataset, dataset.shelves, below.products, (*key, "products")))
    prices = as_numbers(rows["price"])
    if prices.has_nulls():
        raise dataset.empty_value("price", rows.filter(prices.is_null()).row(0, named=True))
    totals, counts = (np.bincount(stores.of(rows), weights, len(stores.names)) for weights in (prices.to_numpy(), None))
    return np.where(counts > 0, totals / np.maximum(counts, 1) - below.by, np.inf)

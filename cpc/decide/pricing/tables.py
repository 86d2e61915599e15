"""The best prices as tables: a row for each line and group, and the profit at every other price."""

from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, sum_by
from cpc.decide.pricing.best import BestPrices
from cpc.decide.pricing.search import PriceSearch
from cpc.decide.pricing.solver import blocked_prices
from cpc.decide.stores import CHAIN

NEAR = 0.01
"""A price is near the best if it loses at most this share of the profit."""
_NAMES = {"line": pl.String, "group": pl.String}
PRICES = pl.Schema(
    _NAMES
    | {"price": pl.Float64, "binding": pl.String}
    | dict.fromkeys(("ceiling", "units", "profit", "near_best_from", "near_best_to"), pl.Float64)
)
CURVE = pl.Schema(_NAMES | dict.fromkeys(("price", "profit", "units"), pl.Float64) | {"allowed": pl.Boolean})


def price_table(best: BestPrices) -> pl.DataFrame:
    return pl.DataFrame([row for index in range(len(best.search.lines)) for row in _rows(best, index)], schema=PRICES)


def curve_table(best: BestPrices) -> pl.DataFrame:
    return pl.concat(_curve(best, index) for index in range(len(best.search.lines)))


def _rows(best: BestPrices, index: int) -> list[dict[str, Any]]:
    search, plan = best.search, best.plan
    line, choice, table = search.lines[index], plan.choice[index], search.table(index, plan.choice)
    ceilings, allowed = search.ceilings.at(plan.choice)[index], search.ceilings.open_to(index, plan.choice)
    units, profit = (sum_by(search.group_of, values[index]) for values in (best.sales.units, best.sales.line_profit))
    # Where a group is credited with its effect on others, its table holds more than its own profit.
    earned = sum_by(search.group_of, best.sales.profit)

    def too_far(group: int) -> Bools:
        return np.logical_or.reduce(blocked_prices(group, choice, line.grid, search.cross_shoppers[index]))

    return [
        {
            "line": line.name,
            "group": best.problem.accounts.stores.groups[group],
            "price": line.grid[choice[group]],
            "binding": _binding(search, index, group, choice, table[group], allowed[group]),
            "ceiling": round(ceiling, 9) if np.isfinite(ceiling := ceilings[group]) else None,
            "units": units[group],
            "profit": profit[group],
        }
        | _near_best(line.grid, choice[group], table[group], allowed[group] & ~too_far(group), earned[group])
        for group in best.groups_of(index)
    ]


def _near_best(grid: Floats, place: int, profit: Floats, allowed: Bools, earned: float) -> dict[str, float]:
    """The unbroken run of prices round the chosen one that lose little."""
    far = np.flatnonzero(~allowed | (profit < profit[place] - NEAR * abs(earned)))
    low, high = far[far < place].max(initial=-1) + 1, far[far > place].min(initial=len(grid)) - 1
    return {"near_best_from": grid[low], "near_best_to": grid[high]}


def _binding(
    search: PriceSearch, index: int, group: int, choice: np.ndarray, profit: Floats, allowed: Bools
) -> str | None:
    """The limits that keep this group from a price that would earn it more."""
    line = search.lines[index]
    better = profit > profit[choice[group]] + 1e-12 * np.abs(profit).max()
    # A ceiling binds only if lifting it would beat everything under it.
    names = ["below"] if (better & ~allowed).any() and profit[~allowed].max() > profit[allowed].max() else []
    if (better & allowed).any():
        cross_shoppers = search.cross_shoppers[index]
        blocked = blocked_prices(group, choice, line.grid, cross_shoppers)[:, better & allowed].any(axis=1)
        names += [f"cross_shopping(gap {gap:g})" for gap in cross_shoppers.gaps[blocked]]
    return "; ".join(names) or None


def _curve(best: BestPrices, index: int) -> pl.DataFrame:
    search, plan, names = best.search, best.plan, best.problem.accounts.stores.groups
    line, allowed = search.lines[index], search.ceilings.open_to(index, plan.choice)[search.group_of]
    members = [(CHAIN, np.ones(len(search.group_of), bool), search.market.along(index, search.prices(plan.choice)))]
    if names != [CHAIN]:
        curve = search.curve(index, plan.choice)
        members += [(names[g], search.group_of == g, curve) for g in best.groups_of(index)]
    columns = [
        (
            line.name,
            group,
            line.grid,
            np.array([sales.profit[stores].sum() for sales in curve]),
            np.array([sales.units[index, stores].sum() for sales in curve]),
            allowed[stores].all(axis=0),
        )
        for group, stores, curve in members
    ]
    return pl.concat(pl.DataFrame(dict(zip(CURVE, values, strict=True)), schema=CURVE) for values in columns)

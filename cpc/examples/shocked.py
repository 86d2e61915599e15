"""Simulated markets in which shoppers share weekly shocks, and prices may follow them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Floats

BRANDS = ("Alder", "Birch", "Cedar", "Dogwood")
PRICE, COST = -2.5, 0.75
_APPEAL, _WHOLESALE = np.array([2.6, 2.0, 2.4, 1.4]), np.array([0.75, 0.6, 0.8, 0.5])


@dataclass(frozen=True)
class ShockedMarket:
    purchases: pl.DataFrame
    shelf: pl.DataFrame
    utility: Floats
    """(visits, brands): all but the price and the logit error."""
    prices: Floats

    def spec(self, **keys: Any) -> dict[str, Any]:
        """Return a spec that prices the first brand."""
        files = {"layout": "scanner", "choices": self.purchases, "shelf": self.shelf, "outside": "none"}
        pricing = {
            "products": f"product = '{BRANDS[0]}'",
            "cost": COST,
            "prices": {"from": 0.8, "to": 2.5, "step": 0.01},
        }
        panel = files | {"columns": {"person": "household", "time": "week"}}
        return {"datasets": {"panel": panel}, "utility": ["product", "price"], "pricing": pricing} | keys

    def profit(self, price: float) -> float:
        """Return what the first brand would truly have earned at one price on these visits."""
        odds = np.exp(self.utility + PRICE * np.where(np.arange(len(BRANDS)) == 0, price, self.prices))
        units = self.purchases["units"].to_numpy().sum() / len(odds)
        return float(units * (price - COST) * (odds[:, 0] / (1 + odds.sum(axis=1))).sum())


def simulate_market(
    seed: int,
    people: int = 300,
    weeks: int = 104,
    *,
    shock: float = 0.4,
    follows: float = 0.12,
    spread: float = 0.8,
    units: int = 1,
) -> ShockedMarket:
    """Simulate visits in half of all weeks. `shock` and `spread` are deviations, by week and by person, of appeal."""
    rng, count = np.random.default_rng(seed), len(BRANDS)
    shocks, wholesale = shock * rng.normal(size=(weeks, count)), _WHOLESALE + 0.12 * rng.normal(size=(weeks, count))
    prices = (0.55 + wholesale + follows * shocks + 0.05 * rng.normal(size=shocks.shape)).round(2)
    person, week = np.nonzero(rng.random((people, weeks)) < 0.5)
    utility = _APPEAL + spread * rng.normal(size=(people, count))[person] + shocks[week]
    odds = np.column_stack([np.exp(utility + PRICE * prices[week]), np.ones(len(week))])
    bought = rng.multinomial(units, odds / odds.sum(axis=1, keepdims=True))
    visit, product = np.nonzero(bought)
    purchases = {
        "household": person[visit] + 1,
        "week": week[visit] + 1,
        "product": np.array([*BRANDS, "none"])[product],
    }
    shelf = {"week": np.repeat(np.arange(weeks) + 1, count), "product": BRANDS * weeks}
    return ShockedMarket(
        pl.DataFrame(purchases | {"units": bought[visit, product]}),
        pl.DataFrame(shelf | {"price": prices.ravel(), "wholesale": wholesale.ravel().round(2)}),
        utility,
        prices[week],
    )

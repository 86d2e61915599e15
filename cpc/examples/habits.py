"""A simulated panel in which people differ in taste, buy out of habit, and were shopping before the fit begins."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl

PRODUCTS = ("A", "B", "C", "D")
PRICE, HABIT, SMOOTHING = -2.0, 1.5, 0.7
_CONSTANTS = np.array([2.4, 2.2, 2.0, 1.8])
_DEVIATION, _APART = 1.2, np.array([0.8, -0.8, 0.5, -0.5])


@dataclass(frozen=True)
class Panel:
    """How the people differ, what they remember, and their weeks: not recorded, recorded but not fitted, and fitted."""

    tastes: Literal["fixed", "segments", "random"]
    habit: Literal["last", "loyalty"]
    unseen: int
    start_up: int
    fitted: int
    people: int = 300

    def spec(self, seed: int, **keys: Any) -> dict[str, Any]:
        """Draw the choices, and return a spec of the true model with them."""
        periods = {"estimation": [self.start_up + 1, self.start_up + self.fitted]}
        return {
            "datasets": {"panel": {"layout": "long", "choices": self._rows(seed), "outside": True, "periods": periods}},
            "variables": {"habit": {self.habit: "product"}},
            "utility": ["product", "price", "habit"],
            "random": ["product"] if self.tastes == "random" else [],
            "segments": 2 if self.tastes == "segments" else 1,
            **keys,
        }

    def _rows(self, seed: int) -> pl.DataFrame:
        rng, shape = np.random.default_rng(seed), (self.people, len(PRODUCTS))
        spread = {
            "fixed": np.zeros(shape),
            "segments": rng.choice([-1.0, 1.0], (self.people, 1)) * _APART,
            "random": _DEVIATION * rng.normal(size=shape),
        }[self.tastes]
        kept = SMOOTHING if self.habit == "loyalty" else 0.0
        state, weeks = np.full(shape, 1 / len(PRODUCTS) if kept else 0.0), []
        person, product = np.indices(shape).reshape(2, -1)
        for week in range(1 - self.unseen, self.start_up + self.fitted + 1):
            price = rng.uniform(0.7, 1.5, shape).round(2)
            utility = np.column_stack([_CONSTANTS + spread + PRICE * price + HABIT * state, np.zeros(self.people)])
            bought = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)[:, None] == np.arange(len(PRODUCTS))
            state = np.where(bought.any(axis=1, keepdims=True), kept * state + (1 - kept) * bought, state)
            where = {"person": person + 1, "occasion": week, "time": week, "product": np.array(PRODUCTS)[product]}
            weeks.append(pl.DataFrame(where | {"price": price.ravel(), "choice": bought.ravel().astype(int)}))
        return pl.concat(weeks[self.unseen :])

"""How near a simulated lasting price comes to the exact one, and what it costs beside a short-run price.

Usage: python -m benchmarks.lasting [CASE...]
"""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import cpc
from benchmarks.harness import choose, project, run

PEOPLE, WEEKS, SMOOTHING, COST = 200, 8, 0.7, 0.7
CONSTANTS, ON_PRICE = np.array([1.5, 1.8]), -2.0
GRID = np.arange(0.8, 2.501, 0.02)


def exact_profit(rival: np.ndarray, price: float, on_loyalty: float) -> float:
    """Follow every sequence of choices. All people meet the same prices, and start alike."""
    chance, loyalty, profit = np.ones(1), np.full((1, 2), 0.5), 0.0
    for other in rival:
        odds = np.exp(CONSTANTS + ON_PRICE * np.array([price, other]) + on_loyalty * loyalty)
        shares = np.column_stack([odds, np.ones(len(odds))]) / (1 + odds.sum(axis=1, keepdims=True))
        profit += (price - COST) * chance @ shares[:, 0]
        after = [SMOOTHING * loyalty + (1 - SMOOTHING) * bought for bought in np.eye(2)]
        chance, loyalty = (chance * shares.T).ravel(), np.vstack([*after, loyalty])
    return PEOPLE * profit


def accuracy() -> None:
    steps, errors = [], []
    for seed, on_loyalty in enumerate(np.linspace(1, 5, 20)):
        prices = np.random.default_rng(seed).uniform(1, 2, (WEEKS, 2))
        rows = [
            {"person": i, "occasion": t, "product": name, "price": prices[t, j], "choice": int((i + t) % 3 == j)}
            for i in range(PEOPLE)
            for t in range(WEEKS)
            for j, name in enumerate(("Own", "Rival"))
        ]
        grid = {"from": 0.8, "to": 2.5, "step": 0.02}
        spec = {
            "datasets": {"market": {"layout": "long", "choices": pl.DataFrame(rows), "outside": True}},
            "variables": {"loyalty": {"loyalty": "product", "smoothing": SMOOTHING}},
            "utility": ["product", "price", "loyalty"],
            "estimation": {"seed": seed},
            "pricing": {"products": "product = 'Own'", "cost": COST, "prices": grid, "history": "simulated"},
        }
        at = {"product[Own]": CONSTANTS[0], "product[Rival]": CONSTANTS[1], "price": ON_PRICE, "loyalty": on_loyalty}
        found = cpc.optimize_price(cpc.estimate(spec, at=at))
        exact = np.array([exact_profit(prices[:, 1], price, on_loyalty) for price in GRID])
        steps.append(abs(found.prices["price"][0] - GRID[exact.argmax()]) / 0.02)
        errors.append(abs(found.profit / exact.max() - 1))
    print(f"Steps from the exact price: {np.bincount(np.round(steps).astype(int))} markets at 0, 1, ...")
    print(f"Error of the profit: {np.mean(errors):.2%} on average, at most {max(errors):.2%}")


def cost() -> None:
    with tempfile.TemporaryDirectory() as name:
        for example, command in (("launch", "optimize-price"), ("sku", "optimize-price"), ("sku", "optimize-line")):
            if not (folder := Path(name) / example).exists():
                run(project(folder, example), "estimate", "config.yaml")
                run(folder, "optimize-price")  # compiles
            short, lasting = (run(folder, command, "--set", f"pricing.history={h}") for h in ("observed", "simulated"))
            print(f"{example}, {command}: {lasting.seconds / short.seconds:.1f} times the short-run one")


if __name__ == "__main__":
    for case in choose({"accuracy": accuracy, "cost": cost}):
        case()

"""What `shelf: infer` does to the price coefficient, against the known shelf of simulated receipts.

Usage: python -m benchmarks.inferred_shelf
"""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import cpc
from cpc.examples.shelves import deal_shelves

PRODUCTS, STORES, WEEKS, SLOPE, SEEDS = 20, 20, 52, -2.0, range(5)
SPEC = "datasets: {panel: {layout: scanner, choices: lines.csv, shelf: shelf.csv}}\nutility: [product, price]\n"


def market(purchases: int, local: float, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The receipts and the shelf. A share of the prices is the store's own; the rest are the chain's."""
    rng = np.random.default_rng(seed)
    shelf = deal_shelves({f"p{k}": rng.uniform(2, 4) for k in range(PRODUCTS)}, STORES, WEEKS, rng).rename(
        {"week": "time"}
    )
    prices = shelf["price"].to_numpy().reshape(STORES, WEEKS, PRODUCTS)
    prices = np.where(rng.random(prices.shape) < local, prices, prices[0]).reshape(-1, PRODUCTS)
    shelf, visits = (
        shelf.select("store", "time", "product", price=prices.ravel()),
        rng.integers(len(prices), size=purchases),
    )
    utility = rng.normal(0, 0.7, PRODUCTS) + SLOPE * (prices[visits] - prices.mean(axis=0))
    return shelf[visits * PRODUCTS + (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)], shelf


def slopes(lines: pl.DataFrame, shelf: pl.DataFrame) -> list[float]:
    """With the known shelf, the inferred one, and one that offers a product only where somebody bought it."""
    with tempfile.TemporaryDirectory() as name:
        (spec := Path(name, "spec.yaml")).write_text(SPEC)
        for file, table in {"lines": lines, "shelf": shelf, "bought": lines.unique()}.items():
            table.write_csv(Path(name, f"{file}.csv"))
        specs = (cpc.load_spec(spec, [f"datasets.panel.shelf={key}"]) for key in ("shelf.csv", "infer", "bought.csv"))
        return [cpc.estimate(spec).estimates["price"] for spec in specs]


if __name__ == "__main__":
    print("Mean error of the price coefficient: known shelf, inferred, only what was bought")
    for local in (0.0, 0.2, 1.0):
        for purchases in (5_000, 50_000):
            errors = np.mean([slopes(*market(purchases, local, seed)) for seed in SEEDS], axis=0) / SLOPE - 1
            print(f"{local:4.0%} local prices, {purchases:6,} purchases:", *(f"{e:+5.0%}" for e in errors), flush=True)

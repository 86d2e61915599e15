"""Shelves on which products go on deal now and then."""

import numpy as np
import polars as pl


def deal_shelves(regular: dict[str, float], stores: int, weeks: int, rng: np.random.Generator) -> pl.DataFrame:
    """Displays and feature ads come mostly, but not only, with a cut."""
    store, week, product = (grid.ravel() for grid in np.indices((stores, weeks, len(regular))))
    drift = rng.choice([0.94, 1.0, 1.06], (stores, weeks // 13 + 1, len(regular)))[store, week // 13, product]
    regular_price = (np.array([*regular.values()])[product] * drift).round(1) - 0.01
    on_deal = rng.random(len(store)) < 0.22
    return pl.DataFrame(
        {
            "store": store + 1,
            "week": week + 1,
            "product": np.array([*regular])[product],
            "price": (regular_price * (1 - on_deal * rng.choice([0.1, 0.15, 0.2, 0.3], len(store)))).round(2),
            "regular_price": regular_price.round(2),
            "on_deal": on_deal.astype(int),
            "display": (rng.random(len(store)) < np.where(on_deal, 0.25, 0.05)).astype(int),
            "feature": (rng.random(len(store)) < np.where(on_deal, 0.3, 0.05)).astype(int),
        }
    )

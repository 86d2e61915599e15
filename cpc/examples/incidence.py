"""A simulated detergent category, with the store visits on which nothing is bought."""

from datetime import date

import numpy as np
import polars as pl

from cpc.examples.purchases import Tables, from_week_one, redrawn
from cpc.examples.shelves import deal_shelves

_STORES, _WEEKS, _FIRST_DAY = 4, 84, date(2023, 1, 2)
_BRANDS = {"Own Label": 0.16, "Aster": 0.25, "Brisk": 0.22, "Clearwell": 0.28}
"""With the price of a load in the small pack."""
_LOADS = {"small": 20, "large": 50}


def incidence_truth() -> dict[str, float]:
    return {
        "brand[Aster]": 1.3,
        "brand[Brisk]": 0.7,
        "brand[Clearwell]": 1.4,
        "size[large]": -0.9,
        "price_per_load": -16.0,
        "display": 1.1,
        "feature": 0.7,
        "brand_loyalty": 3.2,
        "initial_share(brand)": 0.0,
        "smoothing(brand_loyalty)": 0.8,
        "buy(constant)": -2.4,
        "buy(first_opportunity)": 1.7,
        "buy(inventory)": -0.22,
        "buy(attractiveness)": 0.5,
        "buy(big_trip)": 0.8,
    }


def simulate_trips(seed: int = 1, size: float = 1.0, variants: int = 1) -> Tables:
    """The tables by name. `size` multiplies the households, and `variants` the products."""
    rng, count = np.random.default_rng(seed), round(300 * size)
    products = pl.DataFrame(
        {"product": f"{brand} {pack}" + f" {variant + 1}" * (variants > 1), "brand": brand, "size": pack}
        | {"loads": loads, "regular": price * 20 * (loads / 20) ** 0.85}
        for brand, price in _BRANDS.items()
        for pack, loads in _LOADS.items()
        for variant in range(variants)
    )
    shelf = deal_shelves(dict(products.select("product", "regular").iter_rows()), _STORES, _WEEKS, rng)
    household, day = np.nonzero(rng.random((count, 7 * _WEEKS)) < rng.gamma(6.0, 0.022, (count, 1)))
    store = (rng.integers(_STORES, size=count)[household] + (rng.random(len(day)) < 0.15)) % _STORES
    trips = pl.DataFrame({"household": household + 1, "week": day // 7 + 1, "store": store + 1}).select(
        "household",
        trip=pl.col("household").cum_count().over("household").cast(pl.Int64),
        date=pl.Series(np.datetime64(_FIRST_DAY) + day),
        week="week",
        store="store",
        big_trip=pl.Series(rng.random(len(day)) < 0.3).cast(pl.Int64),
    )
    rates = rng.lognormal(1.9, 0.4, count).round(1)
    tables = {
        "purchases": trips.head(1).select("household", "trip", product=pl.lit(products["product"][0]), units=1),
        "trips": trips,
        "shelf": shelf.drop("on_deal"),
        "products": products.with_columns(unit_cost=(0.6 * pl.col("regular")).round(2)).drop("regular"),
        "households": pl.DataFrame({"household": np.arange(count) + 1, "loads_per_week": rates}),
    }
    # The weeks before estimation set the starting stock, so they are drawn first.
    everyone = [*from_week_one(_WEEKS), "datasets.panel.holdout=null", "initial_shares=false"]
    plain = {name: value for name, value in incidence_truth().items() if name != "initial_share(brand)"}
    return redrawn("incidence", redrawn("incidence", tables, plain, seed, everyone), incidence_truth(), seed)

"""A simulated orange juice category in which displays and feature ads work differently on two segments."""

import numpy as np
import polars as pl

from cpc.examples.purchases import Tables, from_week_one, redrawn
from cpc.examples.shelves import deal_shelves

_STORES, _WEEKS = 8, 104
_PRICES = {"Own Label": 2.5, "Alameda": 3.3, "Bayview": 3.6, "Citra": 3.0, "Del Sol": 3.9, "Eastgrove": 2.9}
_COEFFICIENTS = {
    "product[Alameda]": (0.5, 1.6),
    "product[Bayview]": (0.7, 2.1),
    "product[Citra]": (0.3, 0.2),
    "product[Del Sol]": (0.2, 2.0),
    "product[Eastgrove]": (0.4, -0.3),
    "last_product": (0.5, 2.2),
    "price": (-1.5, -0.6),
    "on_deal": (0.8, 1.1),
}
# The first segment mostly narrows its choice; the second takes a signal for a cut, or ignores it.
_PROCESSES = {
    "consider, consider": (0.25, 0.0),
    "consider, proxy": (0.15, 0.05),
    "consider, none": (0.10, 0.0),
    "proxy, consider": (0.10, 0.0),
    "proxy, proxy": (0.15, 0.40),
    "proxy, none": (0.05, 0.10),
    "none, consider": (0.05, 0.0),
    "none, proxy": (0.05, 0.15),
    "none, none": (0.10, 0.30),
}


def promotion_truth() -> dict[str, float]:
    own = _COEFFICIENTS | {f"process({ways})": values for ways, values in _PROCESSES.items()}
    values = {f"segment({s + 1}, {name})": pair[s] for s in range(2) for name, pair in own.items()}
    return values | {"share(1)": 0.6, "share(2)": 0.4}


def simulate_promotions(seed: int = 1, size: float = 1.0) -> Tables:
    """The tables by name. `size` multiplies the households."""
    rng, count = np.random.default_rng(seed), round(500 * size)
    shelf = deal_shelves(_PRICES, _STORES, _WEEKS, rng)
    household, week = np.nonzero(rng.random((count, _WEEKS)) < rng.gamma(4.0, 0.05, (count, 1)))
    visits = {"household": household + 1, "week": week + 1, "store": rng.integers(_STORES, size=count)[household] + 1}
    tables = {
        "purchases": pl.DataFrame(visits).with_columns(product=pl.lit("Own Label")),
        "shelf": shelf,
        "products": pl.DataFrame({"product": [*_PRICES], "unit_cost": [round(0.55 * p, 2) for p in _PRICES.values()]}),
    }
    return redrawn("promotion", tables, promotion_truth(), seed, from_week_one(_WEEKS))

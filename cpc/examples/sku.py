"""A simulated tea category: SKUs made of four attributes, three segments, loyalty, and two line extensions."""

import itertools

import numpy as np
import polars as pl

from cpc.examples.purchases import from_week_one, redrawn

_WEEKS, _LAUNCH_WEEK = 104, 79
_BAGS = {"small": 20, "medium": 40, "large": 80}
# Each level's constant in the three segments. The first is the base.
_CONSTANTS = {
    "brand": {
        "Own Label": (0, 0, 0),
        "Ashby": (-0.6, 1.8, 0.2),
        "Brightleaf": (-0.2, 0.8, 0.9),
        "Calder": (0.2, 0.3, -0.3),
        "Dunmore": (-0.9, 1.5, 0.0),
        "Evergreen": (-0.7, -0.4, 1.8),
    },
    "flavour": {
        "black": (0, 0, 0),
        "earl grey": (-0.5, 0.4, 0.2),
        "green": (-1.0, -0.8, 1.7),
        "mint": (-0.8, -1.1, 1.4),
        "chai": (-0.9, -0.3, 0.5),
        "rooibos": (-1.2, -1.0, 1.1),
    },
    "form": {
        "bags": (0, 0, 0),
        "pyramids": (-0.5, 0.5, 0.6),
        "loose": (-1.1, 1.0, -0.4),
        "instant": (-0.4, -1.0, -0.8),
    },
    "size": {"medium": (0, 0, 0), "small": (-1.2, -0.3, 0.1), "large": (1.4, 0.4, -0.2)},
}
_SLOPES = {
    "price": (-1.5, -0.4, -0.7),
    "display": (1.2, 0.4, 0.7),
    "brand_loyalty": (1.8, 3.6, 2.0),
    "flavour_loyalty": (1.6, 1.8, 2.8),
}
_SMOOTHING = {"brand": 0.8, "flavour": 0.65}
_SHARES = (0.5, 0.3, 0.2)
_MEMBERSHIP = {"income": (0.0, 0.03, 0.01), "age": (0.0, 0.02, -0.05)}
_EXTENSIONS = [("Ashby", "green", "pyramids", "medium"), ("Own Label", "earl grey", "bags", "large")]
_NEVER_SOLD = ("Evergreen", "chai", "pyramids", "medium")


def sku_truth() -> dict[str, float]:
    constants = {f"{a}[{level}]": v for a, levels in _CONSTANTS.items() for level, v in list(levels.items())[1:]}
    values = {f"segment({s + 1}, {name})": v[s] for s in range(3) for name, v in (constants | _SLOPES).items()}
    values |= {f"smoothing({attribute}_loyalty)": value for attribute, value in _SMOOTHING.items()}
    values |= {f"share({s})": share for s, share in enumerate(_SHARES, 1)}
    return values | {f"membership({s + 1}, {name})": v[s] for s in (1, 2) for name, v in _MEMBERSHIP.items()}


def simulate_skus(seed: int = 1, size: float = 1.0, skus: int = 32) -> dict[str, pl.DataFrame]:
    """The tables by name. `size` multiplies the households."""
    rng, count = np.random.default_rng(seed), round(400 * size)
    products = _products(skus, rng)
    regular = products["regular_price"].to_numpy()
    on_deal = rng.random((_WEEKS, skus)) < 0.15
    prices = (regular * (1 - on_deal * rng.choice([0.1, 0.2, 0.3], on_deal.shape))).round(2)
    display = rng.random(on_deal.shape) < np.where(on_deal, 0.3, 0.02)
    on_shelf = rng.random(on_deal.shape) < 0.96
    on_shelf[: _LAUNCH_WEEK - 1, -len(_EXTENSIONS) :] = False

    households = pl.DataFrame(
        {
            "household": np.arange(count) + 1,
            "income": rng.lognormal(4.0, 0.4, count).round().astype(int),
            "age": rng.integers(22, 80, count),
        }
    )
    buys = rng.random((_WEEKS, count)) < rng.gamma(3.0, 0.07, count)
    household, week = np.nonzero(buys.T)
    shelf_week, sku = np.nonzero(on_shelf)
    shelf = {"week": shelf_week + 1, "sku": products["sku"][sku], "price": prices[on_shelf]}
    placeholder = products["sku"][on_shelf.argmax(axis=1)[week]]
    tables = {
        "purchases": pl.DataFrame({"household": household + 1, "week": week + 1, "sku": placeholder}),
        "shelf": pl.DataFrame(shelf | {"display": display[on_shelf].astype(int)}),
        "products": products.drop("regular_price"),
        "households": households,
    }
    return redrawn("sku", tables, sku_truth(), seed, from_week_one(_WEEKS))


def _products(count: int, rng: np.random.Generator) -> pl.DataFrame:
    """Every level occurs; the extensions come last."""
    levels = [list(values) for values in _CONSTANTS.values()]
    core = [tuple(names[(n + n // 6 * k) % len(names)] for k, names in enumerate(levels)) for n in range(12)]
    others = [row for row in itertools.product(*levels) if row not in (*core, *_EXTENSIONS, _NEVER_SOLD)]
    picked = [others[index] for index in rng.permutation(len(others))[: count - len(core) - len(_EXTENSIONS)]]
    table = pl.DataFrame([*sorted(core + picked), *_EXTENSIONS], schema=list(_CONSTANTS), orient="row")
    cups = table["size"].replace_strict(_BAGS)
    premium = np.where(table["brand"] == "Own Label", 0.75, 1.0) * rng.uniform(0.9, 1.2, count)
    regular = (0.3 * cups.to_numpy() ** 0.62 * premium).round(1) - 0.01
    name = pl.concat_str(*_CONSTANTS, separator=" ").alias("sku")
    return table.select(name, pl.all(), cups=cups, regular_price=regular, unit_cost=(0.55 * regular).round(2))

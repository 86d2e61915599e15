"""A simulated tea category: SKUs made of four attributes, three segments, loyalty, and two line extensions."""

import itertools

import numpy as np
import polars as pl

from cpc.arrays import Floats

_WEEKS, _LAUNCH_WEEK, _FITTED_WEEKS = 104, 79, (27, 78)
_BAGS = {"small": 20, "medium": 40, "large": 80}
# Each level's constant in the three segments. The first is the base.
_CONSTANTS = {
    "brand": {
        "Own Label": (0, 0, 0),
        "Ashby": (-0.4, 1.4, 0.4),
        "Brightleaf": (-0.2, 0.8, 0.9),
        "Calder": (0.2, 0.3, -0.3),
        "Dunmore": (-0.7, 1.1, 0.2),
        "Evergreen": (-0.5, -0.2, 1.4),
    },
    "flavour": {
        "black": (0, 0, 0),
        "earl grey": (-0.5, 0.4, 0.2),
        "green": (-0.8, -0.6, 1.3),
        "mint": (-0.6, -0.9, 1.0),
        "chai": (-0.9, -0.3, 0.5),
        "rooibos": (-1.0, -0.8, 0.7),
    },
    "form": {
        "bags": (0, 0, 0),
        "pyramids": (-0.5, 0.5, 0.6),
        "loose": (-0.9, 0.7, -0.2),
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
    segment = _segments(households, buys[_FITTED_WEEKS[0] - 1 : _FITTED_WEEKS[1]].sum(axis=0) > 0, rng)
    chosen = _choose(products, np.where(on_shelf, prices, np.nan), display, buys, segment, rng)
    household, week = np.nonzero(buys.T)
    shelf_week, sku = np.nonzero(on_shelf)
    shelf = {"week": shelf_week + 1, "sku": products["sku"][sku], "price": prices[on_shelf]}
    return {
        "purchases": pl.DataFrame(
            {"household": household + 1, "week": week + 1, "sku": products["sku"][chosen[week, household]]}
        ),
        "shelf": pl.DataFrame(shelf | {"display": display[on_shelf].astype(int)}),
        "products": products.drop("regular_price"),
        "households": households,
    }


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


def _segments(households: pl.DataFrame, fitted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    traits = households.select(*_MEMBERSHIP).to_numpy()
    log_odds = np.log(_SHARES) + (traits - traits[fitted].mean(axis=0)) @ np.array([*_MEMBERSHIP.values()])
    return (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)


def _choose(
    products: pl.DataFrame,
    prices: Floats,
    display: np.ndarray,
    buys: np.ndarray,
    segment: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """What each household would take in each week; its loyalty moves in the weeks that it buys."""
    level = {a: np.array([list(levels).index(name) for name in products[a]]) for a, levels in _CONSTANTS.items()}
    constants = np.sum([np.array([*levels.values()])[level[a]] for a, levels in _CONSTANTS.items()], axis=0).T[segment]
    slope = {name: np.array(values)[segment, None] for name, values in _SLOPES.items()}
    loyalty = {a: np.full((len(segment), len(_CONSTANTS[a])), 1 / len(_CONSTANTS[a])) for a in _SMOOTHING}
    chosen = np.zeros(buys.shape, int)
    for week, buyers in enumerate(buys):
        utility = constants + slope["price"] * prices[week] + slope["display"] * display[week]
        utility += sum(slope[f"{a}_loyalty"] * loyalty[a][:, level[a]] for a in loyalty)
        chosen[week] = np.nanargmax(utility + rng.gumbel(size=utility.shape), axis=1)
        for a, smoothing in _SMOOTHING.items():
            loyalty[a][buyers] *= smoothing
            loyalty[a][buyers, level[a][chosen[week, buyers]]] += 1 - smoothing
    return chosen

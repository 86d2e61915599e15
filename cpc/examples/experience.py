"""A simulated ice cream category, with more attribute levels than constants could be estimated for."""

import numpy as np
import polars as pl
import yaml

from cpc.examples.purchases import Tables, config_of, from_week_one, redrawn
from cpc.examples.shelves import deal_shelves

_WEEKS, _LAUNCH_WEEK = 78, 66
_BRANDS = [
    f"{first}{second}"
    for first in ("Alder", "Brook", "Cold", "Dairy", "Ever")
    for second in ("by", "dale", "field", "mont")
]
_BASES = ("vanilla", "chocolate", "coffee", "mint", "peach", "cherry", "caramel", "coconut")
_FLAVOURS = [f"{base}{extra}" for base in _BASES for extra in ("", " chip", " fudge", " nut", " swirl")]
_PRICES = {"pint": 3.2, "quart": 4.1, "half gallon": 5.0, "cups": 3.7}
_ATTRIBUTES = ("brand", "flavour", "size")
_EXPERIENCE = {
    "decay": (0.6, 0.45, 0.7, 0.35),
    "shopping": (0.25, 0.3, 0.08, 0.6),
    "trial": (0.9, 0.7, 0.6, 0.8),
    "repeat": (-0.15, -0.2, -0.08, -0.25),
}


def experience_truth() -> dict[str, float]:
    values = {
        "price": -0.9,
        "display": 1.0,
        "feature": 0.6,
        "familiarity(attributes)": 4.0,
        "familiarity(product)": 2.0,
    }
    return values | {
        f"{kind}({name})": value
        for kind, own in _EXPERIENCE.items()
        for name, value in zip([*_ATTRIBUTES, "product"], own, strict=True)
    }


def other_configs() -> dict[str, str]:
    """The probit, and the special cases that test Ho and Chong's three premises."""
    parts = [*_ATTRIBUTES, "product"]

    def zero(kinds: list[str], names: list[str]) -> dict[str, int]:
        return {f"{kind}({name})": 0 for kind in kinds for name in names}

    cases = {
        "no_attributes": zero([*_EXPERIENCE], parts[:-1]) | {"familiarity(attributes)": 1},
        "no_product": zero([*_EXPERIENCE], parts[-1:]) | {"familiarity(product)": 1},
        "no_consumption": zero(["trial", "repeat"], parts),
        "no_shopping": zero(["shopping"], parts),
        "no_familiarity": zero(["shopping", "repeat"], parts)
        | {"familiarity(attributes)": 1, "familiarity(product)": 1},
    }
    changes = {f"premises/{name}": {"fixed": fixed} for name, fixed in cases.items()}
    model = config_of("experience").partition("\nscenarios:")[0]
    configs = {
        name: f"{model.replace(' data/', ' ../data/')}\n{yaml.safe_dump(keys, sort_keys=False)}"
        for name, keys in changes.items()
    }
    return configs | {"probit": f"{model}\nchoice:\n  probit: {{attributes: [{', '.join(_ATTRIBUTES)}]}}\n"}


def simulate_ice_cream(seed: int = 1, size: float = 1.0, skus: int = 200) -> Tables:
    """The tables by name. `size` multiplies the households."""
    rng, count = np.random.default_rng(seed), round(300 * size)
    brand, flavour, pack = np.unravel_index(
        np.sort(rng.choice(len(_BRANDS) * len(_FLAVOURS) * len(_PRICES), skus - 1, replace=False)),
        (len(_BRANDS), len(_FLAVOURS), len(_PRICES)),
    )
    products = pl.DataFrame(
        {
            "brand": [*np.array(_BRANDS)[brand], _BRANDS[0]],
            "flavour": [*np.array(_FLAVOURS)[flavour], "matcha"],
            "size": [*np.array([*_PRICES])[pack], "pint"],
        }
    ).select(pl.concat_str(_ATTRIBUTES, separator=" ").alias("product"), pl.all())
    regular = products["size"].replace_strict(_PRICES) * rng.uniform(0.85, 1.2, skus)
    shelf = deal_shelves(dict(zip(products["product"], regular, strict=True)), 1, _WEEKS, rng)
    launched = (pl.col("product") != products["product"][-1]) | (pl.col("week") >= _LAUNCH_WEEK)
    shelf = shelf.filter(launched, pl.Series(rng.random(shelf.height) < 0.95)).drop("store", "on_deal")
    household, week = np.nonzero(rng.random((count, _WEEKS)) < rng.gamma(4.0, 0.06, (count, 1)))
    placeholder = shelf.filter(pl.col("week").is_first_distinct())["product"][week]
    tables = {
        "purchases": pl.DataFrame({"household": household + 1, "week": week + 1, "product": placeholder}),
        "shelf": shelf,
        "products": products,
    }
    return redrawn("experience", tables, experience_truth(), seed, from_week_one(_WEEKS))

"""A simulated conjoint survey on wireless earbuds, and the market in which they are sold today."""

import numpy as np
import polars as pl
from scipy.special import softmax

from cpc.arrays import Floats

_RESPONDENTS, _TASKS, _PROFILES = 600, 12, 4
_SHARES = (0.5, 0.3, 0.2)
# Those who watch the price, those who want quiet, and those who run.
_TASTES = {
    "inside": (4.2, -0.4, 1.2),
    "brand[Brio]": (0.3, 0.5, 1.0),
    "brand[Calder]": (0.4, 1.5, 0.3),
    "brand[Dunmore]": (0.1, -0.5, -0.4),
    "noise_cancelling[basic]": (0.3, 1.1, 0.1),
    "noise_cancelling[adaptive]": (0.5, 2.3, 0.3),
    "water[splashproof]": (0.2, 0.1, 1.3),
    "water[waterproof]": (0.3, 0.2, 2.4),
    "battery_hours": (0.10, 0.16, 0.12),
    "price": (-0.060, -0.022, -0.032),
}
_LEVELS: dict[str, list[str] | list[int]] = {
    "brand": ["Arden", "Brio", "Calder", "Dunmore"],
    "noise_cancelling": ["off", "basic", "adaptive"],
    "water": ["unrated", "splashproof", "waterproof"],
    "battery_hours": [5, 7, 9, 12],
    "price": [49, 69, 89, 119, 149, 179],
}
_MARKET = [
    ("Arden Go", "Arden", "off", "splashproof", 7, 69, 31, 0.9),
    ("Arden Quiet", "Arden", "adaptive", "splashproof", 9, 129, 62, 0.8),
    ("Brio Run", "Brio", "off", "waterproof", 9, 99, 44, 0.85),
    ("Brio Pulse", "Brio", "basic", "splashproof", 7, 109, 47, 0.7),
    ("Calder Studio", "Calder", "adaptive", "unrated", 12, 169, 71, 0.95),
    ("Calder Lite", "Calder", "basic", "unrated", 7, 99, 43, 0.9),
    ("Dunmore One", "Dunmore", "off", "unrated", 5, 55, 26, 0.6),
]
_UNSURVEYED = 0.15
"""The deviation of what a product's sales owe to things that the survey leaves out, such as its advertising."""


def conjoint_truth() -> dict[str, float]:
    values = {f"segment({s + 1}, {name})": tastes[s] for s in range(3) for name, tastes in _TASTES.items()}
    return values | {f"share({s})": share for s, share in enumerate(_SHARES, 1)}


def simulate_conjoint(seed: int = 1, size: float = 1.0) -> dict[str, pl.DataFrame]:
    """The tables by name. `size` multiplies the respondents."""
    rng = np.random.default_rng(seed)
    return {"today": _market(rng), "answers": _answers(round(_RESPONDENTS * size), rng)}


def _answers(respondents: int, rng: np.random.Generator) -> pl.DataFrame:
    row = np.arange(respondents * _TASKS * _PROFILES)
    person = row // (_TASKS * _PROFILES)
    places = {"respondent": person + 1, "task": row // _PROFILES % _TASKS + 1, "profile": row % _PROFILES + 1}
    profiles = pl.DataFrame(places | {name: rng.choice(levels, len(row)) for name, levels in _LEVELS.items()})
    segment = rng.choice(len(_SHARES), respondents, p=_SHARES)
    utility = np.pad(_utilities(profiles)[row, segment[person]].reshape(-1, _PROFILES), ((0, 0), (0, 1)))
    answer = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
    return profiles.with_columns(chosen=(answer[:, None] == np.arange(_PROFILES)).ravel().astype(int))


def _market(rng: np.random.Generator) -> pl.DataFrame:
    products = pl.DataFrame(_MARKET, schema=["product", *_LEVELS, "unit_cost", "distribution"], orient="row")
    utility = _utilities(products) + rng.normal(0, _UNSURVEYED, (products.height, 1))
    found = rng.random((20_000, products.height, 1)) < products.select("distribution").to_numpy()
    chances = softmax(np.pad(np.where(found, utility, -np.inf), ((0, 0), (0, 1), (0, 0))), axis=1)
    return products.with_columns(known_share=(chances.mean(axis=0) @ _SHARES)[:-1].round(3))


def _utilities(products: pl.DataFrame) -> Floats:
    """Each product's utility in each segment."""
    columns = []
    for name in _TASTES:
        column, _, level = name.rstrip("]").partition("[")
        value = pl.lit(1.0) if name == "inside" else pl.col(column) == level if level else pl.col(column)
        columns.append(value.cast(pl.Float64).alias(name))
    return products.with_columns(columns).select(*_TASTES).to_numpy() @ np.array(list(_TASTES.values()))

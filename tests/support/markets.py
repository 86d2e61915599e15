"""A market for the toy model, and its shares in plain loops and quadrature."""

import itertools

import numpy as np
import polars as pl

import cpc
from tests.support import plain

LEVELS = {1.0: 0.0, 1.5: -0.4, 2.0: -2.0}
TODAY = [
    {"product": "Alpha", "brand": "A", "large": 0, "price": 1.1, "share": 0.2, "cost": 0.5},
    {"product": "Beta", "brand": "B", "large": 1, "price": 1.5, "share": 0.25, "cost": 0.7},
    {"product": "Gamma", "brand": "C", "large": 0, "price": 0.9, "share": 0.1, "cost": 0.4},
]


def with_market(fit, products=TODAY, keys=None, **market):
    """The fit's spec with one market, `today`, and any other top-level keys."""
    return cpc.load_spec(fit.spec.resolved() | {"markets": {"today": {"products": products, **market}}} | (keys or {}))


def shares_of(prediction, column="predicted"):
    return dict(prediction.shares.select("product", column).iter_rows())


def survey(utility, at, outside=True, columns=None, dataset=None, **keys):
    """A fit at given values, to tasks with two brands, three prices and a column that is the price's logarithm."""
    rng = np.random.default_rng(0)
    rows = pl.DataFrame(
        {"person": np.arange(240) // 12, "occasion": np.arange(240) // 2, "product": np.arange(240) % 2 + 1}
        | {
            "choice": np.arange(240) % 4 % 3 == 0,
            "brand": rng.choice(["A", "B"], 240),
            "price": rng.choice([*LEVELS], 240),
        }
    ).with_columns(lp=pl.col("price").log(), size=pl.Series(rng.choice(["small", "large"], 240)))
    dataset = {"layout": "long", "choices": rows.with_columns(**columns or {}), "outside": outside} | (dataset or {})
    return cpc.estimate({"datasets": {"survey": dataset}, "utility": utility, **keys}, at=at)


def shoppers(tables, dataset="shop"):
    """The people who were fitted."""
    if dataset == "survey":
        return tables["respondents"].to_dicts()
    fitted = plain.by_person(plain.fitted(plain.shop_occasions(tables)))
    return [person for person in tables["households"].to_dicts() if person["household"] in fitted]


def plain_shares(model, people, products, constants=None, dataset="shop", *, outside=True, weights=None):
    """Each person meets every set of products that they might find, with its chance."""
    total = np.zeros(len(products) + 1)
    added = np.array([(constants or {}).get(row["product"], 0.0) for row in products] + [0.0 if outside else -np.inf])
    chances = [row.get("found", 1.0) for row in products]
    for person in people:
        rows = [row | {"loyal": row.get("loyal", row["brand"] == person["prior"])} for row in products]
        utility = model.log_probabilities({"rows": rows}, model.coefficients(dataset, person["income"])) + added
        prior = weights(person) if weights else model.prior_at(person["income"])
        for found in itertools.product((True, False), repeat=len(products)):
            if chance := np.prod(np.where(found, chances, 1 - np.array(chances))):
                odds = np.exp(utility) * [*found, True]
                total += chance * prior @ (odds / odds.sum(axis=1, keepdims=True))
    names = [row["product"] for row in products] + ["other" if dataset == "shop" else "none"] * outside
    return dict(zip(names, total / total.sum(), strict=False))
